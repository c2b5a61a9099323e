import { describe, expect, test } from "vitest";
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

describe.each([true, false])("a change that Debezium sends again, with tiled %s", (tiled) => {
  const sums = () =>
    rig(jobOf([{ column: "v", operation: "sum", as: "sum" }], { tiled }, { changes: "debezium" }), { sum: "Int32" });
  const change = (op, source, before, after) => ({
    op,
    source: { table: "orders", ...source },
    before: before && row({ v: before }),
    after: after && row({ v: after }),
  });

  test.each([
    ["PostgreSQL", (n) => ({ lsn: 1000 + n })],
    ["MySQL", (n) => ({ file: "binlog.1", pos: 4, row: n })],
    ["SQL Server", (n) => ({ change_lsn: "0:1", commit_lsn: "0:2", event_serial_no: n })],
    ["Oracle", (n) => ({ scn: "7", rs_id: "0x1", ssn: n })],
  ])("counts once from %s, and an equal change at another position counts", async (_, at) => {
    const job = sums();
    const log = (shift) => [
      change("r", at(shift), null, 100),
      change("c", at(1), null, 1),
      change("u", at(2), 1, 5),
      change("u", at(3), 5, 1),
      change("u", at(4), 1, 5),
    ];
    await job.deliver(recordsOf(log(0), { key: "1" }));
    const again = log(9).map((one) => ({ ...one, ts_ms: T0 }));
    await job.deliver(recordsOf(again, { key: "1", from: 5 }));
    expect(job.history("a")).toEqual([{ sum: 105 }, { sum: 105 }]);
  });

  test("is not mistaken for the equal rows of a table with no key, or of a source with no position", async () => {
    const job = sums();
    await job.deliver(recordsOf([1, 2].map(() => change("c", { lsn: 7 }, null, 1))));
    await job.deliver(
      recordsOf(
        [1, 2].map(() => change("c", {}, null, 10)),
        { key: "1", from: 2 },
      ),
    );
    expect(job.published("a")).toEqual({ sum: 22 });
  });
});
