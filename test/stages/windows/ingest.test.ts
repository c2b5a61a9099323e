import { setTimeout } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { createMemoryStore } from "../../../shared/index.ts";
import { brokenSink, DAY, freezingSink, HOUR, jobOf, MINUTE, recordsOf, rig, T0, watched } from "./rig.ts";

const COUNT = { column: "v", operation: "count", windows: ["6h"], as: "n" };
const row = (fields = {}) => ({ id: "a", v: 1, ts: T0 - MINUTE, ...fields });
const rows = (count, of = () => ({})) => Array.from({ length: count }, (_, n) => row(of(n)));
const counts = (job) => job.history("a").map(({ n }) => n);
const reasons = (job) => job.letters().map(({ reason }) => reason);

/** A store that keeps a list of its calls, and the last of each item that was put. */
function spy() {
  const calls = [];
  const items = new Map();
  const store = watched(createMemoryStore(), (method, item) => {
    calls.push(method);
    if (method === "put") items.set(item.sort, item);
  });
  return { store, calls, items };
}

describe.each([true, false])("with tiled %s", (tiled) => {
  const counter = (type = "Int32", world = {}, fields = {}) =>
    rig(jobOf([COUNT], { tiled }, fields), { n: type }, world);

  test("a key's value goes out once a batch, and a redelivered batch publishes it again", async () => {
    const job = counter();
    expect(await job.deliver(recordsOf(rows(3)))).toMatchObject({ written: 1, aggregated: 2 });
    await job.deliver(recordsOf(rows(3)));
    expect(counts(job)).toEqual([3, 3]);
    expect(job.runtime.values).toContainEqual({ name: "WindowDuplicates", value: 3 });
  });

  test("a recreated topic is counted, and reported", async () => {
    const job = counter();
    await job.deliver(recordsOf(rows(5)));
    const again = recordsOf(rows(2), { timestamp: T0 + 1 });
    await job.deliver(again);
    await job.deliver(again);
    expect(counts(job)).toEqual([5, 7, 7]);
    expect(job.runtime.logs).toContainEqual(expect.objectContaining({ sources: ["events/0"] }));
  });

  test("each row of a record counts once, and a replay adds only the row that was refused", async () => {
    const job = counter("Int32", {}, { transform: ({ many }) => many });
    const records = recordsOf([{ many: [row(), row({ id: "b" }), row({ ts: T0 + 2 * HOUR }), row()] }]);
    await job.deliver(records);
    job.world.now += 3 * HOUR;
    await job.deliver(records);
    expect(await job.fetch("a")).toEqual({ n: 2 });
    expect(job.letters()[0].detail).toMatch(/^Row 3 of 4: .* in the future/);
    expect(job.letters()).toHaveLength(2);
    await job.replay(job.letters());
    await job.replay(job.letters());
    expect([job.published("a"), job.published("b")]).toEqual([{ n: 3 }, { n: 1 }]);
  });

  test("a result that fails validation is dead-lettered, and its replay publishes without counting", async () => {
    const narrow = counter("Int8");
    await narrow.deliver(recordsOf(rows(200)));
    expect(narrow.letters()).toMatchObject([{ reason: "out-of-range", detail: expect.stringContaining("is counted") }]);
    const wide = counter("Int32", narrow.world);
    await wide.replay(wide.letters());
    expect(counts(wide)).toEqual([200]);
  });

  test("thousands of replayed records count once in any order, and leave the head small", async () => {
    const { store, items } = spy();
    const job = counter("Int32", { store });
    await job.deliver(recordsOf([...rows(2500, () => ({ ts: T0 + 2 * HOUR })), row()]));
    job.world.now += 3 * HOUR;
    const letters = job.letters();
    await job.replay(letters.slice(1200));
    await job.replay(letters);
    await job.deliver(recordsOf([row()], { from: 2501 }));
    expect(counts(job)).toEqual([1, 1301, 2501, 2502]);
    expect(items.get("h").value.length).toBeLessThan(400);
  });

  test("an event slightly in the future is published when its time comes", async () => {
    const job = counter();
    await job.deliver(recordsOf([row({ ts: T0 })]));
    job.world.now++;
    await job.sweep();
    expect(counts(job)).toEqual([-1, 1]);
  });

  test("the sweep publishes each slide down to the default, and then leaves the key alone", async () => {
    const { store, calls, items } = spy();
    const job = counter("Int32", { store });
    await job.deliver(recordsOf([row({ ts: T0 - HOUR }), row()]));
    expect(items.get("h").expiresAt).toBeUndefined();
    for (const time of [5 * HOUR + 5 * MINUTE - 1, 5 * HOUR + 5 * MINUTE, 6 * HOUR - 1, 6 * HOUR]) {
      job.world.now = T0 + time;
      await job.sweep();
    }
    expect(counts(job)).toEqual([2, 1, -1]);
    expect(items.get("h")).toMatchObject({ expiresAt: expect.any(Number) });
    calls.length = 0;
    job.world.now += 9 * DAY;
    expect(await job.sweep()).toMatchObject({ published: 0, finished: true });
    // That one read is of the lineage.
    expect(calls).toEqual(["get"]);
  });
});

