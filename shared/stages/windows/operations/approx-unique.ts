import { hash } from "node:crypto";
import { isScalar } from "../cell.ts";
import type { Operation } from "./operation.ts";

const HASH_BYTES = 6;
const MAX_EXACT_HASHES = 256;
/** For so few more hashes, a search of the list is quicker than a Set of it. */
const FEW_HASHES = 8;

type Hashes = readonly number[];

/**
 * The hashes themselves while they are few, then 2^(k + 2) HyperLogLog registers. Chronon's sketch has 2^k larger
 * slots, so the same `k` gives about the same error here. Most values change nothing in a busy key's IR, so a merge then
 * gives that IR itself, and its estimate is remembered.
 */
export function approxUniqueCount(k: number): Operation<Hashes | Uint8Array> {
  const size = 2 ** (k + 2);
  // The bits of a hash that are left once it has chosen its register.
  const rankBits = 8 * HASH_BYTES - (k + 2);
  const estimates = new WeakMap<Uint8Array, number>();

  function mergeRegisters(irs: readonly (Hashes | Uint8Array)[], first: Uint8Array | undefined): Uint8Array {
    let registers = first ?? new Uint8Array(size);
    function raise(index: number, rank: number) {
      if (rank <= (registers[index] as number)) return;
      if (registers === first) registers = new Uint8Array(first);
      registers[index] = rank;
    }
    for (const ir of irs) {
      if (ir === first) continue;
      if (ir instanceof Uint8Array) for (let index = 0; index < size; index++) raise(index, ir[index] as number);
      else {
        for (let place = 0; place < ir.length; place++) {
          const rest = Math.floor((ir[place] as number) / size);
          raise((ir[place] as number) - rest * size, rankBits + 1 - bitLength(rest));
        }
      }
    }
    return registers;
  }

  return {
    lift: (value) =>
      isScalar(value) ? [Number.parseInt(hash("sha256", String(value)).slice(0, 2 * HASH_BYTES), 16)] : undefined,
    merge(irs) {
      const sketch = irs.find((ir) => ir instanceof Uint8Array);
      return (sketch ? undefined : distinctHashes(irs as Hashes[])) ?? mergeRegisters(irs, sketch);
    },
    finish(ir) {
      if (!(ir instanceof Uint8Array)) return ir.length;
      if (!estimates.has(ir)) estimates.set(ir, estimate(ir));
      return estimates.get(ir) as number;
    },
  };
}

/** Undefined if there are too many to keep. */
function distinctHashes(lists: readonly Hashes[]): Hashes | undefined {
  const [first = [], second] = lists;
  if (lists.length === 2 && second && second.length <= FEW_HASHES) {
    const more = second.filter((one) => !first.includes(one));
    if (more.length === 0) return first;
    return first.length + more.length > MAX_EXACT_HASHES ? undefined : first.concat(more);
  }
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
  const weight = counts.reduce((sum, count, rank) => (rank > 0 && count > 0 ? sum + count * 2 ** -rank : sum), 0);
  let power = (counts[0] as number) / registers.length;
  let sigma = power;
  for (let factor = 1; power > 0 && power < 1; factor *= 2) {
    power *= power;
    sigma += power * factor;
  }
  return Math.round(registers.length ** 2 / (2 * Math.LN2) / (weight + registers.length * sigma));
}
