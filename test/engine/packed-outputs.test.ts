import { expect, test } from "vitest";
import { createIngestHandler } from "../../shared/index.ts";
import { mapping, memorySink, recordingRuntime, triggerEvent, userEvent } from "../support/events.ts";

const job = { name: "test", source: { topics: ["events"] }, sink: { topic: "out" } };

/** What a sink gets and the handler returns for two batches of these values, with or without packing. */
async function deliver(values, { packs, ...options }) {
  const sink = memorySink();
  let packedCount = 0;
  function writePacked(packed, records, write) {
    packedCount += packed.count;
    return sink.write([...packed.unpackAll(), ...records], write);
  }
  const given = { job, mapping, runtime: recordingRuntime(), ...options };
  const handler = createIngestHandler({ ...given, sink: packs ? { ...sink, writePacked } : sink });
  const summaries = [await handler(triggerEvent(values)), await handler(triggerEvent(values.slice(1, 3)))];
  const lines = (topic) =>
    sink.on(topic).map(({ key, value, source }) => `${source.offset} ${key} ${value.toString("hex")}`);
  const counts = summaries.map(({ produceMs: _, ...rest }) => rest);
  return { packedCount, result: { counts, out: lines("out"), dead: lines("test.dead-letter") } };
}

const values = [
  userEvent("7", "int32", { a: 1 }),
  userEvent("é|", "int32", { a: 2 }),
  userEvent("7", "int8", { a: 31337 }),
  { value: null },
  // A field that comes twice is left to the general path.
  userEvent(7, "int32", { a: 3 }).replace("{", '{"x":1,"x":1,'),
  userEvent("7", "int32", { a: 4 }),
];

test.each(["entity-keys", "entity-label"])("packing changes no output or count, with the key %s", async (key) => {
  const options = { job: { ...job, sink: { ...job.sink, key } } };
  const packing = await deliver(values, { ...options, packs: true });
  expect(packing.packedCount).toBe(5);
  expect(packing.result).toEqual((await deliver(values, options)).result);
});

test("a batch that is converted again with a newer mapping is written once", async () => {
  const withoutInt8 = {
    entities: mapping.entities.map((entity) => ({
      ...entity,
      groups: entity.groups.filter(({ label }) => label !== "int8"),
    })),
  };
  const source = { current: async () => withoutInt8, newer: async () => mapping };
  expect((await deliver(values, { mapping: source, packs: true })).result).toEqual((await deliver(values, {})).result);
});

test("outputs that no longer fit the packed buffer follow it in order", async () => {
  const large = Array.from({ length: 8 }, (_, a) => userEvent("k".repeat(2 ** 20), "int32", { a }));
  const { packedCount, result } = await deliver(large, { packs: true });
  expect(packedCount).toBe(6 + 2);
  expect(result.out.map((line) => Number.parseInt(line, 10))).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 0, 1]);
});
