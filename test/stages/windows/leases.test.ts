import fc from "fast-check";
import { expect, test } from "vitest";
import { createIngestHandler, createMemoryStore } from "../../../shared/index.ts";
import { triggerEvent } from "../../support/events.ts";
import { brokenSink, freezingSink, HOUR, jobOf, MINUTE, mappingOf, recordsOf, rig, T0, watched } from "./rig.ts";

const RUNS = Number(process.env.WINDOW_RUNS ?? 60);
const KEYS = ["a", "b", "c"];
const COUNT = { column: "v", operation: "count", windows: ["6h"], as: "n" };
const row = (id = "a") => ({ id, v: 1, ts: T0 - MINUTE });
const counter = (world = {}, tiled = true) => rig(jobOf([COUNT], { tiled }), { n: "Int32" }, world);
const counts = (job, id = "a") => job.history(id).map(({ n }) => n);

/** For each partition, its batches, as the keys of their events. */
const batch = fc.array(fc.constantFrom(...KEYS), { minLength: 1, maxLength: 3 });
const partitions = fc.array(fc.array(batch, { minLength: 1, maxLength: 4 }), { minLength: 2, maxLength: 4 });

/**
 * An instance reads each partition, and their calls to the store and the sink interleave. `fault(n)` may say that the
 * nth call "fails", or for a write that it "lies": it succeeds, and is told that it lost. An instance that fails stops.
 */
async function interleave(scheduler, logs, { tiled = true, fault = (_n) => undefined }) {
  const real = createMemoryStore();
  let calls = 0;
  let faulty = true;
  async function turn() {
    await scheduler.schedule(Promise.resolve());
    const kind = faulty ? fault(calls++) : undefined;
    if (kind === "fails") throw new Error("Killed");
    return kind;
  }
  async function put(...args) {
    const kind = await turn();
    return (await real.put(...args)) && kind !== "lies";
  }
  const job = counter({ store: { ...watched(real, turn), put } }, tiled);
  const sink = { write: (...args) => turn().then(() => job.world.sink.write(...args)) };
  async function consume(batches, partition) {
    const handler = createIngestHandler({
      job: job.job,
      mapping: mappingOf({ n: "Int32" }),
      sink,
      runtime: job.runtime,
    });
    for (const [n, ids] of batches.entries()) {
      await handler(triggerEvent(recordsOf(ids.map(row), { partition, from: 10 * n })));
      if (n === 1) await job.sweep(sink);
    }
  }
  await scheduler.waitFor(Promise.allSettled(logs.map(consume)));
  faulty = false;
  return {
    job,
    sweep: () => scheduler.waitFor(job.sweep(sink)),
    stored: async (id) => (await scheduler.waitFor(job.fetch(id))).n,
  };
}

test("handlers and sweeps that interleave count once, and never publish an older value", async () => {
  const property = fc.asyncProperty(fc.scheduler(), partitions, fc.boolean(), async (scheduler, logs, tiled) => {
    const { job, sweep } = await interleave(scheduler, logs, { tiled });
    // The clock has not moved, so this publishes only what a last round left.
    await sweep();
    for (const id of KEYS) {
      expect(counts(job, id)).toEqual(counts(job, id).toSorted((a, b) => a - b));
      expect(counts(job, id).at(-1) ?? 0).toBe(logs.flat(2).filter((one) => one === id).length);
    }
  });
  await fc.assert(property, { seed: 16, numRuns: RUNS });
});

test("whatever was counted is published, though writers die and writes are told that they lost", async () => {
  const faults = fc.array(fc.tuple(fc.nat(70), fc.constantFrom("fails", "lies", "lies")), {
    maxLength: 10,
    size: "max",
  });
  const property = fc.asyncProperty(fc.scheduler(), partitions, faults, async (scheduler, logs, pairs) => {
    const { job, sweep, stored } = await interleave(scheduler, logs, { fault: (n) => new Map(pairs).get(n) });
    job.world.now += 2 * MINUTE;
    await sweep();
    for (const id of KEYS) {
      expect(counts(job, id)).toEqual(counts(job, id).toSorted((a, b) => a - b));
      expect(counts(job, id).at(-1) ?? null).toBe(await stored(id));
    }
    expect(await sweep()).toMatchObject({ published: 0 });
  });
  await fc.assert(property, { seed: 16, numRuns: RUNS });
});

