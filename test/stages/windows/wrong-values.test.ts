import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { createMemoryStore } from "../../../shared/index.ts";
import { createFileStore } from "../../../shared/stages/windows/stores/file-store.ts";
import { scratch } from "../../support/cli.ts";
import { DAY, HOUR, jobOf, MINUTE, mappingOf, recordsOf, rig, T0, visibleStore } from "./rig.ts";

const of = (operation, fields = {}) => ({ column: "v", operation, windows: ["6h"], as: operation, ...fields });
const row = (fields = {}) => ({ id: "a", v: 1, ts: T0 - MINUTE, ...fields });
const warnings = (job) => job.runtime.logs.map(({ message }) => message).join("\n");
const inspect = async (job, at = job.world.now) => (await job.fetcher.inspect([{ id: "a" }], { at }))[0];

test.each([true, false])("NaN and infinity are skipped as nulls and counted, with tiled %s", async (tiled) => {
  const transform = ({ v, ...rest }) => ({ ...rest, v: typeof v === "string" && v !== "-Infinity" ? Number(v) : v });
  const job = rig(jobOf([of("sum"), of("max"), of("count")], { tiled }, { transform }), {
    sum: "FP64",
    max: "FP64",
    count: "Int32",
  });
  await job.deliver(recordsOf([5, "NaN", "Infinity", "-Infinity", 7].map((v) => row({ v }))));
  expect([job.published("a"), job.letters()]).toEqual([{ sum: 12, max: 7, count: 2 }, []]);
  expect(job.runtime.values).toContainEqual({ name: "WindowNonFiniteValues", value: 3 });
});

test("a column that no event has is named once with the nearest, and measured until it comes", async () => {
  const job = rig(jobOf([of("sum", { column: "amount" }), of("count", { where: "staus = 1" })]), { sum: "FP64" });
  const deliver = job.instance();
  for (const from of [0, 1]) await deliver(recordsOf([row({ Amount: 5, status: 1 })], { from }));
  await deliver(recordsOf([row({ amount: 5 })], { from: 2 }));
  expect(job.runtime.logs.map(({ message }) => message)).toEqual([
    'No event has the column "amount". Did you mean "Amount"?',
    'No event has the column "staus". Did you mean "status"?',
  ]);
  expect(job.runtime.values.filter(({ name }) => name === "WindowColumnsMissing").map(({ value }) => value)).toEqual([
    2, 2, 1,
  ]);
});

test("a column of maps is refused before it can spoil a numeric feature", async () => {
  const job = rig(jobOf([of("count")]), { count: "Int32" });
  await job.deliver(recordsOf([row({ v: { a: 1 } }), row({ v: [1, 2] })]));
  expect(job.published("a")).toEqual({ count: 2 });
  expect(job.letters()).toMatchObject([{ reason: "type-mismatch", detail: expect.stringContaining("Use a String") }]);
});

describe("an unreadable item", () => {
  test.each([
    ["is cut short", (value) => value.subarray(0, 20)],
    ["has one bit changed", (value) => Buffer.from(value).fill(value[5] ^ 1, 5, 6)],
  ])("that %s holds up only its key, whose records count once it is restored", async (_, damage) => {
    const { store, items } = visibleStore();
    const job = rig(jobOf([of("count")]), { count: "Int32" }, { store });
    await job.deliver(recordsOf([row(), row({ id: "b" })]));
    const head = items.get('job/t/{"id":"a"} h');
    await store.putAll([{ ...head, value: damage(head.value) }]);
    await job.deliver(recordsOf([row(), row({ id: "b" })], { from: 2 }));
    expect([job.published("a"), job.published("b")]).toEqual([{ count: 1 }, { count: 2 }]);
    expect(job.letters()).toMatchObject([
      { reason: "unreadable-state", detail: expect.stringContaining('{"id":"a"}') },
    ]);
    expect(job.runtime.values).toContainEqual({ name: "WindowKeysUnreadable", value: 1 });

    await store.putAll([head]);
    await job.replay(job.letters());
    expect(job.published("a")).toEqual({ count: 2 });
    await store.putAll([{ ...items.get('job/t/{"id":"a"} h'), value: damage(head.value) }]);
    job.world.now += 7 * HOUR;
    expect(await job.sweep()).toMatchObject({ published: 1, finished: true, lagMs: HOUR });
  });

  test("in the embedded store holds up only its key", async () => {
    const folder = scratch();
    const job = rig(jobOf([of("count")]), { count: "Int32" }, { store: createFileStore(folder) });
    await job.deliver(recordsOf([row()]));
    const head = readdirSync(folder, { recursive: true }).find((path) => /^items.*h$/.test(path));
    writeFileSync(join(folder, head), "{");
    await job.deliver(recordsOf([row(), row({ id: "b" })], { from: 1 }));
    expect([job.published("b"), job.letters().map(({ reason }) => reason)]).toEqual([
      { count: 1 },
      ["unreadable-state"],
    ]);
    job.world.now += 7 * HOUR;
    expect(await job.sweep()).toMatchObject({ published: 1, finished: true });
  });
});

