import fc from "fast-check";
import { expect, test } from "vitest";
import { createMemoryStore } from "../../../shared/index.ts";
import { OPERATIONS } from "../../../shared/stages/windows/operations/catalog.ts";
import { hopOf, lengthOf, oracle, startOf } from "./oracle.ts";
import { brokenSink, DAY, HOUR, jobOf, MINUTE, rig, watched } from "./rig.ts";

const KEYS = ["a", "b"];
const RUNS = Number(process.env.WINDOW_RUNS ?? 40);

function aggregationsOver(windows) {
  const plain = Object.entries(OPERATIONS).map(([operation, { k, accuracy }]) => ({
    operation,
    ...(k !== undefined && !accuracy && { k: 3 }),
    ...(operation === "approx_percentile" && { percentiles: [0, 0.5, 1] }),
  }));
  const specs = [
    ...plain,
    { operation: "histogram", k: 0 },
    { operation: "sum", bucket: "b" },
    { operation: "last", bucket: "b" },
  ];
  return windows.flatMap((window) =>
    specs.map((spec, n) => ({
      column: "v",
      ...spec,
      windows: window && [window],
      as: `${spec.operation}_${n}_${window}`,
    })),
  );
}

const isJson = ({ operation, bucket }) => bucket || /_k$|histogram|percentile/.test(operation);
const near = (value) => {
  if (typeof value === "number") return expect.closeTo(value, 7);
  if (value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([name, field]) => [name, near(field)]));
};

const edge = fc.constantFrom(-1, 0, 0, 1);
const event = fc.record({
  id: fc.constantFrom(...KEYS),
  v: fc.oneof({ arbitrary: fc.integer({ min: -3, max: 4 }), weight: 4 }, fc.constantFrom(null, 0.5, 2.25)),
  b: fc.constantFrom("x", "y", null),
  // How far the event lies behind the clock: about a window's edge, or within a few hops.
  age: fc.oneof(
    fc.constantFrom("30m", "13h", "12d").map(lengthOf),
    fc.integer({ min: -2, max: 8 }).map((hops) => hops * 5 * MINUTE),
    fc.integer({ min: 1, max: 15 }).map((hops) => hops * HOUR),
  ),
  edge,
});
const step = fc.record({
  partition: fc.nat(2),
  events: fc.array(event, { maxLength: 10, size: "max" }),
  /** How many records come again, and where the batch is cut in two. */
  rewind: fc.nat(12),
  cut: fc.nat(12),
  /** The first try fails at the sink, or at this call to the store. */
  fault: fc.oneof(fc.constant("none"), fc.constant("sink"), fc.nat(8)),
  wait: fc.constantFrom(0, 0, 1, 5 * MINUTE - 1, 5 * MINUTE, 30 * MINUTE, HOUR, DAY),
});
const windowSets = fc.constantFrom(["30m"], ["30m", "13h"], ["13h", "12d"], ["30m", undefined], ["12d"]);

async function runScenario(windows, steps, tiled) {
  const aggregations = aggregationsOver(windows);
  let callsLeft = Infinity;
  const store = watched(createMemoryStore(), () => {
    if (callsLeft-- <= 0) throw new Error("Killed");
  });
  const features = Object.fromEntries(aggregations.map((one) => [one.as, isJson(one) ? "String" : ["FP64", "-99"]]));
  const job = rig(jobOf(aggregations, { tiled }), features, { store });
  const { world } = job;
  const hop = Math.min(...windows.map(hopOf));
  const logs = [[], [], []];
  const accepted = [];
  const late = new Set();
  const expected = (id, time) => {
    const events = accepted.filter((row) => row.id === id);
    const end = tiled ? Math.ceil(time / hop) * hop : time;
    return aggregations.map((one) => [one, oracle(one, events, time, end)]);
  };

  for (const { partition, events, rewind, cut, fault, wait } of steps) {
    const log = logs[partition];
    const from = Math.max(0, log.length - rewind);
    for (const { age, edge, ...fields } of events) {
      const row = { ...fields, ts: Math.floor(world.now / (5 * MINUTE)) * 5 * MINUTE - age + edge };
      if (windows.some((window) => row.ts >= startOf(window, world.now))) accepted.push(row);
      else late.add(`${partition}/${log.length}`);
      log.push({ value: JSON.stringify(row), partition, offset: log.length, timestamp: world.now });
    }
    const batch = log.slice(from);
    if (fault !== "none") {
      callsLeft = fault === "sink" ? Infinity : fault;
      await job.deliver(batch, fault === "sink" ? brokenSink : world.sink).catch(() => {});
      callsLeft = Infinity;
    }
    for (const part of [batch.slice(0, cut), batch.slice(cut)]) await job.deliver(part);

    const lastWrite = world.now;
    for (const time of new Set([world.now, world.now + wait])) {
      world.now = time;
      if (time > lastWrite) await job.sweep();
      for (const id of KEYS) {
        for (const at of [time, time - 7 * MINUTE]) {
          const wanted = expected(id, at).map(([one, value]) => [one.as, near(value)]);
          expect(await job.fetch(id, at)).toEqual(Object.fromEntries(wanted));
        }
        if (!accepted.some((row) => row.id === id)) continue;
        const published = job.published(id);
        for (const [one, value] of expected(id, time)) {
          if (value === null) expect(published[one.as]).toBe(isJson(one) ? "none" : -99);
          else expect(isJson(one) ? JSON.parse(published[one.as]) : published[one.as]).toEqual(near(value));
        }
      }
    }
  }
  const letters = new Set(
    job.letters().map(({ reason, original }) => `${reason} ${original.partition}/${original.offset}`),
  );
  expect([...letters].sort()).toEqual([...late].map((place) => `late ${place}`).sort());
}

test.each([true, false])("fetched and published values match brute force, with tiled %s", async (tiled) => {
  const property = fc.asyncProperty(windowSets, fc.array(step, { maxLength: 8, size: "max" }), (windows, steps) =>
    runScenario(windows, steps, tiled),
  );
  await fc.assert(property, { seed: 8, numRuns: RUNS });
});
