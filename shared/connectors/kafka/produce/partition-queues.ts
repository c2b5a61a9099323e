import { shortLived } from "../../../base/short-lived.ts";
import type { PackedOutputs } from "../../../core/packed-outputs.ts";
import type { OutputRecord } from "../../../core/records.ts";
import type { WriteOptions } from "../../../core/sink.ts";
import type { BufferPool } from "../client/buffer-pool.ts";
import type { KafkaClient } from "../client/client.ts";
import type { Codec } from "../codecs/codec.ts";
import { NO_COMPRESSION } from "../codecs/load-codec.ts";
import { replacementFor } from "./oversized.ts";
import { murmur2, partitionForHash, partitionWithoutKey } from "./partitioner.ts";
import type { TopicPartition } from "./produce-request.ts";
import {
  BATCH_HEADER_BYTES,
  type BatchItem,
  bodyBytesOf,
  encodeBatch,
  encodedBytes,
  NO_STAMP,
  type SizedRecord,
  type Stamp,
} from "./record-batch.ts";
import type { TopicLimit, TopicLimits } from "./topic-limits.ts";

/** A record of featurepipe's own, which names its partition. Its topic is never created on use, nor is it replaced. */
export interface PinnedRecord extends OutputRecord {
  readonly toPartition: number;
}

const isPinned = (record: OutputRecord): record is PinnedRecord => "toPartition" in record;

interface QueuedRecord extends SizedRecord {
  readonly replacements: number;
}

const Queued = shortLived<QueuedRecord, [OutputRecord, number, number]>(function (record, keyBytes, replacements) {
  this.record = record;
  this.keyBytes = keyBytes;
  this.bodyBytes = bodyBytesOf(record, keyBytes);
  this.replacements = replacements;
});

/** Encoded once, so that every retry sends the same bytes under the same sequence. */
export interface Batch extends TopicPartition {
  readonly bytes: Buffer;
  readonly count: number;
  readonly uncompressedBytes: number;
  /** How often it may have reached a broker. */
  sends: number;
}

export interface PartitionQueue extends TopicPartition {
  readonly limit: TopicLimit;
  /** A number is the index of a packed output. */
  readonly records: (QueuedRecord | number)[];
  /** How many of the records are written. */
  done: number;
  /** The records that follow those, once they are encoded. */
  batch: Batch | undefined;
}

interface Destination {
  readonly limit: TopicLimit;
  readonly queues: readonly PartitionQueue[];
}

export interface QueueContext {
  readonly client: KafkaClient;
  readonly limits: TopicLimits;
  readonly codec: Codec;
  readonly batchSize: number;
  readonly memory: BufferPool;
}

/** The records of one write, in order for each partition, and their division into batches that fit. */
export class PartitionQueues {
  readonly #context: QueueContext;
  readonly #options: WriteOptions;
  readonly #packed: PackedOutputs | undefined;
  readonly #destinations = new Map<string, Destination>();
  readonly #startedAt = Date.now();
  readonly #keyBuffer = new Uint8Array(256);

  constructor(context: QueueContext, options: WriteOptions, packed?: PackedOutputs) {
    this.#context = context;
    this.#options = options;
    this.#packed = packed;
  }

  /** Queues the packed outputs, if the write has any. */
  async addPacked(): Promise<void> {
    const packed = this.#packed;
    if (!packed?.count) return;
    const destination = await this.#open(packed.topic, true);
    for (let at = enqueuePacked(packed, 0, destination); at < packed.count; ) {
      await this.#addWithCare(packed.unpack(at), 0);
      at = enqueuePacked(packed, at + 1, destination);
    }
  }

  async add(records: readonly OutputRecord[], replacements = 0): Promise<void> {
    for (let at = this.#addPlain(records, 0, replacements); at < records.length; ) {
      await this.#addWithCare(records[at] as OutputRecord, replacements);
      at = this.#addPlain(records, at + 1, replacements);
    }
  }