test("a fetch in the past says which features include later events", async () => {
  const job = rig(
    jobOf([of("count", { windows: ["30d"] }), of("sum", { column: "w", windows: ["30d"] })], {
      derive: { twice: "2 * count" },
    }),
    { count: "Int32" },
  );
  job.world.now += 15 * HOUR;
  await job.deliver(recordsOf([1, 5, 9, 14].map((hour) => row({ ts: T0 + hour * HOUR, w: hour === 1 ? 1 : null }))));
  expect(await inspect(job, T0 + 2 * HOUR)).toMatchObject({
    features: { count: 4 },
    includeLaterEvents: ["count", "twice"],
  });
  for (const at of [T0, T0 + 14 * HOUR + 1]) expect((await inspect(job, at)).includeLaterEvents).toEqual([]);
});

test("an all-time window keeps few tiles for ever, and stays right once the others have expired", async () => {
  const { store, items } = visibleStore();
  const aggregations = [of("count", { windows: undefined }), of("first", { windows: undefined }), of("sum")];
  const job = rig(jobOf(aggregations), { count: "Int32" }, { store });
  for (let day = 0; day < 40; day++) {
    job.world.now += DAY;
    const events = Array.from({ length: 12 }, (_, n) => row({ v: day, ts: job.world.now - 1 - n * HOUR }));
    await job.deliver(recordsOf(events, { from: day * 12 }));
  }
  await job.deliver(recordsOf([row({ v: -5, ts: T0 - 900 * DAY })], { from: 480 }));
  expect([...items.values()].filter(({ expiresAt }) => expiresAt === undefined).length).toBeLessThan(40);

  const later = createMemoryStore();
  await later.putAll([...items.values()].filter(({ expiresAt = Infinity }) => expiresAt > job.world.now + 2 * HOUR));
  const reader = rig(jobOf(aggregations), { count: "Int32" }, { store: later, now: job.world.now });
  expect(await reader.fetch("a")).toMatchObject({ count: 481, first: -5 });
  expect(await reader.fetch("a", job.world.now - 3 * HOUR)).toMatchObject({ count: 478, first: -5 });
});

