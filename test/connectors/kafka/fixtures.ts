import { randomUUID } from "node:crypto";
import { expect, onTestFinished } from "vitest";
import { createRuntime } from "../../../shared/base/runtime.ts";
import { createKafkaClient } from "../../../shared/connectors/kafka/client/client.ts";
import { DEFAULT_PRODUCER_SETTINGS } from "../../../shared/connectors/kafka/produce/producer-settings.ts";
import { createKafkaSink } from "../../../shared/connectors/kafka/produce/sink.ts";
import { PackedOutputs } from "../../../shared/core/packed-outputs.ts";

export const within = (ms = 60_000) => ({ deadline: Date.now() + ms });
export const newName = () => `topic-${randomUUID().slice(0, 8)}`;

export function quietRuntime(env = {}) {
  const warnings = [];
  const logger = { info() {}, error() {}, warn: (_, fields) => warnings.push(fields?.reason) };
  return { ...createRuntime({ env, logger }), warnings };
}

/** A sink on its own client, which closes when the test ends. */
export function openSink(connection, { env, clientId, resumes, ...overrides } = {}) {
  const runtime = quietRuntime(env);
  const client = createKafkaClient({ connection, clientId }, runtime);
  onTestFinished(() => client.close());
  const settings = { ...DEFAULT_PRODUCER_SETTINGS, ...overrides };
  const sink = createKafkaSink({ client, settings, resumes }, runtime);
  const write = (records, options = {}) => sink.write(records, { ...within(), ...options });
  /** Packs `outputs`, which are all for one topic. */
  function writePacked(outputs, records = [], options = {}) {
    const packed = new PackedOutputs(outputs[0].topic);
    for (const output of outputs) packed.add(output.source, output);
    return sink.writePacked(packed, records, { ...within(), ...options });
  }
  return { client, settings, runtime, write, writePacked };
}

/** Records whose values start with their numbers, over 50 keys. */
export function numbered(topic, count, { from = 0, bytes = 0 } = {}) {
  return Array.from({ length: count }, (_, i) => ({
    topic,
    key: `user:${(from + i) % 50}`,
    value: Buffer.from(String(from + i).padEnd(bytes, " feature")),
  }));
}

function valuesByKey(records) {
  const values = {};
  for (const { key, value } of records) {
    values[String(key)] ??= [];
    values[String(key)].push(Buffer.from(value).toString("latin1"));
  }
  return values;
}

/** Kafka's Java consumer finds each of these once, in order for its key, and nothing else. */
export async function expectStored(kafka, topic, records) {
  const stored = await kafka.readTopic(topic);
  expect(stored.length).toBe(records.length);
  expect(valuesByKey(stored)).toEqual(valuesByKey(records));
}
