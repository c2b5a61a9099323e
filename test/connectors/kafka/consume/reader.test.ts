import { randomUUID } from "node:crypto";
import fc from "fast-check";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { createRuntime } from "../../../../shared/base/runtime.ts";
import { createKafkaClient } from "../../../../shared/connectors/kafka/client/client.ts";
import { fetchRequest, listOffset } from "../../../../shared/connectors/kafka/consume/fetch.ts";
import { joinAsSoleMember } from "../../../../shared/connectors/kafka/consume/group-member.ts";
import { commitOffsets, fetchCommitted } from "../../../../shared/connectors/kafka/consume/group-offsets.ts";
import { TopicReader } from "../../../../shared/connectors/kafka/consume/reader.ts";
import { decodeBatches } from "../../../../shared/connectors/kafka/consume/record-batches.ts";
import { noKafka, startKafka } from "../../../support/kafka.ts";
import { createKafkajs } from "../../../support/kafkajs-client.ts";

const soon = () => ({ deadline: Date.now() + 60_000 });
const eventually = (check) => vi.waitFor(check, { timeout: 90_000, interval: 100 });
const valued = (...values) => values.map((value) => ({ value }));
const numbered = (count, from = 0) => Array.from({ length: count }, (_, index) => String(from + index));
const texts = (records) => records.map(({ value }) => String(value));
const startAt = (offset) => async (partitions) =>
  partitions.map((partition) => ({ ...partition, offset, leaderEpoch: 0 }));

async function drain(reader, limits) {
  let records = [];
  do records = records.concat(await reader.poll(limits));
  while (reader.lag !== 0);
  return records;
}

