import { floatOfText, integerOfText } from "../../../base/json/exact-number.ts";
import { type Cell, finite, narrowed } from "../cell.ts";
import type { Operation } from "./operation.ts";

/** Numeric text counts as its number, as it does in conversion, and a boolean as 0 or 1. */
export function numberOf(value: Cell): number | bigint | undefined {
  if (typeof value === "number" || typeof value === "bigint") return value;
  if (typeof value === "boolean") return Number(value);
  if (typeof value !== "string") return undefined;
  const float = floatOfText(value);
  if (Number.isNaN(float)) return undefined;
  if (float === Infinity && value.startsWith("-")) return -Infinity;
  return Math.abs(float) > Number.MAX_SAFE_INTEGER && Math.abs(float) <= 2 ** 64
    ? (integerOfText(value) ?? float)
    : float;
}

export const count: Operation<number> = {
  lift: () => 1,
  merge: (irs) => irs.reduce((total, more) => total + more),
  finish: (total) => total,
  negate: (total) => -total,
};

/** Integers are added exactly. Other values are added apart from them, with the rounding error that they lost. */
type Sum = readonly [whole: number | bigint, rest: number, lost: number];

const negateSum = ([whole, rest, lost]: Sum): Sum => [whole === 0 ? 0 : -whole, 0 - rest, 0 - lost];

export const sum: Operation<Sum> = {
  lift(value) {
    const number = numberOf(value);
    if (number === undefined) return undefined;
    return typeof number === "bigint" || Number.isSafeInteger(number) ? [number, 0, 0] : [0, number, 0];
  },
  merge(irs) {
    let whole: number | bigint = 0;
    let rest = 0;
    let lost = 0;
    // IRs are arrays of several kinds, which V8 destructures through an iterator, so these are read by index.
    for (let index = 0; index < irs.length; index++) {
      const more = irs[index] as Sum;
      const moreRest = more[1];
      whole = addIntegers(whole, more[0]);
      const next = rest + moreRest;
      lost += more[2] + (Math.abs(rest) >= Math.abs(moreRest) ? rest - next + moreRest : moreRest - next + rest);
      rest = next;
    }
    return [whole, rest, lost];
  },
  finish: (ir) => (ir[1] === 0 && ir[2] === 0 ? ir[0] : finite(Number(ir[0]) + ir[1] + ir[2])),
  negate: negateSum,
};

function addIntegers(a: number | bigint, b: number | bigint): number | bigint {
  if (typeof a === "number" && typeof b === "number" && Number.isSafeInteger(a + b)) return a + b;
  return narrowed(BigInt(a) + BigInt(b));
}

export const average: Operation<readonly [count: number, sum: Sum]> = {
  lift(value, time) {
    const one = sum.lift(value, time);
    return one && [1, one];
  },
  merge: (irs) => [count.merge(irs.map((ir) => ir[0])), sum.merge(irs.map((ir) => ir[1]))],
  finish([values, ir]) {
    const total = sum.finish(ir);
    return total === null ? null : Number(total) / values;
  },
  negate: ([values, ir]) => [-values, negateSum(ir)],
};

/**
 * Sums of powers about the mean, which stay accurate where the mean dwarfs the spread. The mean is kept as its distance
 * from `origin`, one of the values, so that it loses no digits either.
 */
type Moments = readonly [count: number, origin: number, mean: number, m2: number, m3: number, m4: number];

/** Pébay's pairwise update. */
function addMoments([a, origin, meanA, a2, a3, a4]: Moments, [b, originB, meanB, b2, b3, b4]: Moments): Moments {
  const n = a + b;
  const delta = originB - origin + (meanB - meanA);
  const step = delta / n;
  const cross = delta * step * a * b;
  return [
    n,
    origin,
    meanA + step * b,
    a2 + b2 + cross,
    a3 + b3 + cross * step * (a - b) + 3 * step * (a * b2 - b * a2),
    a4 +
      b4 +
      step * step * (cross * (a * a - a * b + b * b) + 6 * (a * a * b2 + b * b * a2)) +
      4 * step * (a * b3 - b * a3),
  ];
}

function moments(least: number, statistic: (ir: Moments) => number): Operation<Moments> {
  return {
    lift(value) {
      const number = numberOf(value);
      return number === undefined ? undefined : [1, Number(number), 0, 0, 0, 0];
    },
    merge: (irs) => irs.reduce(addMoments),
    finish: (ir) => (ir[0] < least || !Number.isFinite(ir[1]) ? null : finite(statistic(ir))),
  };
}

export const variance = moments(1, ([n, , , m2]) => m2 / n);
export const skew = moments(3, ([n, , , m2, m3]) => (Math.sqrt(n) * m3) / m2 ** 1.5);
export const kurtosis = moments(4, ([n, , , m2, , m4]) => (n * m4) / (m2 * m2) - 3);
