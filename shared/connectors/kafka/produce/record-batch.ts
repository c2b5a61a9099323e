// Kafka's record batch, version 2. kafkajs's encoder costs about 9 µs a record; this one sizes a batch first and
// then copies each byte once.

import { type ByteWriter, SLACK } from "../../../base/byte-writer.ts";
import type { PackedOutputs } from "../../../core/packed-outputs.ts";
import type { Header, OutputRecord } from "../../../core/records.ts";
import type { BufferPool } from "../client/buffer-pool.ts";
import type { Codec } from "../codecs/codec.ts";
import { crc32c } from "../codecs/crc32c.ts";

export const BATCH_HEADER_BYTES = 61;
const CRC_START = 21;
const TRANSACTIONAL = 0x10;
const NO_HEADERS: readonly Header[] = [];

/** A record with its sizes worked out. A null key has -1 bytes. */
export interface SizedRecord {
  readonly record: OutputRecord;
  readonly keyBytes: number;
  /** All of its encoding but its length and its offset in the batch. */
  readonly bodyBytes: number;
}

/** A record, or the index of one of the write's packed outputs. */
export type BatchItem = SizedRecord | number;

/** Who wrote a batch, and where it stands among their batches for the partition. */
export interface Stamp {
  readonly producerId: bigint;
  readonly epoch: number;
  readonly sequence: number;
  readonly transactional: boolean;
}

export const NO_STAMP: Stamp = { producerId: -1n, epoch: -1, sequence: -1, transactional: false };

export function bodyBytesOf({ value, headers = NO_HEADERS }: OutputRecord, keyBytes: number): number {
  let bytes = 2 + fieldBytes(keyBytes) + fieldBytes(value ? value.length : -1) + varintBytes(headers.length);
  for (const header of headers) {
    bytes += fieldBytes(Buffer.byteLength(header.name)) + fieldBytes(header.value ? header.value.length : -1);
  }
  return bytes;
}

function packedBodyBytes(packed: PackedOutputs, item: number): number {
  const valueStart = packed.valueStart(item);
  return 3 + fieldBytes(valueStart - packed.keyStart(item)) + fieldBytes(packed.end(item) - valueStart);
}

/** What a record takes as number `index` of a batch. */
export function encodedBytes(item: BatchItem, index: number, packed?: PackedOutputs): number {
  const bodyBytes = typeof item === "number" ? packedBodyBytes(packed as PackedOutputs, item) : item.bodyBytes;
  return fieldBytes(bodyBytes + varintBytes(index));
}

/** The bytes of key, value, and header names and values. */
export function payloadBytes({ key, value, headers = NO_HEADERS }: OutputRecord): number {
  let bytes = (key === null ? 0 : Buffer.byteLength(key)) + (value?.length ?? 0);
  for (const header of headers) bytes += Buffer.byteLength(header.name) + (header.value?.length ?? 0);
  return bytes;
}

export interface BatchOptions {
  readonly stamp: Stamp;
  readonly codec: Codec;
  /** Epoch milliseconds, for every record. */
  readonly timestamp: number;
  readonly memory?: BufferPool;
  readonly packed?: PackedOutputs | undefined;
}

export function encodeBatch(
  records: readonly BatchItem[],
  { stamp, codec, timestamp, memory, packed }: BatchOptions,
): Buffer {
  const plain = encodeRecords(records, memory, packed);
  let batch = plain;
  if (codec.id !== 0) {
    batch = Buffer.concat([plain.subarray(0, BATCH_HEADER_BYTES), codec.compress(plain.subarray(BATCH_HEADER_BYTES))]);
    memory?.giveBack(plain);
  }
  batch.writeBigInt64BE(0n, 0); // base offset
  batch.writeInt32BE(batch.length - 12, 8);
  batch.writeInt32BE(-1, 12); // leader epoch
  batch.writeInt8(2, 16); // format version
  batch.writeInt16BE(codec.id | (stamp.transactional ? TRANSACTIONAL : 0), 21);
  batch.writeInt32BE(records.length - 1, 23); // last offset
  batch.writeBigInt64BE(BigInt(timestamp), 27); // first
  batch.writeBigInt64BE(BigInt(timestamp), 35); // latest
  batch.writeBigInt64BE(stamp.producerId, 43);
  batch.writeInt16BE(stamp.epoch, 51);
  batch.writeInt32BE(stamp.sequence, 53);
  batch.writeInt32BE(records.length, 57);
  batch.writeUInt32BE(crc32c(batch.subarray(CRC_START)), CRC_START - 4);
  return batch;
}

