// Two jobs of ten aggregations.

const EXACT = [
  ...["count", "sum", "average", "variance", "min", "max"].map((operation) => ({ column: "amount", operation })),
  { column: "flavor", operation: "last" },
  { column: "flavor", operation: "histogram" },
];
export const JOBS = {
  "30d": {
    windows: ["30d"],
    others: [
      { column: "flavor", operation: "first" },
      { column: "amount", operation: "top_k", k: 3 },
    ],
  },
  "1h, 7d and 30d, with two sketches": {
    windows: ["1h", "7d", "30d"],
    others: [
      { column: "device", operation: "approx_unique_count" },
      { column: "amount", operation: "approx_percentile" },
    ],
  },
};

export function aggregationsOf(name) {
  const { windows, others } = JOBS[name];
  return [...EXACT, ...others].map((one) => ({ ...one, windows }));
}

/** What the mapping has of their features. */
export const FEATURES = {
  amount_count_30d: "Int64",
  ...Object.fromEntries(["sum", "average", "variance", "min", "max"].map((name) => [`amount_${name}_30d`, "FP64"])),
  flavor_last_30d: "String",
  flavor_histogram_30d: "String",
};
