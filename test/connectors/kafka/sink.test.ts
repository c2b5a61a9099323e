import { execFile, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { promisify } from "node:util";
import kafkajs from "kafkajs";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { brokerError } from "../../../shared/connectors/kafka/client/errors.ts";
import { kafkajsRequest } from "../../../shared/connectors/kafka/client/kafkajs-internals.ts";
import { retrying } from "../../../shared/connectors/kafka/client/retry.ts";
import {
  createTopics,
  describeTopic,
  describeTopicConfig,
  listTopics,
} from "../../../shared/connectors/kafka/client/topics.ts";
import { CODEC_NAMES } from "../../../shared/connectors/kafka/codecs/load-codec.ts";
import { byTopic, int16, int32, int64 } from "../../../shared/connectors/kafka/consume/protocol-fields.ts";
import { partitionForKey } from "../../../shared/connectors/kafka/produce/partitioner.ts";
import { createInjectedSink } from "../../../shared/connectors/kafka/produce/producer-factory.ts";
import { DEFAULT_PRODUCER_SETTINGS } from "../../../shared/connectors/kafka/produce/producer-settings.ts";
import { createKafkaSink } from "../../../shared/connectors/kafka/produce/sink.ts";
import { noKafka, startKafka } from "../../support/kafka.ts";
import { createKafkajs } from "../../support/kafkajs-client.ts";
import { Api, startProxy } from "../../support/tcp-proxy.ts";
import { expectStored, newName, numbered, openSink, quietRuntime, within } from "./fixtures.ts";

const hasKcat = spawnSync("kcat", ["-V"]).status === 0;

describe.skipIf(noKafka)("on a real broker", () => {
  let kafka = null;
  let proxy = null;
  beforeAll(async () => {
    proxy = await startProxy();
    kafka = await startKafka({
      advertisedPorts: [proxy.port],
      properties: {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "allow.everyone.if.no.acl.found": true,
      },
    });
    proxy.forwardTo(kafka.nodes[0].ports.proxied);
  });
  afterAll(() => Promise.all([kafka?.stop(), proxy?.stop()]));

  const newTopic = (options = {}) => kafka.createTopic(newName(), { partitions: 3, ...options });
  const limitedTo = (bytes) => newTopic({ config: { "max.message.bytes": String(bytes) } });
  const direct = (settings = {}) => openSink(kafka.connection(), settings);
  const proxied = (settings = {}) => {
    onTestFinished(() => Object.assign(proxy, { intercept: undefined, refusing: false }));
    return openSink(kafka.connection("proxied"), settings);
  };

  async function withAdmin(work) {
    const admin = (await createKafkajs(direct().client, within())).admin();
    await admin.connect();
    await work(admin).finally(() => admin.disconnect());
  }

  /** Leaves everyone only these rights on the topic. */
  async function allowOnly(topic, ...operations) {
    const acl = operations.map((name) => ({
      resourceType: kafkajs.AclResourceTypes.TOPIC,
      resourceName: topic,
      resourcePatternType: kafkajs.ResourcePatternTypes.LITERAL,
      principal: "User:*",
      host: "*",
      operation: kafkajs.AclOperationTypes[name],
      permissionType: kafkajs.AclPermissionTypes.ALLOW,
    }));
    await withAdmin((admin) => admin.createAcls({ acl }));
    const { client } = direct();
    const refusal = () => describeTopicConfig(client, topic, [], within()).catch((error) => error.errorCode);
    await expect.poll(refusal, { timeout: 30_000 }).toBe(29);
    return topic;
  }

  describe("the sink", () => {
    test("puts 1,000 keys in the partitions that the Java producer does", async () => {
      const stems = ["user:", "usuário:", "用户:", "🍦|", "\u0000ÿ", "x".repeat(300)];
      const keys = Array.from({ length: 997 }, (_, i) =>
        i % 7 === 6 ? Buffer.from([i >> 8, i, 0xff, 0x80, 0xfe].slice(0, 2 + (i % 4))) : `${stems[i % 7]}${i * 37}`,
      ).concat("", "a", "é");
      const [ours, theirs] = await Promise.all([newTopic({ partitions: 13 }), newTopic({ partitions: 13 })]);
      const records = keys.map((key, i) => ({ topic: ours, key, value: Buffer.from(String(i)) }));
      await Promise.all([direct().write(records), kafka.produce(theirs, records)]);
      const partitionsIn = async (topic) =>
        (await kafka.readTopic(topic)).sort((a, b) => a.value - b.value).map((record) => record.partition);
      const java = await partitionsIn(theirs);
      expect([java.length, new Set(java).size]).toEqual([1000, 13]);
      expect(await partitionsIn(ours)).toEqual(java);
      expect(keys.map((key) => partitionForKey(key, 13))).toEqual(java);
    });

    test.each(["none", "gzip", "snappy", "lz4"])("writes %s that Java and librdkafka read", async (compression) => {
      const topic = await newTopic({ partitions: 1 });
      const records = numbered(topic, 3000, { bytes: 300 });
      records.push({ topic, key: "noise", value: Buffer.from(randomBytes(100_000).toString("base64")) });
      const codecs = new Set();
      const { write } = proxied({ compression });
      proxy.intercept = ({ apiKey, body }) => {
        if (apiKey === Api.produce) codecs.add(CODEC_NAMES[body[body.indexOf(topic) + topic.length + 12 + 22] & 7]);
      };
      await write(records);
      expect([...codecs]).toEqual([compression]);
      await expectStored(kafka, topic, records);
      if (!hasKcat) return;
      const args = ["-C", "-b", kafka.bootstrap, "-t", topic, "-e", "-q", "-X", "check.crcs=true"];
      const { stdout } = await promisify(execFile)("kcat", args, { maxBuffer: 1 << 24 });
      expect(stdout === records.map(({ value }) => `${value}\n`).join("")).toBe(true);
    });

    test("gives the records of one write one timestamp, however many requests they take", async () => {
      const topic = await newTopic({ partitions: 1 });
      await direct({ batchSize: 200 }).write(numbered(topic, 200));
      expect(new Set((await kafka.readTopic(topic)).map(({ timestamp }) => timestamp)).size).toBe(1);
    });

    test("keeps null and empty keys, values and headers apart", async () => {
      const topic = await newTopic({ partitions: 1 });
      const headers = [
        { name: "naïve", value: Buffer.from([0, 255]) },
        { name: "naïve", value: null },
        { name: "", value: Buffer.alloc(0) },
      ];
      await direct().write([
        { topic, key: null, value: null, headers },
        { topic, key: "", value: new Uint8Array() },
        { topic, key: new Uint8Array([9, 1, 2]).subarray(1), value: new Uint8Array([9, 3]).subarray(1) },
      ]);
      expect(await kafka.readTopic(topic)).toMatchObject([
        { key: null, value: null, headers },
        { key: Buffer.alloc(0), value: Buffer.alloc(0), headers: [] },
        { key: Buffer.from([1, 2]), value: Buffer.from([3]) },
      ]);
    });

    test("sends keyless records after their source partition", async () => {
      const topic = await newTopic();
      const keyless = (partition) => ({ topic, key: null, value: Buffer.from(`${partition}`), source: { partition } });
      await direct().write([0, 4, 2, 4, 3].map(keyless));
      const stored = (await kafka.readTopic(topic)).map(({ partition, value }) => `${partition}:${value}`);
      expect(stored).toEqual(["0:0", "0:3", "1:4", "1:4", "2:2"]);
    });

    test.each([1, 0])("writes with acks %s", async (acks) => {
      const topic = await newTopic();
      const records = numbered(topic, 500);
      await direct({ acks, idempotent: false, batchSize: 1000 }).write(records);
      await expect.poll(async () => (await kafka.readTopic(topic)).length, { timeout: 30_000 }).toBe(500);
      await expectStored(kafka, topic, records);
    });

    test("keeps the order of writes that overlap", async () => {
      const topic = await newTopic();
      const { write } = direct({ batchSize: 500 });
      const shares = [0, 200, 400].map((from) => numbered(topic, 200, { from }));
      await Promise.all(shares.map((share) => write(share)));
      await expectStored(kafka, topic, shares.flat());
    });

    test("names a missing topic, writes nothing, and finds the topic once it is there", async () => {
      const [present, missing] = [await newTopic(), newName()];
      const records = [...numbered(present, 5), ...numbered(missing, 5)];
      const { write } = direct();
      await expect(write(records)).rejects.toThrow(`The topic "${missing}" does not exist. Create it`);
      await kafka.createTopic(missing);
      await write(records);
      await expectStored(kafka, present, records.slice(0, 5));
    });

    test("goes on after its topic is deleted and made again", async () => {
      const topic = await newTopic();
      const { write } = direct();
      await write(numbered(topic, 100));
      await kafka.deleteTopic(topic);
      await kafka.createTopic(topic, { partitions: 3 });
      await write(numbered(topic, 100, { from: 100 }));
      await expectStored(kafka, topic, numbered(topic, 100, { from: 100 }));
    });

    test("says which topic it may not write", async () => {
      const topic = await allowOnly(await newTopic(), "DESCRIBE");
      await expect(direct().write(numbered(topic, 1))).rejects.toThrow(new RegExp(`${topic}.*AUTHORIZATION.*Grant`));
    });

    test("writes in a transaction when given its sequencer", async () => {
      const topic = await newTopic({ partitions: 1 });
      const { client, settings, runtime } = direct();
      const transactionalId = newName();
      const call = (api, fields) =>
        retrying(api, within().deadline, async () => {
          const coordinator = await client.coordinator("transaction", transactionalId, within());
          const reply = await client.request(
            coordinator,
            kafkajsRequest(api, { transactionalId, ...fields }),
            within(),
          );
          const errorCode = reply.errorCode ?? reply.errors[0].partitionErrors[0].errorCode;
          if (errorCode) throw brokerError(errorCode, api);
          return reply;
        });
      const producer = await call("InitProducerId", { transactionTimeout: 60_000 });
      const stamp = { producerId: BigInt(producer.producerId), epoch: producer.producerEpoch, transactional: true };
      let sequence = 0;
      const sequencer = {
        transactionalId,
        prepare: () => call("AddPartitionsToTxn", { ...producer, topics: [{ topic, partitions: [0] }] }),
        stamp: () => ({ ...stamp, sequence }),
        advance(_, count) {
          sequence += count;
        },
        restart: () => false,
      };
      const records = numbered(topic, 100);
      const sink = createKafkaSink({ client, settings: { ...settings, batchSize: 500 }, sequencer }, runtime);
      await sink.write(records, within());
      expect(await kafka.readTopic(topic)).toEqual([]);
      await call("EndTxn", { ...producer, transactionResult: true });
      await expect.poll(async () => (await kafka.readTopic(topic)).length, { timeout: 30_000 }).toBe(100);
    });
  });

  describe("size limits", () => {
    test("6 MB go to one partition with the default limit, whatever the batch size", async () => {
      const topic = await newTopic({ partitions: 1 });
      const records = numbered(topic, 6000, { bytes: 1000 });
      await direct({ batchSize: 16 << 20 }).write(records);
      await expectStored(kafka, topic, records);
    });

    describe.each([
      ["that it can read", (topic) => topic],
      ["that it may not read", (topic) => allowOnly(topic, "READ", "WRITE")],
    ])("with a limit %s", (_, restrict) => {
      test.each(["none", "lz4"])("splits %s batches and keeps each key's order", async (compression) => {
        const topic = await restrict(await limitedTo(3000));
        const records = numbered(topic, 1500, { bytes: 100 });
        await direct({ compression }).write(records);
        await expectStored(kafka, topic, records);
      });

      test("puts a replacement in the place of an oversized record, or in another topic", async () => {
        const [topic, other] = [await restrict(await limitedTo(3000)), await newTopic()];
        const records = numbered(topic, 300, { bytes: 100 });
        const huge = (at) => ({ ...records[at], value: randomBytes(20_000) });
        const [cut, moved] = [huge(100), huge(200)];
        let last = null;
        const replaceOversized = (record, maxBytes) => {
          if (record === moved) return { ...moved, topic: other };
          last = { ...record, value: record.value.subarray(0, maxBytes - record.key.length) };
          return last;
        };
        await direct().write(records.with(100, cut).with(200, moved), { replaceOversized });
        expect(last.value.length).toBeGreaterThan(1400);
        await expectStored(kafka, topic, records.with(100, last).toSpliced(200, 1));
        await expectStored(kafka, other, [moved]);
      });

      test("writes packed outputs as it writes records, and before those", async () => {
        const topic = await restrict(await limitedTo(3000));
        const sized = (record, at) => ({ ...record, key: `${record.key}é`, value: randomBytes(at) });
        const records = numbered(topic, 700).map(sized);
        const huge = { ...records[100], value: randomBytes(20_000) };
        const replaceOversized = (record) => ({ ...record, value: records[100].value });
        await direct().writePacked(records.slice(0, 600).with(100, huge), records.slice(600), { replaceOversized });
        await expectStored(kafka, topic, records);
        for (const { key, partition } of await kafka.readTopic(topic)) expect(partition).toBe(partitionForKey(key, 3));
      });

      test("fails on an oversized record that is not replaced, or replaced by itself", async () => {
        const topic = await restrict(await limitedTo(3000));
        const records = [
          { topic, key: "k", value: randomBytes(5000), source: { topic: "in", partition: 1, offset: 7 } },
        ];
        const message = new RegExp(`5001 bytes from in/1/7 .*"${topic}".*max.message.bytes`);
        await expect(direct().write(records)).rejects.toThrow(message);
        await expect(direct().write(records, { replaceOversized: (same) => same })).rejects.toThrow(message);
      });

      test("takes a record that fits to the byte, or only once it is compressed", async () => {
        const topic = await restrict(await limitedTo(3000));
        const fitting = { topic, key: "k", value: Buffer.alloc(3000 - 71, "a") };
        const compressible = { topic, key: "k", value: Buffer.alloc(50_000, "b") };
        await direct().write([fitting]);
        await direct({ compression: "gzip" }).write([compressible]);
        await expect(direct().write([{ ...fitting, key: "kk" }])).rejects.toMatchObject({ code: "kafka-too-large" });
        await expectStored(kafka, topic, [fitting, compressible]);
      });
    });

    test("follows a limit that is lowered, then raised", async () => {
      const topic = await limitedTo(100_000);
      const { client, write } = direct();
      const setLimit = async (value) => {
        const configEntries = [{ name: "max.message.bytes", value }];
        await withAdmin((admin) => admin.alterConfigs({ resources: [{ type: 2, name: topic, configEntries }] }));
        const read = async () => (await describeTopicConfig(client, topic, [], within())).get("max.message.bytes");
        await expect.poll(read, { timeout: 30_000 }).toBe(value);
      };
      const shares = [100, 100, 10_000].map((bytes, i) => numbered(topic, 200, { from: 200 * i, bytes }));
      await write(shares[0]);
      await setLimit("2000");
      await write(shares[1]);
      await setLimit("100000");
      await write(shares[2]);
      await expectStored(kafka, topic, shares.flat());
    });
  });

  describe("faults", () => {
    const FAULTS = ["cut-request", "cut-reply", "silence-request", "silence-reply"];

    test.each(FAULTS)("%s loses and repeats nothing", async (fault) => {
      const topic = await newTopic();
      const records = numbered(topic, 600);
      const { write, runtime } = proxied({ batchSize: 1000 });
      const unused = proxy.inject(Api.produce, undefined, fault);
      await write(records);
      expect([unused, runtime.warnings.length > 0]).toEqual([[], true]);
      await expectStored(kafka, topic, records);
    });

    test("without idempotence, a lost acknowledgement does repeat records", async () => {
      const topic = await newTopic();
      const { write } = proxied({ idempotent: false });
      proxy.inject(Api.produce, "cut-reply");
      await write(numbered(topic, 100));
      expect((await kafka.readTopic(topic)).length).toBe(200);
    });

    test("a cut at every third request of any kind loses and repeats nothing", async () => {
      const topic = await limitedTo(2000);
      const records = numbered(topic, 2000, { bytes: 30 });
      const { write } = proxied({ retryBackoffMs: 1 });
      let requests = 0;
      proxy.intercept = ({ apiKey }) =>
        apiKey !== Api.apiVersions && ++requests % 3 === 0 ? FAULTS[requests % 2] : undefined;
      for (let at = 0; at < records.length; at += 500) await write(records.slice(at, at + 500));
      expect(requests).toBeGreaterThan(30);
      await expectStored(kafka, topic, records);
    });

    test("after a write fails with its batch stored, a batch of the same size is not taken for a repeat", async () => {
      const topic = await newTopic({ partitions: 1 });
      const { write } = proxied({ retries: 1 });
      proxy.inject(Api.produce, "cut-reply", "cut-reply");
      await expect(write(numbered(topic, 10))).rejects.toThrow("after 1 retries");
      await write(numbered(topic, 10, { from: 10 }));
      await expectStored(kafka, topic, numbered(topic, 20));
    });

    test("after a write fails with its one send unanswered, the next batch is not taken for a repeat", async () => {
      const topic = await newTopic({ partitions: 1 });
      const { write } = proxied({ retries: 0 });
      proxy.inject(Api.produce, "cut-reply");
      await expect(write(numbered(topic, 10))).rejects.toThrow("after 0 retries");
      await write(numbered(topic, 10, { from: 10 }));
      await expectStored(kafka, topic, numbered(topic, 20));
    });

    test("after a stored batch's resend is refused as too large, the batches in its place are not taken for repeats", async () => {
      const topic = await newTopic({ partitions: 1 });
      const records = numbered(topic, 20);
      const offsets = [int64(-1), int64(-1), int64(-1)];
      const tooLarge = [byTopic([{ topic, partition: 0 }], () => [int16(10), offsets]), int32(0)];
      const { write } = proxied();
      const unused = proxy.inject(Api.produce, "cut-reply", Buffer.concat(tooLarge.flat(9)));
      const seen = [];
      const { intercept } = proxy;
      proxy.intercept = (request) => {
        // The producer's epoch is at this place in the request's one batch.
        if (request.apiKey === Api.produce)
          seen.push(request.body.readInt16BE(request.body.indexOf(topic) + topic.length + 12 + 51));
        return intercept(request);
      };
      await write(records);
      expect([unused, seen.slice(0, 3)]).toEqual([[], [0, 0, 1]]);
      await expectStored(kafka, topic, [...records, ...records]);
    });

    test("a batch that arrives after its write has failed cannot overwrite newer values", async () => {
      const topic = await newTopic({ partitions: 1 });
      const [first, stale, fresh] = [0, 50, 100].map((from) => numbered(topic, 10, { from }));
      const { write } = proxied({ retries: 0, requestTimeoutMs: 1000 });
      await write(first);
      let deliver = null;
      proxy.inject(Api.produce, new Promise((resolve) => (deliver = resolve)));
      await expect(write(stale)).rejects.toThrow("said nothing");
      await write(fresh);
      deliver();
      await expectStored(kafka, topic, [...first, ...fresh]);
    });

    test.each([0, 3200])("sockets that died silently %d ms ago cost the next write seconds", async (idleMs) => {
      const topic = await newTopic();
      const { write } = proxied();
      await write(numbered(topic, 100));
      proxy.silence();
      await new Promise((resolve) => setTimeout(resolve, idleMs));
      await write(numbered(topic, 100, { from: 100 }), within(8000));
      await expectStored(kafka, topic, numbered(topic, 200));
    });

    test.each([{}, { retries: 0 }, { idempotent: false }])(
      "a slow broker gets the write once, with %j",
      async (settings) => {
        const topic = await newTopic();
        const { write } = proxied(settings);
        proxy.intercept = ({ apiKey }) =>
          apiKey === Api.produce ? new Promise((done) => setTimeout(done, 2500)) : undefined;
        await write(numbered(topic, 100));
        await expectStored(kafka, topic, numbered(topic, 100));
      },
    );

    test.each(["apiVersions", "metadata", "initProducerId", "produce"])(
      "fails by the deadline when %s is never answered, and recovers",
      async (api) => {
        const topic = await newTopic();
        const { write } = proxied();
        proxy.intercept = ({ apiKey }) => (apiKey === Api[api] ? "silence-request" : undefined);
        const order = [];
        const late = setTimeout(() => order.push("late"), 1500);
        const writes = [write(numbered(topic, 5), within(500)), write(numbered(topic, 5), within(200))];
        for (const { reason } of await Promise.allSettled(writes)) order.push(reason.code);
        clearTimeout(late);
        expect(order).toEqual(["kafka-deadline", "kafka-deadline"]);
        proxy.intercept = undefined;
        await write(numbered(topic, 5));
        await expectStored(kafka, topic, numbered(topic, 5));
      },
    );

    test("a deadline's error gives the last fault", async () => {
      const { write } = proxied();
      proxy.refusing = true;
      await expect(write(numbered("any", 1), within(1000))).rejects.toThrow(
        new RegExp(`before the deadline.*127.0.0.1:${proxy.port}`),
      );
    });
  });

  describe("the client", () => {
    test("connects only when used, and shares one connection for writes and one for the rest", async () => {
      const topic = await newTopic();
      const before = proxy.accepted;
      const { client, settings, runtime, write } = proxied();
      await write([]);
      expect(proxy.accepted).toBe(before);
      const second = createKafkaSink({ client, settings }, runtime);
      await Promise.all([
        write(numbered(topic, 9)),
        second.write(numbered(topic, 9), within()),
        listTopics(client, within()),
      ]);
      expect(proxy.accepted).toBe(before + 2);
      await client.close();
      await expect(write(numbered(topic, 1))).rejects.toMatchObject({ code: "kafka-closed" });
      await expect.poll(proxy.open, { timeout: 30_000 }).toBe(0);
    });

    test("passes over a bootstrap broker that is down", async () => {
      onTestFinished(() => Object.assign(proxy, { refusing: false }));
      proxy.refusing = true;
      const connection = { brokers: [...kafka.brokersOf("proxied"), ...kafka.brokers] };
      for (let i = 0; i < 8; i++) {
        expect((await openSink(connection).client.metadata([], within())).brokers).toHaveLength(1);
      }
    });

    test("lists, describes and creates topics", async () => {
      const { client } = direct();
      const name = newName();
      const topics = [{ name, partitions: 4, config: { "retention.ms": "123456789" } }];
      expect(await describeTopic(client, name, within())).toBeUndefined();
      expect(await createTopics(client, topics, within())).toEqual([name]);
      expect(await createTopics(client, topics, within())).toEqual([]);
      expect(await describeTopic(client, name, within())).toEqual({ name, partitions: 4, replicationFactor: 1 });
      expect([...(await describeTopicConfig(client, name, ["retention.ms"], within()))]).toEqual([
        ["retention.ms", "123456789"],
      ]);
      expect(await listTopics(client, within())).toContain(name);
      expect((await client.metadata([], within())).topics).toEqual([]);
      await expect(createTopics(client, [{ name: "a b" }], within())).rejects.toThrow(/"a b".*letters, digits/);
    });
  });

  test("an injected kafkajs producer gets batches that fit, and oversized records are replaced", async () => {
    const [topic, other] = [await limitedTo(20_000), await newTopic()];
    const factory = async ({ access }) =>
      new kafkajs.Kafka({ ...(await access()), logLevel: 0 }).producer({
        createPartitioner: kafkajs.Partitioners.DefaultPartitioner,
      });
    const runtime = quietRuntime({ FEATUREPIPE_KAFKA: JSON.stringify(kafka.connection()) });
    const sink = createInjectedSink({ factory, settings: DEFAULT_PRODUCER_SETTINGS }, runtime);
    onTestFinished(() => sink.close());
    const records = numbered(topic, 300, { bytes: 200 }).map((record) => ({ ...record, key: "one" }));
    const huge = { topic, key: "one", value: new Uint8Array(randomBytes(30_000)) };
    const replaceOversized = (record) => ({ ...record, topic: other });
    await sink.write(records.toSpliced(150, 0, huge), { ...within(), replaceOversized });
    await expectStored(kafka, topic, records);
    await expectStored(kafka, other, [huge]);
  });
});