describe("key sets", () => {
  const byShop = { timeColumn: "ts", keys: ["shop"], entity: "shop", aggregations: [of("count", { windows: ["1h"] })] };
  const mapping = (type) => ({
    entities: [
      mappingOf({ count: "Int32" }).entities[0],
      { ...mappingOf({ count: type }).entities[0], label: "shop", keys: ["shop"] },
    ],
  });
  const single = jobOf([of("count")]);
  const both = { ...single, windows: [byShop, single.windows] };

  test("a job that gains one keeps the other's values, and a key with both sets' columns gets both", async () => {
    const before = rig(single, mapping("Int32"));
    await before.deliver(recordsOf([row({ shop: "x" })]));
    const job = rig(both, mapping("Int32"), before.world);
    await job.deliver(
      recordsOf([row({ shop: "x" }), row({ shop: "x" }), row({ shop: "x", ts: T0 - 3 * HOUR })], { from: 1 }),
    );
    expect([job.published("a"), job.published("shop:x"), job.letters()]).toEqual([{ count: 4 }, { count: 2 }, []]);
    expect(await job.fetcher.fetch([{ id: "a", shop: "x" }], { at: T0 })).toEqual([
      { keys: { id: "a", shop: "x" }, features: { user_count: 4, shop_count: 2 } },
    ]);
  });

  test("a record with no key at all is a dead letter", async () => {
    const job = rig(both, mapping("Int32"));
    await job.deliver(recordsOf([row({ id: null }), row({ id: null, shop: "x" })]));
    expect([job.published("shop:x"), job.letters().map(({ reason }) => reason)]).toEqual([
      { count: 1 },
      ["key-mismatch"],
    ]);
  });

  test("a replay counts a record only in the set that had refused it", async () => {
    const { store, items } = visibleStore();
    const job = rig(both, mapping("Int32"), { store });
    await job.deliver(recordsOf([row({ shop: "x" })]));
    const head = items.get('job/t/{"shop":"x"} h');
    await store.putAll([{ ...head, value: Uint8Array.of(2) }]);
    await job.deliver(recordsOf([row({ shop: "x" })], { from: 1 }));
    await store.putAll([head]);
    for (const _ of [1, 2]) await job.replay(job.letters());
    expect([job.published("a"), job.published("shop:x")]).toEqual([{ count: 2 }, { count: 2 }]);
  });

  test.each(["job:0", "job/fc949a4dac6b:0"])(
    "a dead letter marked as counted by %s is not counted again",
    async (mark) => {
      const job = rig(single, mapping("Int32"));
      await job.deliver(recordsOf([row()]));
      const headers = [{ name: "featurepipe-counted", value: Buffer.from(mark) }];
      await job.replay([
        {
          original: {
            topic: "events",
            partition: 0,
            offset: 0,
            timestamp: T0,
            value: Buffer.from(JSON.stringify(row())),
            headers,
          },
        },
      ]);
      expect(job.history("a")).toEqual([{ count: 1 }, { count: 1 }]);
    },
  );

  test("a set that is rolled back and forward goes on sliding", async () => {
    const job = rig(both, mapping("Int32"));
    await job.deliver(recordsOf([row({ shop: "x" })]));
    job.world.now += 2 * HOUR;
    await rig(single, mapping("Int32"), job.world).sweep();
    job.world.now += 2 * HOUR;
    await job.sweep();
    expect(job.history("shop:x")).toEqual([{ count: 1 }, { count: -1 }]);
  });
});

