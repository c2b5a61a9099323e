// kafkajs's consumer takes over twice the CPU of this decoder for records of 800 bytes. It also groups headers by
// name, which loses their order, and verifies no checksum.

import { KafkaError } from "../client/errors.ts";
import { crc32c } from "../codecs/crc32c.ts";
import { decompress } from "../codecs/load-codec.ts";
import { type BatchContext, Cursor, FetchedRecord } from "./fetched-record.ts";
import { type PartitionOffset, partitionName, readInt64, type TopicPartition } from "./protocol-fields.ts";
import type { ReplyMemory } from "./reply-memory.ts";

/** Where each field of a batch's header starts. */
export const AT = {
  length: 8,
  afterLength: 12,
  leaderEpoch: 12,
  magic: 16,
  crc: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  baseTimestamp: 27,
  maxTimestamp: 35,
  producerId: 43,
  count: 57,
  records: 61,
} as const;

const CODEC_MASK = 0x07;
const LOG_APPEND_TIME = 0x08;
export const TRANSACTIONAL = 0x10;
export const CONTROL = 0x20;
export const ABORT_MARKER = 0;

export interface AbortedTransaction {
  readonly producerId: number;
  readonly firstOffset: number;
}

/** The first offset that was read of a leader epoch. */
export interface EpochStart {
  readonly epoch: number;
  readonly offset: number;
}

/** The epochs of what has been read of a partition, oldest first. */
export type Epochs = readonly EpochStart[];

export interface DecodedBatches {
  readonly records: readonly FetchedRecord[];
  /** Where to fetch next. It also passes markers, aborted records and the gaps that compaction leaves. */
  readonly nextOffset: number;
  /** Where the leader epoch changes, from the first batch on. */
  readonly epochs: Epochs;
  /** The size of the records once decompressed. */
  readonly bytes: number;
}

/** Moves a reader to an offset, and gives it nothing. */
export const jumpTo = (nextOffset: number): DecodedBatches => ({ records: [], nextOffset, epochs: [], bytes: 0 });

/** The committed records from `from.offset` on. A batch that the broker cut short is left for the next fetch. */
export async function decodeBatches(
  from: PartitionOffset,
  data: Buffer,
  abortedTransactions: readonly AbortedTransaction[],
  memory?: ReplyMemory,
): Promise<DecodedBatches> {
  const upcoming = abortedTransactions.toSorted((a, b) => b.firstOffset - a.firstOffset);
  const aborting = new Set<number>();
  const records: FetchedRecord[] = [];
  const epochs: EpochStart[] = [];
  let nextOffset = from.offset;
  let bytes = 0;

  for (let at = 0; at + AT.afterLength <= data.length; ) {
    const end = at + AT.afterLength + data.readUInt32BE(at + AT.length);
    if (end > data.length) break;
    const batch = data.subarray(at, end);
    at = end;
    verify(batch, from);

    const attributes = batch.readInt16BE(AT.attributes);
    const producerId = readInt64(batch, AT.producerId);
    const lastOffset = readInt64(batch, 0) + batch.readInt32BE(AT.lastOffsetDelta);
    const epoch = batch.readInt32BE(AT.leaderEpoch);
    if (epoch >= 0 && epoch !== epochs.at(-1)?.epoch) epochs.push({ epoch, offset: nextOffset });
    nextOffset = Math.max(nextOffset, lastOffset + 1);
    while ((upcoming.at(-1)?.firstOffset ?? Infinity) <= lastOffset) aborting.add(upcoming.pop()?.producerId as number);
    if (batch.readInt32BE(AT.count) === 0) continue;
    if (attributes & TRANSACTIONAL && !(attributes & CONTROL) && aborting.has(producerId)) continue;

    const stored = batch.subarray(AT.records);
    const body = attributes & CODEC_MASK ? await decompress(attributes & CODEC_MASK, stored) : stored;
    if (attributes & CONTROL) {
      const [marker] = readRecords(batch, new Cursor(body), { ...from, offset: 0 }, []);
      if (marker?.key?.readInt16BE(2) === ABORT_MARKER) aborting.delete(producerId);
    } else {
      readRecords(batch, new Cursor(body, memory), from, records);
      bytes += body.length;
    }
  }
  return { records, nextOffset, epochs, bytes };
}

function verify(batch: Buffer, from: TopicPartition): void {
  const magic = batch[AT.magic];
  if (magic === 0 || magic === 1) {
    throw new KafkaError(
      "kafka-old-format",
      `${placeOf(batch, from)} is in the message format of Kafka before 0.11. Move the group's offset past such records.`,
    );
  }
  if (
    magic !== 2 ||
    batch.length < AT.records ||
    crc32c(batch.subarray(AT.attributes)) !== batch.readUInt32BE(AT.crc)
  ) {
    throw corrupt(batch, from);
  }
}

function readRecords(batch: Buffer, cursor: Cursor, from: PartitionOffset, records: FetchedRecord[]): FetchedRecord[] {
  const appended = (batch.readInt16BE(AT.attributes) & LOG_APPEND_TIME) !== 0;
  const context: BatchContext = {
    topic: from.topic,
    partition: from.partition,
    baseOffset: readInt64(batch, 0),
    baseTimestamp: readInt64(batch, appended ? AT.maxTimestamp : AT.baseTimestamp),
    timestampType: appended ? "LOG_APPEND_TIME" : "CREATE_TIME",
  };
  for (let left = batch.readInt32BE(AT.count); left > 0; left--) {
    const end = cursor.varint() + cursor.at;
    const record = new FetchedRecord(context, cursor);
    if (cursor.at !== end || end > cursor.body.length) throw corrupt(batch, from);
    if (record.offset >= from.offset) records.push(record);
  }
  return records;
}

const placeOf = (batch: Buffer, from: TopicPartition) => `The batch at ${partitionName(from)}/${readInt64(batch, 0)}`;

function corrupt(batch: Buffer, from: TopicPartition): KafkaError {
  const message = `${placeOf(batch, from)} is corrupt. If it stays so, check the broker's disk, or move the partition's leader.`;
  return new KafkaError("kafka-corrupt", message, { retriable: true });
}