/** The records, after room for the header. */
function encodeRecords(items: readonly BatchItem[], memory?: BufferPool, packed?: PackedOutputs): Buffer {
  let size = BATCH_HEADER_BYTES;
  for (let index = 0; index < items.length; index++) size += encodedBytes(items[index] as BatchItem, index, packed);
  const bytes = memory ? memory.take(size + SLACK) : Buffer.allocUnsafe(size + SLACK);
  const out = { bytes, view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length) };
  let at = BATCH_HEADER_BYTES;
  for (let index = 0; index < items.length; index++) {
    const item = items[index] as BatchItem;
    if (typeof item === "number") at = writePacked(out, at, index, packed as PackedOutputs, item);
    else at = writeRecord(bytes, at, index, item);
  }
  return bytes.subarray(0, size);
}

function writeRecordStart(out: Buffer, start: number, index: number, bodyBytes: number): number {
  const at = writeVarint(out, start, bodyBytes + varintBytes(index));
  out[at] = 0; // attributes
  out[at + 1] = 0; // timestamp, from the batch's first
  return writeVarint(out, at + 2, index);
}

function writeRecord(out: Buffer, start: number, index: number, { record, keyBytes, bodyBytes }: SizedRecord): number {
  const { key, value, headers = NO_HEADERS } = record;
  let at = writeRecordStart(out, start, index, bodyBytes);
  at = typeof key === "string" ? writeText(out, at, key, keyBytes) : writeBytes(out, at, key);
  at = writeVarint(out, writeBytes(out, at, value), headers.length);
  for (const header of headers) {
    at = writeBytes(out, writeText(out, at, header.name, Buffer.byteLength(header.name)), header.value);
  }
  return at;
}

type Target = Pick<ByteWriter, "bytes" | "view">;

function writePacked(out: Target, start: number, index: number, packed: PackedOutputs, item: number): number {
  let at = writeRecordStart(out.bytes, start, index, packedBodyBytes(packed, item));
  at = writeRange(out, at, packed.data, packed.keyStart(item), packed.valueStart(item));
  at = writeRange(out, at, packed.data, packed.valueStart(item), packed.end(item));
  out.bytes[at] = 0; // headers
  return at + 1;
}

function writeRange(out: Target, start: number, source: ByteWriter, from: number, to: number): number {
  const at = writeVarint(out.bytes, start, to - from);
  source.copyTo(out, at, from, to);
  return at + to - from;
}

function writeText(out: Buffer, start: number, text: string, bytes: number): number {
  const at = writeVarint(out, start, bytes);
  // For short ASCII, a loop beats the call into native code.
  if (bytes === text.length && bytes < 48) for (let i = 0; i < bytes; i++) out[at + i] = text.charCodeAt(i);
  else out.write(text, at);
  return at + bytes;
}

function writeBytes(out: Buffer, start: number, bytes: Uint8Array | null): number {
  if (!bytes) return writeVarint(out, start, -1);
  const at = writeVarint(out, start, bytes.length);
  out.set(bytes, at);
  return at + bytes.length;
}

function writeVarint(out: Buffer, start: number, value: number): number {
  let at = start;
  let rest = (value << 1) ^ (value >> 31);
  for (; rest >>> 7 !== 0; rest >>>= 7) out[at++] = rest | 0x80;
  out[at] = rest;
  return at + 1;
}

function varintBytes(value: number): number {
  return value < 0x40 ? 1 : value < 0x2000 ? 2 : value < 0x100000 ? 3 : value < 0x8000000 ? 4 : 5;
}

/** A length and that many bytes. */
function fieldBytes(length: number): number {
  return length < 0 ? 1 : varintBytes(length) + length;
}
