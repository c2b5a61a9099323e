import { messageOf, UsageError } from "../../../base/errors.ts";
import type { Runtime } from "../../../base/runtime.ts";
import type { OutputRecord } from "../../../core/records.ts";
import type { Sink, WriteOptions } from "../../../core/sink.ts";
import { cached } from "../client/cached.ts";
import { createKafkaClient, type KafkaAccess } from "../client/client.ts";
import { connectionFromEnv, KAFKA_CONNECTION_VARIABLE, type KafkaConnection } from "../client/connection-settings.ts";
import { ErrorCode, KafkaError } from "../client/errors.ts";
import { byDeadline, deadlineError, isDeadlineError } from "../client/retry.ts";
import { CODEC_NAMES } from "../codecs/load-codec.ts";
import { replacementFor } from "./oversized.ts";
import type { ProducerSettings } from "./producer-settings.ts";
import { BATCH_HEADER_BYTES, payloadBytes } from "./record-batch.ts";
import { createTurns } from "./write-turns.ts";

const RECORD_OVERHEAD_BYTES = 32;
const CONNECT_TIMEOUT_MS = 30_000;
const DISCONNECT_TIMEOUT_MS = 2000;

export interface ProducerMessage {
  key: Buffer | null;
  value: Buffer | null;
  /** A name that comes twice has a list. A null value becomes an empty one. */
  headers?: Record<string, Buffer | Buffer[]>;
}

export interface ProducerBatch {
  topic: string;
  messages: ProducerMessage[];
  /** -1 is all. */
  acks: number;
  /** Milliseconds. */
  timeout: number;
  /** Kafka's number for the codec: 0 none, 1 gzip, 2 snappy, 3 lz4. */
  compression: number;
}

/** The part of a kafkajs producer that a sink needs, so one of those will do. */
export interface Producer {
  connect?(): Promise<unknown>;
  /** Resolves once the messages are durable, those of a key in order. An error with `code` 10 means too large. */
  send(batch: ProducerBatch): Promise<unknown>;
  disconnect?(): Promise<unknown>;
}

export interface ProducerFactoryContext {
  readonly settings: ProducerSettings;
  /** The sink's cluster as it was configured, if it was. */
  readonly connection: KafkaConnection | undefined;
  /** Looks up the brokers and reads the secrets. kafkajs's `new Kafka()` takes the result as it is. */
  access(): Promise<KafkaAccess>;
}

/** Called at the first write, and again after any failure, because a producer that has failed may be unsafe. */
export type ProducerFactory = (context: ProducerFactoryContext) => Producer | Promise<Producer>;

export interface InjectedSinkOptions {
  readonly factory: ProducerFactory;
  readonly settings: ProducerSettings;
  /** The default is the one in the environment. */
  readonly connection?: KafkaConnection;
}