describe.skipIf(noKafka)("on one broker", () => {
  let kafka = null;
  let client = null;
  beforeAll(async () => {
    kafka = await startKafka({ properties: { "log.cleaner.backoff.ms": 100 } });
    client = createKafkaClient({ connection: kafka.connection() }, createRuntime());
  });
  afterAll(() => Promise.all([client?.close(), kafka?.stop()]));

  const newTopic = (options) => kafka.createTopic(randomUUID(), options);
  const open = (topic, options) => new TopicReader(client, { topics: [topic], logger: console, ...options });

  async function expectSameAsJava(topic, records) {
    const plain = ({ partition, offset, timestamp, key, value, headers }) =>
      JSON.stringify({ partition, offset, timestamp, key, value, headers });
    const sorted = records.toSorted((a, b) => a.partition - b.partition);
    expect(sorted.map(plain)).toEqual((await kafka.readTopic(topic)).map(plain));
  }

  const bytes = fc.option(fc.uint8Array({ maxLength: 300, size: "max" }));
  const anyRecord = fc.record({
    key: bytes,
    value: bytes,
    timestamp: fc.integer({ min: Date.UTC(2020, 0), max: Date.UTC(2025, 0) }),
    headers: fc.array(fc.record({ name: fc.constantFrom("a", "", "ü", "__proto__"), value: bytes }), { maxLength: 3 }),
  });

  test.each(["none", "gzip", "snappy", "lz4", "zstd"])("reads what Java's consumer does, with %s", async (codec) => {
    const topic = await newTopic({ partitions: 3, config: { "retention.ms": -1 } });
    const sent = [...fc.sample(anyRecord, { seed: 1, numRuns: 1000 }), { value: "many blocks ".repeat(50_000) }];
    await kafka.produce(topic, sent, { "compression.type": codec });
    const records = await drain(open(topic));
    expect(records).toHaveLength(sent.length);
    await expectSameAsJava(topic, records);
  });

  test("with its memory used again, a value that was read stays right, and a record read too late throws", async () => {
    const topic = await newTopic({ partitions: 2 });
    const sent = numbered(150).map((number) => `${number} `.repeat(50_000));
    await kafka.produce(
      topic,
      sent.map((value, index) => ({ value, partition: index % 2 })),
    );
    const reader = open(topic, { reuseMemory: true });
    const [records, values, memories] = [[], [], []];
    do {
      const polled = await reader.poll({ maxRecords: 7 });
      // The fetch that runs ahead must not overwrite the records in hand.
      await new Promise((resolve) => setTimeout(resolve, 10));
      records.push(...polled);
      values.push(...polled.map(({ value }) => value));
      memories.push(...polled.map((record) => record.lendValue().buffer));
    } while (reader.lag !== 0);
    expect(values.map(String).sort().join() === sent.sort().join()).toBe(true);
    expect(memories.slice(60).some((memory) => memories.slice(0, 20).includes(memory))).toBe(true);
    expect(() => records[0].value).toThrow("was read after its batch had ended");
  });

  test("gives the broker's timestamps where the topic has them", async () => {
    const topic = await newTopic({ config: { "message.timestamp.type": "LogAppendTime" } });
    await kafka.produce(topic, [{ timestamp: 5 }, { timestamp: 900 }]);
    const records = await drain(open(topic));
    expect(records[1].timestampType).toBe("LOG_APPEND_TIME");
    await expectSameAsJava(topic, records);
  });

  test("drops aborted records and markers from any offset, and stops at an open transaction", async () => {
    const topic = await newTopic();
    const first = await kafka.beginTransaction(topic, valued("aborted 0", "aborted 1"), { "transactional.id": "same" });
    const second = await kafka.beginTransaction(topic, valued("kept 2"));
    await kafka.produce(topic, valued("kept 3"));
    await first.abort();
    await second.commit();
    await eventually(async () => expect(await listOffset(client, { topic, partition: 0 }, "stable", soon())).toBe(6));
    await (await kafka.beginTransaction(topic, valued("kept 6"), { "transactional.id": "same" })).commit();
    await eventually(async () => expect(await listOffset(client, { topic, partition: 0 }, "stable", soon())).toBe(8));
    const pending = await kafka.beginTransaction(topic, valued("pending 8"));

    for (let offset = 0; offset <= 8; offset++) {
      const reader = open(topic, { start: startAt(offset) });
      expect(texts(await drain(reader))).toEqual([2, 3, 6].filter((at) => at >= offset).map((at) => `kept ${at}`));
      expect(reader.positions).toMatchObject([{ topic, partition: 0, offset: 8 }]);
    }
    expect(await listOffset(client, { topic, partition: 0 }, "latest", soon())).toBe(9);
    await pending.abort();
  });

  test("passes the gaps that compaction leaves", async () => {
    const config = { "cleanup.policy": "compact", "segment.ms": 1, "min.cleanable.dirty.ratio": 0 };
    const topic = await newTopic({ config });
    await kafka.produce(
      topic,
      ["a", "b", "a", "c", "b"].map((key) => ({ key, value: key })),
    );
    await kafka.produce(topic, [{ key: "b", value: "b" }]);
    await kafka.produce(topic, [{ key: "z", value: "z" }]);
    await eventually(async () => expect((await drain(open(topic))).map(({ offset }) => offset)).toEqual([2, 3, 5, 6]));
  });

  test("keeps to the limits, and positions cover just what was given", async () => {
    const topic = await newTopic();
    await kafka.produce(topic, valued("a", "b", "c", "very large", "d"));
    const reader = open(topic);
    const limits = { maxRecords: 2, maxSize: 5, sizeOf: ({ value }) => value.length };
    const steps = [];
    while (reader.lag !== 0) steps.push([texts(await reader.poll(limits)), reader.positions[0].offset, reader.lag]);
    expect(steps).toEqual([
      [["a", "b"], 2, 3],
      [["c"], 3, 2],
      [["very large"], 4, 1],
      [["d"], 5, 0],
    ]);
  });

  test("reads more than one fetch holds, and serves every partition before any ends", async () => {
    const topic = await newTopic({ partitions: 12 });
    const value = Buffer.alloc(100_000);
    await kafka.produce(
      topic,
      numbered(360).map((index) => ({ partition: index % 12, value })),
    );
    const records = await drain(open(topic), { maxRecords: 7 });
    expect(new Set(records.map(({ partition, offset }) => `${partition}/${offset}`)).size).toBe(360);
    expect(records).toHaveLength(360);
    const beforeAnyEnds = records.slice(
      0,
      records.findIndex(({ offset }) => offset === 29),
    );
    expect(new Set(beforeAnyEnds.map(({ partition }) => partition)).size).toBe(12);
  });

  test.each([1, 500])("goes on from the earliest, and says so, when offset %i is not in the log", async (offset) => {
    const topic = await newTopic();
    await kafka.produce(topic, valued(...numbered(5)));
    await kafka.deleteRecords(topic, 0, 3);
    const logger = { warn: vi.fn() };
    expect(texts(await drain(open(topic, { start: startAt(offset), logger })))).toEqual(["3", "4"]);
    expect(logger.warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining(`has no offset ${offset}`));
  });

  test.each([2, 4, 9])("starts again, and says so, when a topic of 4 records is made anew with %i", async (count) => {
    // Names this long take two bytes for their length.
    const topic = await kafka.createTopic(randomUUID().repeat(count === 4 ? 1 : 4));
    await kafka.produce(topic, valued(...numbered(4, 100)));
    const logger = { warn: vi.fn() };
    const reader = open(topic, { logger });
    await drain(reader);
    await kafka.deleteTopic(topic);
    await kafka.createTopic(topic);
    await kafka.produce(topic, valued(...numbered(count)));
    const seen = [];
    await eventually(async () => expect(seen.push(...texts(await reader.poll()))).toBeGreaterThanOrEqual(count));
    expect(seen).toEqual(numbered(count));
    expect(logger.warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining("deleted and made anew"));
  });

  test("never gives the old topic's records and the new one's in one poll", async () => {
    const topic = await newTopic();
    await kafka.produce(topic, valued(...numbered(200, 1000)));
    const logger = { warn: vi.fn() };
    const reader = open(topic, { logger });
    await reader.poll({ maxRecords: 1 });
    await kafka.deleteTopic(topic);
    await kafka.createTopic(topic);
    await kafka.produce(topic, valued("new"));
    await eventually(async () => {
      await reader.poll({ maxRecords: 0 });
      expect(logger.warn).toHaveBeenCalledOnce();
      expect(reader.lag).toBeDefined();
    });
    expect(texts(await reader.poll())).toEqual(numbered(199, 1001));
    expect(texts(await reader.poll())).toEqual(["new"]);
  });

  test("finds a partition that is added later", async () => {
    const topic = await newTopic();
    const reader = open(topic);
    await drain(reader);
    await kafka.addPartitions(topic, 2);
    await kafka.produce(topic, [{ partition: 1, value: "new" }]);
    client.forgetTopic(topic);
    expect(texts(await drain(reader))).toEqual(["new"]);
  });

  test("leaves a cut batch for the next fetch, and refuses a damaged one", async () => {
    const topic = await newTopic();
    await kafka.produce(topic, valued("one"));
    await kafka.produce(topic, valued("two"));
    const from = { topic, partition: 0, offset: 0 };
    const [{ data }] = (await client.requestAny(fetchRequest([from], 0), soon())).partitions;
    for (let length = 0; length <= data.length; length++) {
      const { records, nextOffset } = await decodeBatches(from, data.subarray(0, length), []);
      expect([records.length, nextOffset]).toEqual(Array(2).fill(Math.floor((2 * length) / data.length)));
    }
    data[data.indexOf("two")] ^= 1;
    await expect(decodeBatches(from, data, [])).rejects.toThrow(`${topic}/0/1 is corrupt`);
  });

  test("commits offsets that Java reads, and reads them back", async () => {
    const topic = await newTopic({ partitions: 2 });
    const call = { group: randomUUID(), ...soon() };
    const offsets = [{ topic, partition: 1, offset: 2 ** 40 }];
    await commitOffsets(client, offsets, call);
    expect(await kafka.committedOffsets(call.group, topic)).toEqual({ 1: 2 ** 40 });
    expect(await fetchCommitted(client, [{ topic, partition: 0 }, ...offsets], call)).toEqual(offsets);
  });

  test("a newer claim fences the one before, which cannot commit", async () => {
    const topic = await newTopic();
    const call = { group: randomUUID(), ...soon() };
    const older = await joinAsSoleMember(client, [topic], call);
    const newer = await joinAsSoleMember(client, [topic], call);
    await expect(older.commit([{ topic, partition: 0, offset: 1 }], call.deadline)).rejects.toThrow("took over");
    await older.release();
    await newer.commit([{ topic, partition: 0, offset: 2 }], call.deadline);
    await newer.release();
    expect([older.lost.aborted, newer.lost.aborted]).toEqual([true, false]);
    expect(await kafka.committedOffsets(call.group, topic)).toEqual({ 0: 2 });
  });

  test("a group with other consumers in it is refused", async () => {
    const topic = await newTopic();
    const call = { group: randomUUID(), ...soon() };
    const consumer = (await createKafkajs(client, call)).consumer({ groupId: call.group, maxWaitTimeInMs: 100 });
    await consumer.subscribe({ topic });
    await consumer.run({ eachBatch: async () => {} });
    await expect(joinAsSoleMember(client, [topic], call)).rejects.toThrow("Other consumers are in the group");
    await consumer.disconnect();
  });
});