describe("publishing", () => {
  const counter = (world = {}) => rig(jobOf([COUNT]), { n: "Int32" }, world);

  test("a frozen handler's value is never written after a newer one", async () => {
    const job = counter();
    const frozen = freezingSink(job.world.sink);
    const first = job.deliver(recordsOf([row()]), frozen);
    await frozen.reached;
    await job.deliver(recordsOf([row()], { partition: 1 }));
    await job.sweep();
    expect(counts(job)).toEqual([]);
    frozen.thaw();
    await first;
    expect(counts(job)).toEqual([1, 2]);
  });

  test("nor is a frozen sweep's", async () => {
    const job = counter();
    await job.deliver(recordsOf([row({ ts: T0 - 6 * HOUR })]));
    job.world.now += HOUR;
    const frozen = freezingSink(job.world.sink);
    const sweep = job.sweep(frozen);
    await frozen.reached;
    await job.deliver(recordsOf(rows(2), { from: 1 }));
    frozen.thaw();
    await sweep;
    expect(counts(job)).toEqual([1, -1, 2]);
  });

  test("a value that was published for another partition is published again after its transaction aborts", async () => {
    const job = counter();
    const aborted = freezingSink({ write: async () => {} });
    const holder = job.deliver(recordsOf([row()]), aborted);
    await aborted.reached;
    await job.deliver(recordsOf([row()], { partition: 1 }));
    aborted.thaw();
    await holder;
    await job.deliver(recordsOf([row()]));
    expect(counts(job)).toEqual([2]);
  });

  test("and by the sweep, if that was a zombie's transaction, which is not tried again", async () => {
    const job = counter();
    await job.deliver(recordsOf([row()]));
    const aborted = freezingSink({ write: async () => {} });
    const zombie = job.deliver(recordsOf([row()]), aborted);
    await aborted.reached;
    await job.deliver(recordsOf([row()], { partition: 1 }));
    aborted.thaw();
    await zombie;
    for (const _ of [1, 2]) {
      job.world.now += 2 * MINUTE;
      await job.sweep();
    }
    expect(counts(job)).toEqual([1, 2]);
  });

  test("a write that succeeded, and is told that it lost, counts once", async () => {
    const real = createMemoryStore();
    for (const lieAt of [1, 2, 3, 4]) {
      let puts = 0;
      const job = counter({
        store: { ...real, put: async (...args) => (await real.put(...args)) && ++puts !== lieAt },
      });
      const id = `k${lieAt}`;
      await job.deliver(recordsOf([row({ id }), row({ id, ts: T0 - DAY }), row({ id })]));
      expect([job.published(id), reasons(job)]).toEqual([{ n: 2 }, ["late"]]);
    }
  });

  test("the sweep publishes for a handler that died and whose batch never came again", async () => {
    const job = counter();
    await expect(job.deliver(recordsOf([row()]), brokenSink)).rejects.toThrow("gone");
    await job.deliver(recordsOf([row()], { partition: 1 }));
    job.world.now += 2 * MINUTE;
    await job.sweep();
    expect(counts(job)).toEqual([2]);
  });

  test.each([false, true])(
    "a zombie that writes after its partition moved on is corrected (dies: %s)",
    async (dies) => {
      const job = counter();
      const frozen = freezingSink(job.world.sink, { dies });
      const zombie = job.deliver(recordsOf([row()]), frozen).catch(() => {});
      await frozen.reached;
      await job.deliver(recordsOf(rows(2)));
      frozen.thaw();
      await zombie;
      if (dies) job.world.now += 2 * MINUTE;
      await job.sweep();
      expect(counts(job)).toEqual([2, 1, 2]);
    },
  );

  test("a sweep that is frozen past its deadline writes nothing, and the next one finishes its work", async () => {
    let deadline = 0;
    const store = watched(createMemoryStore(), async (method) => {
      while (method === "put" && Date.now() <= deadline) await setTimeout(50);
    });
    const job = counter({ store });
    await job.deliver(recordsOf([row()]));
    job.world.now += 7 * HOUR;
    const getRemainingTimeInMillis = () => {
      deadline = Date.now() + 1000;
      return 1000;
    };
    // On a loaded machine it may not reach its first write, and then stops without an error.
    await job
      .sweep(job.world.sink, { getRemainingTimeInMillis })
      .catch((error) => expect(error.code).toBe("window-timeout"));
    expect(counts(job)).toEqual([1]);
    job.world.now += MINUTE;
    await job.sweep();
    expect(counts(job)).toEqual([1, -1]);
  });

  test("a sweep publishes many keys, and reports those that fail validation", async () => {
    const job = rig(jobOf([{ ...COUNT, operation: "sum" }]), { n: "Int8" });
    const balanced = [row({ v: -100, ts: T0 - HOUR }), row({ v: 100 }), row({ v: 100 })];
    await job.deliver(recordsOf([...balanced, ...rows(600, (n) => ({ id: `k${n}`, ts: T0 - HOUR }))]));
    job.world.now += 5 * HOUR + 6 * MINUTE;
    expect(await job.sweep()).toEqual({ published: 600, rejected: 1, lagMs: MINUTE, finished: true });
    expect(job.runtime.values).toContainEqual({ name: "WindowKeysRejected", value: 1 });
  });

  test("a writer whose clock is behind does not bring back what has left the window", async () => {
    const job = counter();
    await job.deliver(recordsOf([row({ ts: T0 - 6 * HOUR })]));
    job.world.now = T0 + 5 * MINUTE;
    await job.sweep();
    job.world.now--;
    await job.deliver(recordsOf([row()], { from: 1 }));
    expect(counts(job)).toEqual([1, -1, 1]);
  });

  test("lists are padded with the vector's default, and maps are JSON", async () => {
    const aggregations = [
      { column: "v", operation: "last_k", k: 3 },
      { column: "v", operation: "approx_percentile" },
      { column: "v", operation: "sum", windows: ["1h"], bucket: "b" },
    ];
    const features = { v_last3: ["Int32Vector", "[7,8,9]"], v_approx_percentile: "FP64", v_sum_1h_by_b: "String" };
    const job = rig(jobOf(aggregations), features);
    await job.deliver(recordsOf([row({ b: "x" })]));
    expect(job.published("a")).toEqual({ v_last3: [1, 8, 9], v_approx_percentile: 1, v_sum_1h_by_b: '{"x":1}' });
  });

  test("a vector's own length counts, not its default's, and NaN in a list takes the default", async () => {
    const aggregations = [
      { column: "v", operation: "last_k", k: 3 },
      { column: "w", operation: "last" },
    ];
    const job = rig(jobOf(aggregations), { v_last3: ["FP64Vector", "7", 3], w_last: ["Int32Vector", "0", 2] });
    await job.deliver(recordsOf([row({ w: [4, 5] }), row({ v: "NaN", ts: T0 - 1 })]));
    expect(job.published("a")).toEqual({ v_last3: [7, 1, 7], w_last: [4, 5] });
  });

  test("windows keyed otherwise than their entity are never published", async () => {
    const job = rig(jobOf([COUNT], { keys: ["id", "v"] }), { n: "Int32" });
    await job.deliver(recordsOf([row()]));
    expect([counts(job), reasons(job)]).toEqual([[], ["key-mismatch"]]);
  });
});

