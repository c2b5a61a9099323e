import { approxUniqueCount } from "./approx-unique.ts";
import { frequentItems, histogram, uniqueCount } from "./distinct.ts";
import { average, count, kurtosis, skew, sum, variance } from "./numeric.ts";
import type { Operation } from "./operation.ts";
import { byTime, byValue, single } from "./ordered.ts";
import { percentiles } from "./percentile.ts";

export interface OperationKind {
  create(k: number, fractions: readonly number[]): Operation;
  /** What a result, or each element of a list, is. `ranked` and `picked` are input values, chosen by size or by time. */
  readonly gives: "count" | "sum" | "fraction" | "ranked" | "picked" | "map";
  readonly list?: true;
  /** The default of `k`, for an operation that takes it. */
  readonly k?: number | "required";
  /** For a sketch, whose `k` sets its accuracy: the least and the most that it takes. */
  readonly accuracy?: readonly [least: number, most: number];
  /** The operation to use where this one's IR grows too large. */
  readonly approximation?: string;
}

const KINDS = {
  count: { create: () => count, gives: "count" },
  sum: { create: () => sum, gives: "sum" },
  average: { create: () => average, gives: "fraction" },
  variance: { create: () => variance, gives: "fraction" },
  skew: { create: () => skew, gives: "fraction" },
  kurtosis: { create: () => kurtosis, gives: "fraction" },
  min: { create: () => single(byValue(1, 1)), gives: "ranked" },
  max: { create: () => single(byValue(-1, 1)), gives: "ranked" },
  first: { create: () => single(byTime(1, 1)), gives: "picked" },
  last: { create: () => single(byTime(-1, 1)), gives: "picked" },
  bottom_k: { create: (k) => byValue(1, k), gives: "ranked", list: true, k: "required" },
  top_k: { create: (k) => byValue(-1, k), gives: "ranked", list: true, k: "required" },
  first_k: { create: (k) => byTime(1, k), gives: "picked", list: true, k: "required" },
  last_k: { create: (k) => byTime(-1, k), gives: "picked", list: true, k: "required" },
  unique_count: { create: () => uniqueCount(), gives: "count", approximation: "approx_unique_count" },
  bounded_unique_count: { create: (k) => uniqueCount(k), gives: "count", k: 8 },
  approx_unique_count: { create: approxUniqueCount, gives: "count", k: 10, accuracy: [4, 14] },
  approx_percentile: {
    create: (k, fractions) => percentiles(fractions, k),
    gives: "fraction",
    list: true,
    k: 256,
    accuracy: [8, 1000],
  },
  histogram: { create: histogram, gives: "map", k: 0, approximation: "approx_histogram_k" },
  approx_histogram_k: { create: frequentItems, gives: "map", k: 8 },
} satisfies Record<string, OperationKind>;

export type OperationName = keyof typeof KINDS;

export const OPERATIONS: Readonly<Record<OperationName, OperationKind>> = KINDS;
