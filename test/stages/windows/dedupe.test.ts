import { expect, test } from "vitest";
import { DAY, HOUR, jobOf, MINUTE, recordsOf, rig, T0, visibleStore } from "./rig.ts";

const row = (fields = {}) => ({ id: "a", v: 1, ts: T0 - MINUTE, ...fields });
const payments = (count) => Array.from({ length: count }, (_, txn) => row({ txn }));

function deduping({ windows = ["30d"], fields = {}, world = {}, ...dedupe } = {}) {
  const count = { column: "v", operation: "count", windows, as: "count" };
  return rig(jobOf([count], { dedupe: { column: "txn", within: "1h", ...dedupe } }, fields), { count: "Int32" }, world);
}

test("an id counts again once it is further than within from the last", async () => {
  const job = deduping();
  await job.deliver(recordsOf([0, HOUR, HOUR + 1, -HOUR].map((shift) => row({ txn: 1, ts: T0 - 5 * HOUR + shift }))));
  expect(job.published("a")).toEqual({ count: 2 });
  expect(job.runtime.values).toContainEqual({ name: "WindowRepeatedIds", value: 2 });
});

test("a hot key's ids leave its head", async () => {
  const { store, items } = visibleStore();
  const job = deduping({ world: { store } });
  await job.deliver(recordsOf(payments(2500)));
  await job.deliver(recordsOf(payments(2500), { partition: 1 }));
  expect(job.published("a")).toEqual({ count: 2500 });
  expect(items.get('job/t/{"id":"a"} h').value.length).toBeLessThan(300);
});

test.each([
  [3, ["30d"]],
  [40, ["30d"]],
  [40, []],
])("%i repeats that come after a long outage do not count, in the windows %j", async (count, windows) => {
  const { store, expire } = visibleStore();
  const job = deduping({ windows, world: { store } });
  await job.deliver(recordsOf(payments(count)));
  await job.deliver(recordsOf([row({ txn: "last" })], { from: count }));
  job.world.now += 29 * DAY;
  await expire(job.world.now);
  await job.deliver(recordsOf([row({ txn: "first" })], { from: count + 1 }));
  await job.deliver(recordsOf(payments(count), { from: count + 2 }));
  expect([job.published("a"), job.letters()]).toEqual([{ count: count + 2 }, []]);
});

test("ids are deleted once no window could count their repeats", async () => {
  const { store, items, expire } = visibleStore();
  const job = deduping({ world: { store } });
  await job.deliver(recordsOf(payments(40)));
  job.world.now += 34 * DAY;
  await job.sweep();
  await expire(job.world.now);
  expect([...items.values()].filter(({ sort }) => sort.startsWith("d"))).toEqual([]);
});

test("with maxDelay, ids are deleted sooner, and a row that might repeat one of them is a dead letter", async () => {
  const { store, items, expire } = visibleStore();
  const job = deduping({ maxDelay: "1d", world: { store } });
  await job.deliver(recordsOf(payments(40)));
  for (const [from, wait] of [
    [40, DAY + HOUR - MINUTE],
    [41, HOUR],
  ]) {
    job.world.now += wait;
    await expire(job.world.now);
    await job.deliver(recordsOf([row({ txn: 1, ts: T0 - MINUTE + HOUR })], { from }));
  }
  await expire(job.world.now);
  expect([...items.values()].filter(({ sort }) => sort.startsWith("d"))).toEqual([]);
  expect(job.published("a")).toEqual({ count: 40 });
  expect(job.letters()).toMatchObject([{ reason: "late", detail: expect.stringContaining("dedupe.maxDelay") }]);
});

test.each([0, 20])("a repeat of a time that an id has dropped is a dead letter, among %i other ids", async (others) => {
  const job = deduping();
  const uses = Array.from({ length: 10 }, (_, n) => row({ txn: "again", ts: T0 - DAY + 2 * n * HOUR }));
  await job.deliver(recordsOf([...payments(others), ...uses]));
  await job.deliver(recordsOf([uses[0], uses[2], uses[9]], { partition: 1 }));
  expect(job.published("a")).toEqual({ count: others + 10 });
  expect(job.letters()).toMatchObject([{ reason: "late", detail: expect.stringContaining("cannot be told from") }]);
});

test("every row of a record that shares an id counts, and none of its repeat", async () => {
  const job = deduping({ fields: { transform: ({ txn, items }) => items.map((v) => row({ txn, v })) } });
  await job.deliver(recordsOf([[1, 2, 3], [1, 2, 3], [1]].map((items) => ({ txn: 1, items }))));
  expect(job.published("a")).toEqual({ count: 3 });
});
