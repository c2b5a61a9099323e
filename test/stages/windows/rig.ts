import { fixedMapping } from "../../../shared/core/mapping-source.ts";
import { assemble, Given } from "../../../shared/core/part.ts";
import { openDeadLetter } from "../../../shared/engine/dead-letter.ts";
import { createFetcher, createIngestHandler, createMemoryStore, createSweepHandler } from "../../../shared/index.ts";
import { jobFromDefinition } from "../../../shared/job/load-job.ts";
import { wirePipeline } from "../../../shared/job/wire-pipeline.ts";
import { decodeQuery } from "../../../shared/stores/bharatml/encode/decode-query.ts";
import { memorySink, recordingRuntime, triggerEvent } from "../../support/events.ts";

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
/** A midnight, and so the start of every kind of hop. */
export const T0 = Date.UTC(2026, 0, 10);

export const jobOf = (aggregations, windows = {}, fields = {}) => ({
  name: "job",
  source: { topics: ["events"] },
  windows: { timeColumn: "ts", keys: ["id"], aggregations, ...windows },
  entity: "user",
  sink: { topic: "out" },
  ...fields,
});

/** From `{ feature: type }` or `{ feature: [type, default, vectorLength] }`, with a group for each type. */
export function mappingOf(features) {
  if (features.entities) return features;
  const groups = {};
  for (const [label, given] of Object.entries(features)) {
    const [type, defaultValue = type === "String" ? "none" : "-1", vectorLength] = [given].flat();
    groups[type] ??= { label: type, features: [] };
    groups[type].features.push({ label, dataType: `DataType${type}`, defaultValue, vectorLength });
  }
  return { entities: [{ label: "user", keys: ["id"], groups: Object.values(groups) }] };
}

/** Records with consecutive offsets, whose timestamps stay the same when they are delivered again. */
export const recordsOf = (rows, { from = 0, ...place } = {}) =>
  rows.map((row, n) => ({
    value: typeof row === "string" ? row : JSON.stringify(row),
    offset: from + n,
    timestamp: T0,
    ...place,
  }));

export const valuesOf = (bytes) => Object.assign({}, ...decodeQuery(bytes).groups.map(({ values }) => values));

/** A windowed job in memory, with a clock that the test sets. Rigs that are given one `world` share all but their job. */
export function rig(definition, features, world = {}) {
  world.store ??= createMemoryStore();
  world.sink ??= memorySink();
  world.now ??= T0;
  const withStore = (set) => ({ ...set, store: world.store });
  const { windows } = definition;
  const job = jobFromDefinition({
    ...definition,
    windows: Array.isArray(windows) ? windows.map(withStore) : withStore(windows),
  });
  const mapping = mappingOf(features);
  const runtime = { ...recordingRuntime(), now: () => world.now };
  const fetcher = createFetcher({ job });
  const outputs = (id) => world.sink.on("out").filter(({ key }) => key === (id.includes(":") ? id : `user:${id}`));
  return {
    job,
    fetcher,
    world,
    runtime,
    /** One instance, which lasts from batch to batch. */
    instance() {
      const handler = createIngestHandler({ job, mapping, sink: world.sink, runtime });
      return (records) => handler(triggerEvent(records));
    },
    deliver: (records, sink = world.sink) =>
      createIngestHandler({ job, mapping, sink, runtime })(triggerEvent(records)),
    sweep: (sink = world.sink, context = undefined) => createSweepHandler({ job, mapping, sink, runtime })({}, context),
    fetch: async (id, at = world.now) => (await fetcher.fetch([{ id }], { at }))[0].features,
    /** Every value that was published for the key, in order, and the last of them. */
    history: (id) => outputs(id).map(({ value }) => valuesOf(value)),
    published: (id) => outputs(id).length > 0 && valuesOf(outputs(id).at(-1).value),
    letters: () => world.sink.on("job.dead-letter").map(openDeadLetter),
    replay(letters) {
      const parts = wirePipeline(job, { mapping: new Given(fixedMapping(mapping)), sink: new Given(world.sink) });
      const records = letters.map(({ original }) => ({ ...original, replayed: true }));
      return assemble(parts, runtime).run(records, Date.now() + MINUTE);
    },
  };
}

export const brokenSink = { write: () => Promise.reject(new Error("The broker is gone")) };

/** A sink whose first write waits for `thaw()`, and then goes to `sink`. With `dies`, that write is its last act. */
export function freezingSink(sink, { dies = false } = {}) {
  const frozen = {};
  const thawed = new Promise((resolve) => {
    frozen.thaw = resolve;
  });
  frozen.reached = new Promise((reach) => {
    frozen.write = async (...args) => {
      reach();
      await thawed;
      await sink.write(...args);
      if (dies) throw new Error("Killed");
    };
  });
  return frozen;
}

/** The store, with `hook(method, ...args)` awaited before each read and write. */
export function watched(store, hook) {
  const watch = (method) => [
    method,
    async (...args) => {
      await hook(method, ...args);
      return store[method](...args);
    },
  ];
  return { ...store, ...Object.fromEntries(["get", "range", "put", "putAll"].map(watch)) };
}

/** A memory store that also shows the last of each item that was written. `expire` deletes as DynamoDB would. */
export function visibleStore() {
  const items = new Map();
  let inner = createMemoryStore();
  const keep = (item) => items.set(`${item.key} ${item.sort}`, item);
  const store = {
    get: (...args) => inner.get(...args),
    range: (...args) => inner.range(...args),
    due: (...args) => inner.due(...args),
    put: async (item, ...rest) => (await inner.put(item, ...rest)) && Boolean(keep(item)),
    putAll: (all, ...rest) => inner.putAll(all.filter(keep), ...rest),
  };
  async function expire(time) {
    for (const [name, { expiresAt = Infinity }] of items) if (expiresAt <= time) items.delete(name);
    inner = createMemoryStore();
    await inner.putAll([...items.values()]);
  }
  return { store, items, expire };
}
