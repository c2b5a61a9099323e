import fc from "fast-check";
import { expect, test } from "vitest";
import { estimateCost } from "../../../shared/tasks/cost/estimate.ts";
import { trafficOf } from "../../../shared/tasks/cost/window-traffic.ts";
import { createMeteredStore } from "../../stages/windows/metered-store.ts";
import { jobOf, MINUTE, recordsOf, rig } from "../../stages/windows/rig.ts";

const flat = { source: { type: "kafka" } };
const sums = { aggregations: [{ operation: "sum", windows: ["1h", "30d"] }] };
const totals = (job, options) =>
  Object.fromEntries(estimateCost(job, options).options.map(({ name, total }) => [name, total]));

test("a flat job is priced by its batches, beside the smallest Flink application", () => {
  const [ours, flink] = estimateCost(flat, { rate: 200 }).options;
  // Two batches a second, for 2,628,000 seconds: 1.2 KB of logs each, at $0.50 a GB.
  expect(ours.items.logs).toBeCloseTo(2.94, 2);
  // $1.05 of requests, and each second 20 ms of waiting and 3.5 ms of CPU at $35.04 a GB-month.
  expect(ours.items.Lambda).toBeCloseTo(1.87, 2);
  expect(flink.total).toBeCloseTo(2 * 0.11 * 730 + 5, 6);
  expect(estimateCost({ source: { type: "nats" } }, { rate: 200 }).options[0].items.Lambda).toBeCloseTo(40.88, 2);
});

test("the keys that a batch touches are as many as drawing them gives", () => {
  const below: number[] = [];
  for (let rank = 1; rank <= 10_000; rank++) below.push((below.at(-1) ?? 0) + 1 / rank);
  const draws = fc.sample(fc.noBias(fc.integer({ min: 0, max: 1e9 })), { seed: 1, numRuns: 20_000 });
  const touched = new Set(
    draws.map((draw, n) => `${Math.floor(n / 100)} ${below.findIndex((sum) => sum >= (draw / 1e9) * below.at(-1))}`),
  );
  const { keysPublished, keysSwept } = trafficOf(sums, { rate: 1, eventsPerBatch: 100, keys: 10_000 });
  expect(keysPublished - keysSwept).toBeCloseTo(touched.size / draws.length, 1.7);
});

test("DynamoDB is the cheaper store for a quiet job, and Valkey for a busy one", () => {
  const [quiet, busy] = [1, 1000].map((rate) => totals({ ...flat, windows: sums }, { rate }));
  expect(quiet["featurepipe on DynamoDB"]).toBeLessThan(quiet["featurepipe on Valkey"]);
  expect(busy["featurepipe on Valkey"]).toBeLessThan(busy["featurepipe on DynamoDB"]);
});

test("every estimate is a positive number, and a second key set never costs less", () => {
  const load = fc.record({
    rate: fc.double({ min: 0.001, max: 1e7, noNaN: true }),
    keys: fc.integer({ min: 1, max: 1e9 }),
  });
  const other = {
    tiled: false,
    dedupe: { within: "1d" },
    aggregations: [{ operation: "approx_unique_count", bucket: "b" }],
  };
  fc.assert(
    fc.property(load, (options) => {
      const [one, two] = [[sums], [sums, other]].map((windows) => totals({ ...flat, windows }, options));
      for (const [name, total] of Object.entries(one))
        expect([total > 0, two[name] >= total, Number.isFinite(two[name])]).toEqual([true, true, true]);
    }),
    { seed: 1, numRuns: 50 },
  );
});

test.each([
  ["sums", { aggregations: [{ column: "v", operation: "sum", windows: ["30m"], as: "n" }] }],
  [
    "a sketch and dedupe",
    {
      dedupe: { column: "v", within: "1h" },
      aggregations: [{ column: "v", operation: "approx_unique_count", windows: ["30m"], as: "n" }],
    },
  ],
])("the write units for %s are within a fifth of what a metered job uses", async (_, set) => {
  const load = { rate: 2, eventsPerBatch: 20, keys: 50 };
  const store = createMeteredStore();
  const job = rig(jobOf([], set), { n: "FP64" }, { store });
  const deliver = job.instance();
  const weights = Array.from({ length: load.keys }, (_, rank) => 1 / (rank + 1));
  const keyOf = (n) => {
    let point = ((n * Math.SQRT2) % 1) * weights.reduce((sum, weight) => sum + weight);
    return weights.findIndex((weight) => {
      point -= weight;
      return point <= 0;
    });
  };
  const [warmUp, measured] = [40, 20];
  let before = 0;
  for (let minute = 0, from = 0; minute < warmUp + measured; minute++) {
    if (minute === warmUp) before = store.bill.tableUnits + store.bill.indexUnits;
    for (const _ of Array(6)) {
      job.world.now += MINUTE / 6;
      const rows = Array.from({ length: 20 }, (_, n) => ({ id: keyOf(from + n), v: from + n, ts: job.world.now - 1 }));
      await deliver(recordsOf(rows, { from }));
      from += rows.length;
    }
    await job.sweep();
  }
  const used = (store.bill.tableUnits + store.bill.indexUnits - before) / (measured * 60);
  expect(Math.abs(trafficOf(set, load).writeUnits / used - 1)).toBeLessThan(0.2);
});
