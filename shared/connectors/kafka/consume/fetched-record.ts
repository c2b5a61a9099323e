import { FeaturepipeError } from "../../../base/errors.ts";
import { type Header, positionOf, type SourceRecord } from "../../../core/records.ts";
import type { ReplyMemory } from "./reply-memory.ts";

const NO_HEADERS: readonly Header[] = Object.freeze([]);

/** What the records of one batch share. */
export interface BatchContext {
  readonly topic: string;
  readonly partition: number;
  readonly baseOffset: number;
  /** With LOG_APPEND_TIME, that of every record. */
  readonly baseTimestamp: number;
  readonly timestampType: "CREATE_TIME" | "LOG_APPEND_TIME";
}

/** A place in the decompressed records of a batch. */
export class Cursor {
  at = 0;
  readonly body: Buffer;
  /** What `body` lies in, if that will be used again. */
  readonly memory: ReplyMemory | undefined;
  /** Those of `body`, whose own getters are slow. */
  readonly #buffer: ArrayBufferLike;
  readonly #byteOffset: number;

  constructor(body: Buffer, memory?: ReplyMemory) {
    this.body = body;
    this.memory = memory;
    this.#buffer = body.buffer;
    this.#byteOffset = body.byteOffset;
  }

  /** Zigzag. The sign is taken off first, so that the magnitude is exact up to 2^53. */
  varint(): number {
    let byte = this.body[this.at++] ?? 0;
    const negative = byte & 1;
    let magnitude = (byte & 0x7f) >> 1;
    for (let scale = 64; byte & 0x80; scale *= 128) {
      byte = this.body[this.at++] ?? 0;
      magnitude += (byte & 0x7f) * scale;
    }
    return negative ? -magnitude - 1 : magnitude;
  }

  /** Moves past a field of this length, where -1 is null, and gives where it starts. */
  skip(length: number): number {
    const start = this.at;
    if (length > 0) this.at += length;
    return start;
  }

  /** A copy of the next field. */
  bytes(): Buffer | null {
    const length = this.varint();
    return length < 0 ? null : Buffer.from(this.body.subarray(this.skip(length), this.at));
  }

  viewAt(start: number, length: number): Uint8Array {
    return new Uint8Array(this.#buffer, this.#byteOffset + start, length);
  }
}

/**
 * The key and value are copied from the fetched reply on each read, so they stay valid when the reply's memory is used
 * again. Reading them after that throws.
 */
export class FetchedRecord implements SourceRecord {
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
  readonly timestamp: number;
  readonly timestampType: BatchContext["timestampType"];
  readonly headers: readonly Header[];
  /** In bytes, or -1 for null. */
  readonly keySize: number;
  readonly valueSize: number;
  readonly #cursor: Cursor;
  readonly #keyAt: number;
  readonly #valueAt: number;

  /** Reads the record whose length the cursor has just passed. */
  constructor(batch: BatchContext, cursor: Cursor) {
    this.topic = batch.topic;
    this.partition = batch.partition;
    this.timestampType = batch.timestampType;
    this.#cursor = cursor;
    cursor.skip(1); // The record's attributes are unused.
    const timestampDelta = cursor.varint();
    this.timestamp = batch.baseTimestamp + (batch.timestampType === "CREATE_TIME" ? timestampDelta : 0);
    this.offset = batch.baseOffset + cursor.varint();
    this.keySize = cursor.varint();
    this.#keyAt = cursor.skip(this.keySize);
    this.valueSize = cursor.varint();
    this.#valueAt = cursor.skip(this.valueSize);
    this.headers = readHeaders(cursor);
  }

  get key(): Buffer | null {
    return this.keySize < 0 ? null : Buffer.from(this.#view(this.#keyAt, this.keySize));
  }

  get value(): Buffer | null {
    return this.valueSize < 0 ? null : Buffer.from(this.#view(this.#valueAt, this.valueSize));
  }

  lendValue(): Uint8Array | null {
    return this.valueSize < 0 ? null : this.#view(this.#valueAt, this.valueSize);
  }

  #view(start: number, size: number): Uint8Array {
    if (!this.#cursor.memory?.isReused) return this.#cursor.viewAt(start, size);
    const message = `The record at ${positionOf(this)} was read after its batch had ended. Keep its key or value, not the record.`;
    throw new FeaturepipeError("record-released", message);
  }
}

function readHeaders(cursor: Cursor): readonly Header[] {
  const count = cursor.varint();
  if (count === 0) return NO_HEADERS;
  const headers: Header[] = [];
  while (headers.length < count && cursor.at < cursor.body.length) {
    headers.push({ name: cursor.bytes()?.toString() ?? "", value: cursor.bytes() });
  }
  return headers;
}
