import { expect, onTestFinished, test, vi } from "vitest";
import { createFetcher, createMemoryStore, createSweepHandler } from "../../../shared/index.ts";
import { memorySink } from "../../support/events.ts";
import { HOUR, jobOf, MINUTE, mappingOf, recordsOf, rig, T0, watched } from "./rig.ts";

const COUNT = { column: "v", operation: "count", windows: ["6h"], as: "n" };
const row = (fields = {}) => ({ id: "a", v: 1, ts: T0 - MINUTE, ...fields });

test("a key that is too large for the topic keeps no other from being published", async () => {
  const job = rig(jobOf([{ ...COUNT, operation: "last" }]), { n: "String" });
  const events = ["a", "b", "c", "d"].flatMap((id, n) => [
    row({ id, v: "old", ts: T0 - HOUR }),
    row({ id, v: "x".repeat(n % 2 ? 500 : 5) }),
  ]);
  await job.deliver(recordsOf(events));
  job.world.now += 5 * HOUR + 5 * MINUTE;
  const sink = memorySink({ out: 200 });
  expect(await job.sweep(sink)).toMatchObject({ published: 2, rejected: 2, finished: true });
  expect(new Set(sink.records.map(({ key }) => key))).toEqual(new Set(["user:a", "user:c"]));
});

test("a key that failed validation is published once the mapping is put right, with no new event", async () => {
  const allTime = jobOf([{ ...COUNT, operation: "sum", windows: undefined }]);
  const narrow = rig(allTime, { n: "Int8" });
  await narrow.deliver(recordsOf([row({ v: 100 }), row({ v: 100 })]));
  narrow.world.now += HOUR;
  expect(await narrow.sweep()).toMatchObject({ rejected: 1 });
  const wide = rig(allTime, { n: "Int32" }, narrow.world);
  for (const _ of [1, 2]) {
    wide.world.now += HOUR;
    await wide.sweep();
  }
  expect(wide.history("a")).toEqual([{ n: 200 }]);
});

test("what was stored under other key columns never overwrites an entity's values, and is not listed", async () => {
  const before = rig(jobOf([COUNT], { keys: ["id", "shop"] }), { n: "Int32" });
  await before.deliver(recordsOf([row({ shop: "x", ts: T0 - HOUR })]));
  const job = rig(jobOf([COUNT]), { n: "Int32" }, before.world);
  await job.deliver(recordsOf([row()], { from: 1 }));
  job.world.now += 5 * HOUR + 5 * MINUTE;
  expect(await job.sweep()).toMatchObject({ published: 0, rejected: 0 });
  expect(job.history("a")).toEqual([{ n: 1 }]);
  expect(await createFetcher({ job: jobOf([COUNT]), store: job.world.store }).keys()).toEqual([{ id: "a" }]);
});

test("keys that are slow to read are published a few at a time", async () => {
  let slow = false;
  const store = watched(createMemoryStore(), (method) => {
    if (slow && method === "range") vi.setSystemTime(Date.now() + 150);
  });
  const job = rig(jobOf([COUNT], { tiled: false }), { n: "Int32" }, { store });
  await job.deliver(recordsOf(Array.from({ length: 200 }, (_, n) => row({ id: `k${n}` }))));
  job.world.now += 7 * HOUR;
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => void vi.useRealTimers());
  slow = true;
  expect(await job.sweep()).toMatchObject({ published: 200, finished: true });
});

test.each([3, 16])("%i parts of a sweep share the keys, and publish each once", async (parts) => {
  const job = rig(jobOf([COUNT]), { n: "Int32" });
  await job.deliver(recordsOf(Array.from({ length: 400 }, (_, n) => row({ id: `k${n}` }))));
  job.world.now += 7 * HOUR;
  const sink = memorySink();
  const sweep = createSweepHandler({ job: job.job, mapping: mappingOf({ n: "Int32" }), sink, runtime: job.runtime });
  const summaries = await Promise.all(Array.from({ length: parts }, (_, part) => sweep({ part, parts })));
  expect([sink.records.length, new Set(sink.records.map(({ key }) => key)).size]).toEqual([400, 400]);
  for (const { published } of summaries) expect(published).toBeLessThan((2 * 400) / parts);
  expect(job.runtime.values).not.toContainEqual({ name: "WindowConflicts", value: 1 });
  await expect(sweep({ part: parts, parts })).rejects.toThrow("part from 0 to one less than that");
});
