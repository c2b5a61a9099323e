import { hash } from "node:crypto";
import { compare, isScalar } from "../cell.ts";
import { addCounts, type Counts, type Operation } from "./operation.ts";

// Values are told apart by their text, so 42 and "42" are one value, as they are one key.

export function uniqueCount(bound = Infinity): Operation<readonly string[]> {
  return {
    lift: (value) => (isScalar(value) ? [String(value)] : undefined),
    merge(irs) {
      const seen = new Set<string>();
      for (const ir of irs) for (const text of ir) if (seen.size < bound) seen.add(text);
      return [...seen];
    },
    finish: (texts) => texts.length,
  };
}

const mostFrequent = (counts: Counts<string>) => counts.toSorted((a, b) => b[1] - a[1] || compare(a[0], b[0]));

export function histogram(k: number): Operation<Counts<string>> {
  return {
    lift: (value) => (isScalar(value) ? [[String(value), 1]] : undefined),
    merge: (irs) => addCounts(irs).filter(([, count]) => count !== 0),
    finish: (counts) => Object.fromEntries(mostFrequent(counts.filter(([, n]) => n > 0)).slice(0, k || undefined)),
    negate: (counts) => counts.map(([text, count]) => [text, -count]),
  };
}

/** A Misra-Gries summary: of n values, each count is too low by at most n / (counters + 1). */
export function frequentItems(k: number): Operation<Counts<string>> {
  const counters = Math.max(128, 4 * k);
  const { lift } = histogram(k);
  return {
    lift,
    merge(irs) {
      const counts = addCounts(irs);
      if (counts.length <= counters) return counts;
      const sorted = mostFrequent(counts);
      // Values that tie with the first one dropped stay at 0, so that they can be shown but yield to any newcomer.
      const cut = sorted[counters]?.[1] ?? 0;
      return sorted.slice(0, counters).map(([text, count]) => [text, count - cut]);
    },
    finish(counts) {
      const kept = mostFrequent(counts).slice(0, k);
      return Object.fromEntries(kept.map(([text, count]) => [text, Math.max(1, count)]));
    },
  };
}

const HASH_BYTES = 6;
const MAX_EXACT_HASHES = 256;

/**
 * The hashes themselves while they are few, then 2^(k + 2) HyperLogLog registers. Chronon's sketch has 2^k larger
 * slots, so the same `k` gives about the same error here.
 */
export function approxUniqueCount(k: number): Operation<readonly number[] | Uint8Array> {
  const size = 2 ** (k + 2);
  // The bits of a hash that are left once it has chosen its register.
  const rankBits = 8 * HASH_BYTES - (k + 2);
  return {
    lift: (value) =>
      isScalar(value) ? [Number.parseInt(hash("sha256", String(value)).slice(0, 2 * HASH_BYTES), 16)] : undefined,
    merge(irs) {
      const sketches = irs.filter((ir) => ir instanceof Uint8Array);
      const exact = sketches.length === 0 ? fewHashes(irs as (readonly number[])[]) : undefined;
      if (exact) return exact;
      const registers = new Uint8Array(size);
      if (sketches[0]) registers.set(sketches[0]);
      for (const sketch of sketches.slice(1)) {
        for (let index = 0; index < size; index++)
          registers[index] = Math.max(registers[index] as number, sketch[index] as number);
      }
      for (const ir of irs) {
        if (ir instanceof Uint8Array) continue;
        for (let place = 0; place < ir.length; place++) {
          const rest = Math.floor((ir[place] as number) / size);
          const index = (ir[place] as number) - rest * size;
          registers[index] = Math.max(registers[index] as number, rankBits + 1 - bitLength(rest));
        }
      }
      return registers;
    },
    finish: (ir) => (ir instanceof Uint8Array ? estimate(ir) : ir.length),
  };
}

/** The distinct hashes, unless there are too many to keep. */
function fewHashes(lists: readonly (readonly number[])[]): number[] | undefined {
  const hashes = new Set<number>();
  for (const list of lists) {
    for (let index = 0; index < list.length; index++) hashes.add(list[index] as number);
    if (hashes.size > MAX_EXACT_HASHES) return undefined;
  }
  return [...hashes];
}

const bitLength = (n: number) => (n >= 2 ** 32 ? 64 - Math.clz32(n / 2 ** 32) : 32 - Math.clz32(n));

/** Ertl's estimator, which needs no table of biases. */
function estimate(registers: Uint8Array): number {
  const counts = new Uint32Array(8 * HASH_BYTES);
  for (let index = 0; index < registers.length; index++) (counts[registers[index] as number] as number)++;
  const empty = counts[0] as number;
  const weight = counts.reduce((sum, count, rank) => (rank > 0 && count > 0 ? sum + count * 2 ** -rank : sum), 0);
  let power = empty / registers.length;
  let sigma = power;
  for (let factor = 1; power > 0 && power < 1; factor *= 2) {
    power *= power;
    sigma += power * factor;
  }
  return Math.round(registers.length ** 2 / (2 * Math.LN2) / (weight + registers.length * sigma));
}