test("a key that changes in every round is left to the sweep", async () => {
  const job = counter();
  let from = 0;
  const busy = {
    async write(...args) {
      await job.deliver(recordsOf([row()], { partition: 1, from: from++ }));
      await job.world.sink.write(...args);
    },
  };
  await job.deliver(recordsOf([row()]), busy);
  expect(counts(job)).toEqual([1, 2, 3]);
  await job.sweep();
  expect(counts(job)).toEqual([1, 2, 3, 4]);
});

/** A memory store that runs `world.beforeHead`, once, before the next write of a head. */
function interrupted() {
  const world = {};
  world.store = watched(createMemoryStore(), (call, item) => {
    const { beforeHead } = world;
    if (call !== "put" || item.sort !== "h" || !beforeHead) return;
    world.beforeHead = undefined;
    return beforeHead();
  });
  return world;
}

test("a writer publishes a key whose holder released it just before the write", async () => {
  const job = counter(interrupted());
  const frozen = freezingSink(job.world.sink);
  const holder = job.deliver(recordsOf([row()]), frozen);
  await frozen.reached;
  job.world.beforeHead = () => {
    frozen.thaw();
    return holder;
  };
  await job.deliver(recordsOf([row()], { partition: 1 }));
  expect(counts(job)).toEqual([1, 2]);
});

test("a writer that saw a slot released does not take a key that the slot's next lease holds", async () => {
  const job = counter(interrupted());
  let sink = job.world.sink;
  const options = { job: job.job, mapping: mappingOf({ n: "Int32" }), runtime: job.runtime };
  const instance = createIngestHandler({ ...options, sink: { write: (...args) => sink.write(...args) } });
  await instance(triggerEvent(recordsOf([row()])));
  sink = freezingSink(job.world.sink);
  let holder = null;
  job.world.beforeHead = () => {
    holder = instance(triggerEvent(recordsOf([row()], { from: 1 })));
    return sink.reached;
  };
  await job.deliver(recordsOf([row()], { partition: 1 }));
  sink.thaw();
  await holder;
  expect(counts(job)).toEqual([1, 2, 3]);
});

test("a note to a holder is not lost when the write that takes it up is told that it lost", async () => {
  const real = createMemoryStore();
  let lies = false;
  async function put(item, ...rest) {
    const written = await real.put(item, ...rest);
    if (!written || !lies || item.sort !== "p") return written;
    lies = false;
    return false;
  }
  const job = counter({ store: { ...real, put } });
  const frozen = freezingSink(job.world.sink);
  const holder = job.deliver(recordsOf([row()]), frozen);
  await frozen.reached;
  await job.deliver(recordsOf([row()], { partition: 1 }));
  lies = true;
  frozen.thaw();
  await holder;
  expect(counts(job)).toEqual([1, 2]);
});

test("a holder that wakes after its lease has ended is corrected by the sweep", async () => {
  const job = counter();
  const frozen = freezingSink(job.world.sink);
  const holder = job.deliver(recordsOf([row()]), frozen);
  await frozen.reached;
  job.world.now += HOUR;
  await job.deliver(recordsOf([row()], { partition: 1 }));
  await job.sweep();
  frozen.thaw();
  await holder;
  await job.sweep();
  expect(counts(job)).toEqual([2, 2, 1, 2]);
});

test("a batch with more keys than one lease's item can list is published whole after its handler dies", async () => {
  const sizes = [];
  const job = counter({
    store: watched(createMemoryStore(), (call, item) => call === "put" && sizes.push(item.value.length)),
  });
  const ids = Array.from({ length: 500 }, (_, n) => String(n).padEnd(330, "€"));
  await expect(job.deliver(recordsOf(ids.map(row)), brokenSink)).rejects.toThrow("gone");
  job.world.now += 2 * MINUTE;
  expect(await job.sweep()).toMatchObject({ published: 500, finished: true });
  expect(Math.max(...sizes)).toBeLessThan(390 * 1024);
});