describe("bad records", () => {
  test.each([
    ["sum", "Int32", "many", "type-mismatch"],
    ["sum", "Int32", 0.5, "type-mismatch"],
    ["average", "FP64", { a: 1 }, "type-mismatch"],
    ["max", "Int32", "9", "type-mismatch"],
    ["max", "Int8", 300, "out-of-range"],
    ["last", "Int32", [1], "type-mismatch"],
    ["unique_count", "Int32", "x".repeat(70_000), "too-large"],
  ])("%s into %s rejects only the record with a wrong value (%#)", async (operation, type, v, reason) => {
    const job = rig(jobOf([COUNT, { column: "v", operation, as: "result" }]), { n: "Int32", result: type });
    await job.deliver(recordsOf([row(), row({ v, ts: T0 - 1 }), row({ v: null })]));
    expect([job.published("a"), reasons(job)]).toEqual([{ n: 1, result: 1 }, [reason]]);
  });

  test("a late event publishes nothing, and once replayed into a longer window is not counted by a rewind", async () => {
    const job = rig(jobOf([COUNT]), { n: "Int32" });
    const records = recordsOf([row({ ts: T0 - 6 * HOUR - 1 }), row({ id: "" }), "{"]);
    await job.deliver(records);
    expect([counts(job), reasons(job)]).toEqual([[], ["late", "key-mismatch", "malformed"]]);
    const longer = rig(jobOf([{ ...COUNT, windows: ["9h"] }]), { n: "Int32" }, job.world);
    await longer.replay(job.letters());
    await longer.deliver(records);
    expect(await longer.fetch("a")).toEqual({ n: 1 });
  });

  test("an exact operation that overflows is null, says what to use, and stops no other", async () => {
    const { store, items } = spy();
    const exact = { column: "v", operation: "unique_count", windows: ["6h"], as: "u" };
    const job = rig(jobOf([COUNT, exact]), { n: "Int32", u: "Int32" }, { store });
    const records = recordsOf(rows(900, (n) => ({ v: String(n).padEnd(1000, "x"), ts: T0 - 1 - (n % 3) * HOUR })));
    await expect(job.deliver(records, brokenSink)).rejects.toThrow("gone");
    await job.deliver(records);
    expect([job.published("a"), job.letters()]).toEqual([{ n: 900, u: -1 }, []]);
    expect(job.runtime.values).toContainEqual({ name: "WindowOverflows", value: 1 });
    expect(job.runtime.logs.map(({ message }) => message).join()).toMatch(/u has overflowed.* use approx_unique_count/);
    for (const { value } of items.values()) expect(value.length).toBeLessThan(390 * 1024);

    job.world.now += 7 * HOUR;
    await job.deliver(recordsOf([row({ ts: job.world.now - 1 })], { from: 900 }));
    expect(job.published("a")).toEqual({ n: 1, u: 1 });
  });

  test("a store that is down fails the batch, and dead-letters nothing", async () => {
    const store = watched(createMemoryStore(), () => Promise.reject(new Error("Down")));
    const job = rig(jobOf([COUNT]), { n: "Int32" }, { store });
    await expect(job.deliver(recordsOf([row()]))).rejects.toThrow("Down");
    expect(job.world.sink.records).toEqual([]);
  });

  test("a selected column that feeds no window is unknown-feature", async () => {
    const job = rig(jobOf([COUNT], {}, { sql: "SELECT id, ts, v, size FROM events" }), { n: "Int32" });
    await job.deliver(recordsOf([row({ size: 1 })]));
    expect(job.letters()).toMatchObject([{ reason: "unknown-feature", detail: expect.stringContaining('"size"') }]);
  });
});