describe("a change of job", () => {
  const features = { count: "Int32" };
  const declared = { noEarlierHistory: true };

  test("a rollback keeps the tiles that it does not know, and their windows are then incomplete", async () => {
    const { store, items } = visibleStore();
    const full = jobOf([of("count"), of("sum", { windows: ["6h", "30d"] })], declared);
    const job = rig(full, features, { store });
    await job.deliver(recordsOf([row({ v: 100 }), row({ v: 100 })]));
    expect((await inspect(job)).incomplete).toEqual({});
    const old = rig(jobOf([of("count")], declared), features, job.world);
    await old.deliver(
      recordsOf(
        Array.from({ length: 30 }, (_, n) =>
          row({ ts: T0 - MINUTE + (n % 12) * 5 * MINUTE - (n > 11 ? 3 * HOUR : 0) }),
        ),
        { from: 2 },
      ),
    );
    await old.deliver(recordsOf([row({ ts: T0 - HOUR })], { from: 32 }));
    expect(items.get(`job/t/{"id":"a"} t00${T0 - 5 * MINUTE}`).expiresAt).toBeGreaterThan(T0 + 30 * DAY);
    await job.deliver(recordsOf([row({ v: 10 })], { from: 33 }));
    expect(await inspect(job)).toMatchObject({
      features: { sum_6h: 210 },
      incomplete: { sum_6h: T0 + 6 * HOUR, sum_30d: T0 + 30 * DAY },
    });
    expect((await inspect(job)).incomplete.count).toBeUndefined();
    await job.sweep();
    expect(job.runtime.values).toContainEqual({ name: "WindowsIncomplete", value: 2 });
  });

  test("an added window is complete as far back as its aggregation's tiles were kept", async () => {
    const before = rig(jobOf([of("count", { windows: ["2d"] })], declared), features);
    await before.deliver(recordsOf([row()]));
    const job = rig(
      jobOf([of("count", { windows: ["1h", "1d", "2d", "5d"] })], declared),
      { count_1h: "Int32" },
      before.world,
    );
    await job.deliver(recordsOf([row()], { from: 1 }));
    expect((await inspect(job)).incomplete).toEqual({ count_1h: T0 + HOUR, count_5d: T0 + 3 * DAY });
  });

  const withSql = (select, windows = {}, world = {}) =>
    rig(
      jobOf([of("sum"), of("count", { column: "id" })], windows, { sql: `SELECT id, ts, ${select}` }),
      { sum: "FP64", count: "Int32" },
      world,
    );
  const cents = (from) => recordsOf([row({ cents: 500 })], { from });

  test.each([
    ["keep", 505, 1005],
    ["reset", 5, 1000],
  ])("changed SQL is refused until the job says %s, and a rollback is not", async (decision, after, rolledBack) => {
    const first = withSql("cents AS v FROM events");
    await first.deliver(cents(0));
    const refusal = await withSql("cents / 100 AS v FROM events", {}, first.world)
      .deliver(cents(1))
      .catch((error) => error);
    expect(refusal.message).toContain('a change in the SQL behind the column "v"');
    const redefine = { [/"(v@\w+)"/.exec(refusal.message)[1]]: decision };
    await withSql("cents / 100 AS v FROM events", { redefine }, first.world).deliver(cents(1));
    expect(first.published("a")).toEqual({ sum: after, count: 2 });
    await expect(withSql("cents / 10 AS v FROM events", { redefine }, first.world).deliver(cents(2))).rejects.toThrow(
      "a change in",
    );
    expect(await withSql("cents / 100 AS v FROM events", {}, first.world).fetch("a")).toMatchObject({ sum: after });
    await first.deliver(cents(2));
    expect(first.published("a")).toEqual({ sum: rolledBack, count: 3 });
  });

  test("a changed filter is refused, and spelling is no change", async () => {
    const first = withSql("cents * 2 AS v FROM events WHERE cents > 0");
    await first.deliver(cents(0));
    await withSql("(e.CENTS*2)  v from events e\nwhere Cents>0", {}, first.world).deliver(cents(1));
    expect(first.published("a")).toEqual({ sum: 2000, count: 2 });
    await expect(
      withSql("cents * 2 AS v FROM events WHERE cents > 1", {}, first.world).deliver(cents(2)),
    ).rejects.toThrow("the query's filter");
  });
});

describe('incomplete: "withhold"', () => {
  const aggregations = [of("count", { windows: ["1h"] }), of("sum"), of("max", { windows: ["1h"] })];
  const features = { count: "Int32", sum: "FP64", max: "FP64" };

  test("publishes each group once all its windows are complete, with no new event", async () => {
    const job = rig(jobOf(aggregations, { incomplete: "withhold" }), features);
    await job.deliver(recordsOf([row({ ts: T0 + 10 * MINUTE })]));
    for (const time of [HOUR - 1, HOUR, 6 * HOUR]) {
      job.world.now = T0 + time;
      await job.sweep();
    }
    expect(job.history("a")).toEqual([{ count: 1 }, { count: -1, sum: 1, max: -1 }]);
    expect(warnings(job)).toBe("");
  });

  test("publishes nothing while the job catches up on its topic", async () => {
    const job = rig(jobOf(aggregations, { incomplete: "withhold", noEarlierHistory: true }), features);
    await job.deliver(recordsOf([row({ ts: T0 - 30 * MINUTE })], { timestamp: T0 - 30 * MINUTE }));
    await job.deliver(recordsOf([row()], { from: 1 }));
    await job.sweep();
    expect(job.history("a")).toEqual([]);
    job.world.now += 2 * MINUTE;
    await job.sweep();
    expect(job.history("a")).toEqual([{ count: 2, sum: 2, max: 1 }]);
  });
});
