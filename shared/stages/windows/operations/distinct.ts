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