describe("tiles", () => {
  const hourly = (count) => rows(count, (n) => ({ ts: T0 - 1 - n * HOUR }));

  test("a fetch whose clock is just behind the writer's reads no tile, unless an edge lies between them", async () => {
    const { store, calls } = spy();
    const job = rig(
      jobOf([
        { ...COUNT, windows: ["30d"] },
        { ...COUNT, windows: ["7m"], as: "m" },
      ]),
      { n: "Int32" },
      { store },
    );
    job.world.now += 2 * MINUTE;
    await job.deliver(recordsOf([...hourly(100), row({ ts: T0 - 6 * MINUTE }), row({ ts: T0 })]));
    expect([await job.fetch("a", job.world.now - 1), await job.fetch("a", T0)]).toEqual([
      { n: 102, m: 3 },
      { n: 101, m: 2 },
    ]);
    job.world.now += 10;
    await job.deliver(recordsOf([row()], { from: 102 }));
    calls.length = 0;
    expect(await job.fetch("a", job.world.now - 5)).toEqual({ n: 103, m: 3 });
    expect(calls).toEqual(["get"]);
  });

  test("a long window's large total is kept while it fits an item, and then a warning names the approximation", async () => {
    const { store, calls, items } = spy();
    const job = rig(
      jobOf([{ column: "v", operation: "unique_count", windows: ["400d"], as: "u" }]),
      { u: "Int32" },
      { store },
    );
    const distinct = (from, count) =>
      recordsOf(
        rows(count, (n) => ({ v: String(from + n).padEnd(1000, "x"), ts: T0 - 1 - n * DAY })),
        { from },
      );
    await job.deliver(distinct(0, 100));
    calls.length = 0;
    await job.deliver(distinct(100, 1));
    expect(calls).not.toContain("range");
    expect(job.runtime.logs).not.toContainEqual(
      expect.objectContaining({ message: expect.stringContaining("outgrown") }),
    );
    await job.deliver(distinct(101, 300));
    await job.deliver(distinct(401, 1));
    expect(job.published("a")).toEqual({ u: 402 });
    expect(items.get("h").value.length).toBeLessThan(390 * 1024);
    expect(job.runtime.logs.at(-1).message).toMatch(/u has outgrown an item.* use approx_unique_count/);
  });

  test("an untiled fetch splits a millisecond", async () => {
    const job = rig(jobOf([COUNT], { tiled: false }), { n: "Int32" });
    await job.deliver(recordsOf([row({ ts: T0 - 0.75 }), row({ ts: T0 - 0.25 })]));
    expect(await job.fetch("a", T0 - 0.5)).toEqual({ n: 1 });
  });

  test("tiles too large to share a head take a write each, and a crash between them loses and repeats nothing", async () => {
    const exact = { column: "v", operation: "unique_count", windows: ["6h"], as: "u" };
    const records = recordsOf(rows(450, (n) => ({ v: String(n).padEnd(1000, "x"), ts: T0 - 1 - (n % 3) * HOUR })));
    for (const crashAt of [2, 3, 4, 5, 6]) {
      let puts = 0;
      const store = watched(createMemoryStore(), (method) => {
        if (method === "put" && ++puts === crashAt) throw new Error("Killed");
      });
      const job = rig(jobOf([COUNT, exact]), { n: "Int32", u: "Int32" }, { store });
      await expect(job.deliver(records)).rejects.toThrow("Killed");
      await job.deliver(records.slice(0, 100));
      await job.deliver(records.slice(100));
      expect(job.published("a")).toEqual({ n: 450, u: 450 });
      expect(puts).toBeLessThan(30);
    }
  });

  test("they expire a day after their last window, unless one is all time", async () => {
    for (const [windows, expiresAt] of [
      [["2d"], T0 - HOUR + 3 * DAY],
      [undefined, undefined],
    ]) {
      const { store, items } = spy();
      const job = rig(jobOf([COUNT, { ...COUNT, windows, as: "long" }]), { n: "Int32" }, { store });
      await job.deliver(recordsOf(hourly(40)));
      await job.deliver(recordsOf([row()], { from: 40 }));
      expect(items.get(`t00${T0 - HOUR - 5 * MINUTE}`).expiresAt).toBe(expiresAt);
    }
  });

  test("they outlive aggregations that are added, removed and reordered, and a change of hop", async () => {
    const day = (operation) => ({ column: "v", operation, windows: ["2d"], as: operation });
    const features = { count: "Int32" };
    const first = rig(jobOf([day("count"), day("max"), day("sum")]), features);
    await first.deliver(recordsOf(hourly(30)));
    const second = rig(jobOf([{ ...COUNT, operation: "min" }, day("sum"), day("count")]), features, first.world);
    await second.deliver(
      recordsOf(
        rows(30, (n) => ({ v: 2, ts: T0 - (n + 1) * HOUR + (n % 2) * 20 * MINUTE })),
        { from: 30 },
      ),
    );
    expect(await second.fetch("a")).toEqual({ n: 2, sum: 90, count: 60 });
    const third = rig(jobOf([day("count")]), features, first.world);
    await third.deliver(recordsOf(hourly(30), { from: 60 }));
    expect(third.published("a")).toEqual({ count: 90 });
    expect(await third.fetch("a", T0 + 2 * DAY - 10 * HOUR)).toEqual({ count: 30 });
  });
});
