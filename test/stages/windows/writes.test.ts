// What a batch asks of its store, in DynamoDB's units.

import { describe, expect, test } from "vitest";
import { createMeteredStore } from "./metered-store.ts";
import { DAY, HOUR, jobOf, MINUTE, recordsOf, rig, T0, visibleStore, watched } from "./rig.ts";

const of = (operation, windows = ["6h"]) => ({ column: "v", operation, windows, as: operation });
const rows = (count, fields) =>
  Array.from({ length: count }, (_, n) => ({ id: "a", v: 1, ts: T0 - MINUTE, ...fields(n) }));

/** A job with one instance, whose batches follow each other. Each gives what it added to the bill. */
function metered(aggregations, features) {
  const store = createMeteredStore();
  const job = rig(jobOf(aggregations), features, { store });
  const handler = job.instance();
  let from = 0;
  async function deliver(events) {
    const before = { ...store.bill };
    await handler(recordsOf(events, { from }));
    from += events.length;
    return Object.fromEntries(Object.entries(store.bill).map(([name, sum]) => [name, sum - before[name]]));
  }
  return { job, deliver };
}

test("a key costs one read and one write, and nothing in the index, however long its window", async () => {
  const { job, deliver } = metered([of("count", ["6h", "30d"])], { count_30d: "Int32" });
  const batch = rows(200, (n) => ({ id: `k${n % 20}` }));
  await deliver(rows(700, (n) => ({ id: "k0", ts: T0 - 1 - n * HOUR })));
  await deliver(batch);
  // The batch itself reads the lineage, and writes its lease twice, which puts that in the index and takes it out.
  expect(await deliver(batch)).toEqual({ writes: 20 + 2, tableUnits: 20 + 2, indexUnits: 2, readUnits: 20 + 1 });
  expect(job.published("k0")).toEqual({ count_30d: 720 });
});

test("a key moves in the index when an event makes it due sooner", async () => {
  const { job, deliver } = metered([of("count")], { count: "Int32" });
  await deliver(rows(1, () => ({})));
  expect(await deliver(rows(1, () => ({ ts: T0 - 5 * HOUR })))).toMatchObject({ indexUnits: 2 + 2 });
  job.world.now += HOUR + 5 * MINUTE;
  await job.sweep();
  expect(job.history("a")).toEqual([{ count: 1 }, { count: 2 }, { count: 1 }]);
});

describe("a large total", () => {
  const SKETCHES = [of("approx_unique_count", ["30d"]), of("approx_percentile", ["30d"]), of("unique_count", ["30d"])];
  const FEATURES = { approx_unique_count: "Int32", approx_percentile: "FP64", unique_count: "Int32" };
  const history = rows(3000, (n) => ({ v: n, ts: T0 - DAY - 1 - (n % 20) * DAY }));
  const next = (n) => rows(1, () => ({ v: 3000 + n }));

  test("is not written with each batch, and equals what one batch would give", async () => {
    const { job, deliver } = metered(SKETCHES, FEATURES);
    await deliver(history);
    for (const n of [0, 1]) await deliver(next(n));
    let units = 0;
    for (let n = 2; n < 42; n++) units += (await deliver(next(n))).tableUnits;
    // The totals have more than 20 KB. The lease takes two units a batch, and the head one or two.
    expect(units / 40).toBeLessThan(5.5);
    const atOnce = rig(jobOf(SKETCHES), FEATURES);
    await atOnce.deliver(recordsOf([...history, ...rows(42, (n) => ({ v: 3000 + n }))]));
    expect(job.published("a")).toEqual({ ...atOnce.published("a"), unique_count: 3042 });
    expect(await job.fetch("a")).toEqual(await atOnce.fetch("a"));
  });

  test.each([
    ["is missing", () => ({ expiresAt: 0 })],
    ["is damaged", ({ value }) => ({ value: value.subarray(0, 100) })],
    ["is an older one", (_, older) => ({ value: older.value })],
  ])("whose base %s is worked out from its tiles", async (_, spoil) => {
    const { store, items, expire } = visibleStore();
    const calls = [];
    const job = rig(
      jobOf([SKETCHES[2]]),
      { unique_count: "Int32" },
      { store: watched(store, (call) => calls.push(call)) },
    );
    const batches = [history, next(0), rows(200, (n) => ({ v: -1 - n })), next(1), next(2)];
    for (const [n, batch] of batches.entries()) {
      calls.length = 0;
      await job.deliver(recordsOf(batch, { from: 10_000 * n }));
    }
    expect(calls).not.toContain("range");
    const [older, newer] = [...items.values()].filter(({ sort }) => sort.startsWith("s"));
    await store.putAll([{ ...newer, ...spoil(newer, older) }]);
    await expire(1);
    expect(await job.fetch("a")).toEqual({ unique_count: 3203 });
    await job.deliver(recordsOf(next(3), { from: 100_000 }));
    expect([job.published("a"), job.letters()]).toEqual([{ unique_count: 3204 }, []]);
  });
});