/** A sink on the user's own producer. Partitioning, retries and idempotence are that producer's. */
export function createInjectedSink(options: InjectedSinkOptions, runtime: Runtime): Sink {
  const { settings } = options;
  const producer = cached(() => openProducer(options, runtime));
  const batchBytes = new Map<string, number>();
  const inTurn = createTurns();
  let inUse: Promise<Producer> | undefined;

  async function discard(): Promise<void> {
    const leaving = inUse?.then((used) => used.disconnect?.());
    inUse = undefined;
    producer.forget();
    await leaving?.catch(() => {});
  }

  /** Returns false if the records were too large. */
  async function send(topic: string, records: readonly OutputRecord[], deadline: number): Promise<boolean> {
    const action = `write to the topic "${topic}"`;
    if (Date.now() >= deadline) throw deadlineError(action);
    try {
      inUse = producer.get();
      const sending = (await byDeadline(inUse, deadline, "connect the injected producer")).send({
        topic,
        messages: records.map(toMessage),
        acks: settings.acks === "all" ? -1 : settings.acks,
        timeout: Math.max(1, Math.min(settings.requestTimeoutMs, Math.floor(deadline - Date.now()))),
        compression: CODEC_NAMES.indexOf(settings.compression),
      });
      await byDeadline(Promise.resolve(sending), deadline, action);
      return true;
    } catch (error) {
      void discard();
      if (isTooLarge(error)) return false;
      if (error instanceof UsageError || isDeadlineError(error)) throw error;
      const message = `The injected producer cannot ${action}: ${messageOf(error)}`;
      throw new KafkaError("kafka-producer", message, { retriable: true, cause: error });
    }
  }

  async function writeTopic(topic: string, records: readonly OutputRecord[], write: WriteOptions, replacements = 0) {
    for (let done = 0; done < records.length; ) {
      const { batch, bytes } = takeBatch(records, done, batchBytes.get(topic) ?? settings.batchSize);
      const written = await send(topic, batch, write.deadline);
      if (!written && batch.length > 1) {
        batchBytes.set(topic, bytes >> 1);
        continue;
      }
      if (!written) {
        const replacement = replacementFor(batch[0] as OutputRecord, { topicLimit: undefined, replacements }, write);
        await writeTopic(replacement.topic, [replacement], write, replacements + 1);
      }
      done += batch.length;
    }
  }

  async function writeAll(records: readonly OutputRecord[], write: WriteOptions): Promise<void> {
    for (const topic of new Set(records.map((record) => record.topic))) {
      const own = records.filter((record) => record.topic === topic);
      await writeTopic(topic, own, write);
    }
  }

  return {
    async write(records, write) {
      if (records.length > 0) await inTurn(write.deadline, () => writeAll(records, write));
    },
    close: () => byDeadline(discard(), Date.now() + DISCONNECT_TIMEOUT_MS, "disconnect").catch(() => {}),
  };
}

async function openProducer(options: InjectedSinkOptions, runtime: Runtime): Promise<Producer> {
  const { factory, settings } = options;
  const configured = runtime.env[KAFKA_CONNECTION_VARIABLE] !== undefined;
  const connection = options.connection ?? (configured ? connectionFromEnv(runtime.env) : undefined);
  const client = createKafkaClient({ connection, clientId: settings.clientId }, runtime);
  const access = () => client.access({ deadline: Date.now() + CONNECT_TIMEOUT_MS });
  const producer = await factory({ settings, connection, access });
  if (typeof producer?.send !== "function") {
    throw new UsageError("producer-factory", "sink.producerFactory must return an object with a send method.");
  }
  try {
    await producer.connect?.();
  } catch (error) {
    await Promise.allSettled([producer.disconnect?.()]);
    throw error;
  }
  return producer;
}

function takeBatch(records: readonly OutputRecord[], start: number, room: number) {
  let bytes = BATCH_HEADER_BYTES;
  let end = start;
  for (; end < records.length; end++) {
    const more = payloadBytes(records[end] as OutputRecord) + RECORD_OVERHEAD_BYTES;
    if (end > start && bytes + more > room) break;
    bytes += more;
  }
  return { batch: records.slice(start, end), bytes };
}

function isTooLarge(error: unknown): boolean {
  const { code, cause } = (error ?? {}) as { code?: unknown; cause?: { code?: unknown } };
  return [code, cause?.code].some((c) => c === ErrorCode.messageTooLarge || c === ErrorCode.recordListTooLarge);
}

// kafkajs corrupts a Uint8Array that is not a Buffer.
const toBuffer = (bytes: Uint8Array) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

function toMessage({ key, value, headers }: OutputRecord): ProducerMessage {
  const message = {
    key: typeof key === "string" ? Buffer.from(key) : key && toBuffer(key),
    value: value && toBuffer(value),
  };
  if (!headers?.length) return message;
  const byName = new Map<string, Buffer | Buffer[]>();
  for (const { name, value } of headers) {
    const bytes = value ? toBuffer(value) : Buffer.alloc(0);
    const earlier = byName.get(name);
    byName.set(name, earlier ? [earlier, bytes].flat() : bytes);
  }
  return { ...message, headers: Object.fromEntries(byName) };
}