  unfinished(): PartitionQueue[] {
    return [...this.#destinations.values()].flatMap(({ queues }) => queues.filter((q) => q.done < q.records.length));
  }

  /** The records that the brokers have acknowledged. */
  stored(): OutputRecord[] {
    const queues = [...this.#destinations.values()].flatMap((destination) => destination.queues);
    return queues.flatMap(({ records, done }) => records.slice(0, done).map((item) => this.#recordOf(item)));
  }

  nextBatch({ topic, partition, limit, records, done }: PartitionQueue, stamp: Stamp): Batch {
    const room = Math.min(this.#context.batchSize, limit.maxBytes, limit.guessBytes);
    let size = BATCH_HEADER_BYTES;
    let count = 0;
    for (; done + count < records.length; count++) {
      const more = encodedBytes(records[done + count] as BatchItem, count, this.#packed);
      if (count > 0 && size + more > room) break;
      size += more;
    }
    const bytes = this.#encode(records.slice(done, done + count), stamp, limit);
    return { topic, partition, bytes, count, uncompressedBytes: size, sends: 0 };
  }

  /** The broker has stored the queue's batch. */
  finish(queue: PartitionQueue, batch: Batch): void {
    queue.done += batch.count;
    queue.batch = undefined;
    // After a retry, the socket of an earlier attempt may still hold the bytes.
    if (batch.sends === 1) this.#context.memory.giveBack(batch.bytes);
  }

  /** The broker found this batch too large. The queue's next will be smaller. */
  async shrink(queue: PartitionQueue, batch: Batch): Promise<void> {
    const limit = await this.#freshLimit(queue.topic);
    const explained = batch.bytes.length > limit.maxBytes;
    if (batch.count > 1) {
      if (!explained) limit.guessBytes = Math.min(limit.guessBytes, batch.uncompressedBytes >> 1);
      return;
    }
    const [item] = queue.records.splice(queue.done, 1) as [QueuedRecord | number];
    const [record, replacements] = [this.#recordOf(item), typeof item === "number" ? 0 : item.replacements];
    const topicLimit = explained ? limit.maxBytes : undefined;
    const later = queue.records.splice(queue.done);
    await this.add([this.#replace(record, topicLimit, replacements)], replacements + 1);
    for (const queued of later) queue.records.push(queued);
  }

  #recordOf(item: BatchItem): OutputRecord {
    return typeof item === "number" ? (this.#packed as PackedOutputs).unpack(item) : item.record;
  }

  /** The hot path. It stops at, and returns the index of, the first record that needs metadata from a broker. */
  #addPlain(records: readonly OutputRecord[], start: number, replacements: number): number {
    let topic: string | undefined;
    let destination: Destination | undefined;
    for (let at = start; at < records.length; at++) {
      const record = records[at] as OutputRecord;
      if (record.topic !== topic) {
        topic = record.topic;
        destination = this.#destinations.get(topic);
      }
      if (!destination || !this.#enqueue(record, destination, replacements, destination.limit.maxBytes)) return at;
    }
    return records.length;
  }

  async #addWithCare(record: OutputRecord, replacements: number): Promise<void> {
    const destination = this.#destinations.get(record.topic) ?? (await this.#open(record.topic, !isPinned(record)));
    if (this.#enqueue(record, destination, replacements, destination.limit.maxBytes)) return;
    // The limit may have been raised since it was read, and the record may fit once it is compressed.
    const limit = await this.#freshLimit(record.topic);
    const keyBytes = record.key === null ? -1 : Buffer.byteLength(record.key);
    const alone = this.#encode([{ record, keyBytes, bodyBytes: bodyBytesOf(record, keyBytes) }], NO_STAMP, limit);
    if (alone.length <= limit.maxBytes) {
      this.#enqueue(record, destination, replacements, Number.POSITIVE_INFINITY);
    } else {
      await this.add([this.#replace(record, limit.maxBytes, replacements)], replacements + 1);
    }
  }

  #replace(record: OutputRecord, topicLimit: number | undefined, replacements: number): OutputRecord {
    const options = isPinned(record) ? { deadline: this.#options.deadline } : this.#options;
    return replacementFor(record, { topicLimit, replacements }, options);
  }

  /** Queues the record unless a batch of it alone would be over `maxBytes`. */
  #enqueue(record: OutputRecord, { queues }: Destination, replacements: number, maxBytes: number): boolean {
    const { key } = record;
    let keyBytes = -1;
    let partition: number;
    if (key === null) {
      partition = partitionWithoutKey(record, queues.length);
    } else {
      const bytes = typeof key === "string" ? this.#utf8(key) : key;
      keyBytes = bytes === this.#keyBuffer ? key.length : bytes.length;
      partition = partitionForHash(murmur2(bytes, 0, keyBytes), queues.length);
    }
    if (isPinned(record)) partition = record.toPartition;
    const queued = new Queued(record, keyBytes, replacements);
    if (BATCH_HEADER_BYTES + encodedBytes(queued, 0) > maxBytes) return false;
    (queues[partition] as PartitionQueue).records.push(queued);
    return true;
  }

  /** Short ASCII, the usual key, goes into the start of a buffer that is used again. */
  #utf8(text: string): Uint8Array {
    const buffer = this.#keyBuffer;
    if (text.length > buffer.length) return Buffer.from(text);
    for (let i = 0; i < text.length; i++) {
      const code = text.charCodeAt(i);
      if (code > 0x7f) return Buffer.from(text);
      buffer[i] = code;
    }
    return buffer;
  }

  #encode(records: readonly BatchItem[], stamp: Stamp, limit: TopicLimit): Buffer {
    // One time for the whole write, however slow, since replay takes a later time than a dead letter's for a newer event.
    const timestamp = this.#startedAt;
    const options = {
      stamp,
      codec: this.#context.codec,
      memory: this.#context.memory,
      packed: this.#packed,
      timestamp,
    };
    const bytes = encodeBatch(records, options);
    // Compression makes random bytes a little larger, which must not push them over the limit.
    if (bytes.length <= limit.maxBytes || options.codec === NO_COMPRESSION) return bytes;
    return encodeBatch(records, { ...options, codec: NO_COMPRESSION });
  }

  /** The number of partitions is fixed here for the whole write, so that a key cannot change partition within it. */
  async #open(topic: string, autoCreate: boolean): Promise<Destination> {
    const { deadline } = this.#options;
    const { leaders } = await this.#context.client.topic(topic, { deadline, autoCreate });
    const limit = await this.#context.limits.get(topic, deadline);
    const queues = leaders.map((_, partition) => ({ topic, partition, limit, records: [], done: 0, batch: undefined }));
    this.#destinations.set(topic, { limit, queues });
    return { limit, queues };
  }

  #freshLimit(topic: string): Promise<TopicLimit> {
    return this.#context.limits.get(topic, this.#options.deadline, this.#startedAt);
  }
}

/** Queues the outputs from `start` on. It stops at, and returns the index of, the first that is over the topic's limit. */
function enqueuePacked(packed: PackedOutputs, start: number, { queues, limit }: Destination): number {
  const { count, data } = packed;
  for (let at = start; at < count; at++) {
    if (BATCH_HEADER_BYTES + encodedBytes(at, 0, packed) > limit.maxBytes) return at;
    const hash = murmur2(data.bytes, packed.keyStart(at), packed.valueStart(at));
    (queues[partitionForHash(hash, queues.length)] as PartitionQueue).records.push(at);
  }
  return count;
}