describe.skipIf(noKafka)("on three brokers", () => {
  test("reads each record once and in order, and keeps its claim, while nodes fail", {
    timeout: 400_000,
  }, async (t) => {
    const kafka = await startKafka({ nodes: 3 });
    const client = createKafkaClient({ connection: kafka.connection() }, createRuntime());
    t.onTestFinished(() => Promise.all([client.close(), kafka.stop()]));
    const topic = await kafka.createTopic("events", { partitions: 3 });
    const claim = await joinAsSoleMember(client, [topic], { group: "g", ...soon() });
    const reader = new TopicReader(client, { topics: [topic], logger: console, patienceMs: 90_000 });
    const seen = [];
    async function round(from) {
      await kafka.produce(
        topic,
        numbered(30, from).map((value) => ({ partition: value % 3, value })),
      );
      while (seen.length < from + 30) seen.push(...(await reader.poll()));
      await claim.commit(reader.positions, soon().deadline);
    }

    await round(0);
    const coordinator = kafka.nodes[(await client.coordinator("group", "g", soon())).nodeId - 1];
    await coordinator.kill();
    await round(30);
    await coordinator.start();
    await round(60);

    for (const partition of [0, 1, 2]) {
      const expected = numbered(90).filter((value) => value % 3 === partition);
      expect(texts(seen.filter((record) => record.partition === partition))).toEqual(expected);
    }
    expect(await kafka.committedOffsets("g", topic)).toEqual({ 0: 30, 1: 30, 2: 30 });
    await claim.release();
  });
});
