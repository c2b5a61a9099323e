import { cpSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { createMemoryStore } from "../../../shared/index.ts";
import { createFileStore } from "../../../shared/stages/windows/stores/file-store.ts";
import { fixture, scratch } from "../../support/cli.ts";
import { HOUR, MINUTE, rig, T0 } from "./rig.ts";

// Each holds a job with every operation, the records that it took at T0, the items that it stored, and its results.
const open = (name, format = 1) => JSON.parse(readFileSync(fixture("windows", `${name}-v${format}.json`), "utf8"));

async function restored({ job, items }, change = (value) => value) {
  const store = createMemoryStore();
  await store.putAll(items.map((item) => ({ ...item, value: change(Buffer.from(item.value, "base64")) })));
  return rig(job, { count: "Int32" }, { store });
}

const plain = (value) =>
  JSON.parse(JSON.stringify(value, (_, field) => (typeof field === "bigint" ? `${field}` : field)));

test.each(["tiled", "untiled"])("format 1 of a %s job is read whole", async (name) => {
  const saved = open(name);
  const job = await restored(saved);
  expect(plain(await job.fetch("a"))).toEqual(saved.features);
  // An earlier time is worked out from tiles, not from the head's totals.
  expect(plain(await job.fetch("a", T0 - HOUR))).toEqual(saved.earlier);

  await job.deliver(saved.records);
  expect(job.letters().map(({ reason }) => reason)).toEqual(["late"]);
  await job.replay([{ original: { ...saved.replayed, value: Buffer.from(saved.replayed.value) } }]);
  expect(job.published("a")).toEqual({ count: saved.features.count });
});

test("the sweep finds a key that format 1 left due", async () => {
  const job = await restored(open("tiled"));
  job.world.now += 7 * HOUR;
  await job.sweep();
  expect(job.published("a")).toEqual({ count: -1 });
});

test("format 1 of the embedded store is read", async () => {
  const folder = scratch();
  cpSync(fixture("windows", "folder-v1"), folder, { recursive: true });
  const { job: definition } = open("tiled");
  const job = rig(definition, { count: "Int32" }, { store: createFileStore(folder) });
  expect(await job.fetch("a")).toMatchObject({ count: 1 });
  job.world.now += 7 * HOUR;
  expect(await job.sweep()).toMatchObject({ published: 1 });
});

test("a key in a later format has its records kept, and says to upgrade", async () => {
  const saved = open("tiled");
  const job = await restored(saved, (value) => value.fill(3, 0, 1));
  await job.deliver(saved.records);
  expect(job.letters()).toHaveLength(saved.records.length);
  expect(job.letters()[0].detail).toContain("has format 3, and this release reads up to 2. Upgrade");
});

test("a tile of format 1 that is written again keeps its values", async () => {
  const saved = open("tiled");
  const job = await restored(saved);
  const { ts } = JSON.parse(saved.records.find(({ value }) => JSON.parse(value).ts > T0 - 6 * HOUR).value);
  await job.deliver([{ value: JSON.stringify({ id: "a", ts, v: null }), partition: 7, offset: 0, timestamp: T0 }]);
  expect(plain(await job.fetch("a"))).toEqual(saved.features);
  expect(plain(await job.fetch("a", T0 - HOUR))).toEqual(saved.earlier);
});

test("format 2 is read whole, with its lineage, history, archive, event ids, a large total, a lease and an overflow", async () => {
  const saved = open("tiled", 2);
  const job = await restored(saved);
  const [{ features, incomplete }] = await job.fetcher.inspect([{ id: "a" }], { at: T0 });
  expect([features, Object.keys(incomplete)]).toEqual([saved.features, saved.incomplete]);
  expect(await job.fetch("a", T0 - 3 * HOUR)).toEqual(saved.earlier);
  // The last batch was counted, and its handler died before it could publish.
  job.world.now += 2 * MINUTE;
  expect(await job.sweep()).toMatchObject({ published: 1 });
  job.world.now = T0;
  // On another partition, only their ids show that these are repeats. The stored SQL must also be taken as unchanged.
  await job.deliver(saved.records.map((record) => ({ ...record, partition: 9 })));
  expect(await job.fetch("a")).toEqual(saved.features);
});
