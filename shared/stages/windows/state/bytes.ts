// The primitives of stored items, in Avro's binary encoding. They are written by hand because every batch decodes and
// encodes each key that it touches. With avsc, converting to and from its objects took a fifth of a windowed job's CPU.

import { type Cell, isCellMap } from "../cell.ts";

/** A long is exact only well inside 2^53. A double holds the other safe integers. */
const MAX_LONG = 2 ** 50;
const SHORT_TEXT = 32;
const SHORT_COPY = 48;

/** The branches of a cell's union. Format 1 lacks the last. */
const [NULL, BOOLEAN, LONG, DOUBLE, STRING, BYTES, INTEGER, ARRAY, ENTRIES] = [0, 1, 2, 3, 4, 5, 6, 7, 8] as const;

/** A time is a long: one of these, or else its distance from an origin, plus `FIRST_DISTANCE` unless it is earlier. */
const [NEVER, ALWAYS, FRACTION, FIRST_DISTANCE] = [0, 1, 2, 3] as const;

const isLong = (number: number) => Number.isInteger(number) && Math.abs(number) < MAX_LONG;
const digitOf = (code: number) => (code > 0x60 ? code - 0x57 : code - 0x30);
const highOf = (byte: number) => (byte >> 4) + (byte >= 0xa0 ? 0x57 : 0x30);
const lowOf = (byte: number) => (byte & 15) + ((byte & 15) >= 10 ? 0x57 : 0x30);

export class ItemWriter {
  buffer: Buffer;
  length = 0;

  constructor(capacity: number) {
    this.buffer = Buffer.allocUnsafe(capacity);
  }

  byte(value: number): void {
    this.reserve(1);
    this.buffer[this.length++] = value;
  }

  long(value: number): void {
    this.reserve(8);
    const { buffer } = this;
    let at = this.length;
    let rest = value < 0 ? -2 * value - 1 : 2 * value;
    for (; rest > 0x3fffffff; rest = Math.floor(rest / 0x80)) buffer[at++] = (rest & 0x7f) | 0x80;
    for (rest |= 0; rest > 0x7f; rest >>= 7) buffer[at++] = rest | 0x80;
    buffer[at++] = rest;
    this.length = at;
  }

  double(value: number): void {
    this.reserve(8);
    this.length = this.buffer.writeDoubleLE(value, this.length);
  }

  /** A time near `origin`, which is an integer, takes few bytes. */
  time(time: number, origin: number): void {
    if (isLong(time)) this.long(time >= origin ? FIRST_DISTANCE + time - origin : time - origin);
    else if (Math.abs(time) === Infinity) this.long(time > 0 ? NEVER : ALWAYS);
    else {
      this.long(FRACTION);
      this.double(time);
    }
  }

  /** The bytes that these lower-case hex digits spell, with no length. */
  hex(digits: string): void {
    this.reserve(digits.length / 2);
    if (digits.length > SHORT_TEXT) {
      this.length += this.buffer.write(digits, this.length, "hex");
      return;
    }
    for (let index = 0; index < digits.length; index += 2) {
      this.buffer[this.length++] = (digitOf(digits.charCodeAt(index)) << 4) | digitOf(digits.charCodeAt(index + 1));
    }
  }

  bytes(bytes: Uint8Array): void {
    this.long(bytes.length);
    this.raw(bytes);
  }

  raw(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    const { buffer, length } = this;
    if (bytes.length > SHORT_COPY) buffer.set(bytes, length);
    else for (let index = 0; index < bytes.length; index++) buffer[length + index] = bytes[index] as number;
    this.length += bytes.length;
  }

  text(text: string): void {
    if (text.length <= SHORT_TEXT && this.#ascii(text)) return;
    const size = Buffer.byteLength(text);
    this.long(size);
    this.reserve(size);
    this.length += this.buffer.write(text, this.length);
  }

  list<T>(items: readonly T[], write: (item: T) => void): void {
    if (items.length > 0) this.long(items.length);
    for (let index = 0; index < items.length; index++) write(items[index] as T);
    this.byte(0);
  }

  cell(cell: Cell): void {
    if (typeof cell === "number") {
      this.long(isLong(cell) ? LONG : DOUBLE);
      if (isLong(cell)) this.long(cell);
      else this.double(cell);
    } else if (Array.isArray(cell)) {
      this.long(ARRAY);
      this.#cells(cell);
    } else if (cell === null) this.long(NULL);
    else if (typeof cell === "boolean") {
      this.long(BOOLEAN);
      this.byte(Number(cell));
    } else if (typeof cell !== "object") {
      this.long(typeof cell === "string" ? STRING : INTEGER);
      this.text(String(cell));
    } else if (isCellMap(cell)) {
      this.long(ENTRIES);
      this.list(Object.keys(cell), (key) => this.text(key));
      this.#cells(Object.values(cell));
    } else {
      this.long(BYTES);
      this.bytes(cell as Uint8Array);
    }
  }

  reserve(count: number): void {
    if (this.length + count <= this.buffer.length) return;
    const larger = Buffer.allocUnsafe(2 * (this.length + count));
    larger.set(this.buffer);
    this.buffer = larger;
  }

  #cells(cells: readonly Cell[]): void {
    if (cells.length > 0) this.long(cells.length);
    for (let index = 0; index < cells.length; index++) this.cell(cells[index] as Cell);
    this.byte(0);
  }

  /** Writes short text with no native call, unless it is not ASCII. Says whether it did. */
  #ascii(text: string): boolean {
    this.reserve(1 + text.length);
    const { buffer, length } = this;
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      if (code > 0x7f) return false;
      buffer[length + 1 + index] = code;
    }
    buffer[length] = 2 * text.length;
    this.length += 1 + text.length;
    return true;
  }
}

const readCell = (reader: ItemReader): Cell => reader.cell();

/** Reads what an ItemWriter wrote. Each method throws if the bytes end too soon, or cannot be its value. */
export class ItemReader {
  readonly #buffer: Buffer;
  readonly #end: number;
  #at: number;

  constructor(buffer: Buffer, start: number, end: number) {
    this.#buffer = buffer;
    this.#at = start;
    this.#end = end;
  }

  /** How many bytes are left. */
  get left(): number {
    return this.#end - this.#at;
  }

  byte(): number {
    return this.#buffer[this.#take(1)] as number;
  }

  long(): number {
    let byte = this.byte();
    const negative = (byte & 1) === 1;
    let value = (byte & 0x7f) >> 1;
    for (let scale = 0x40; byte > 0x7f; scale *= 0x80) {
      byte = this.byte();
      value += (byte & 0x7f) * scale;
    }
    return negative ? -value - 1 : value;
  }

  double(): number {
    return this.#buffer.readDoubleLE(this.#take(8));
  }

  time(origin: number): number {
    const code = this.long();
    if (code < 0) return origin + code;
    if (code >= FIRST_DISTANCE) return origin + code - FIRST_DISTANCE;
    return code === FRACTION ? this.double() : code === NEVER ? Infinity : -Infinity;
  }

  hex(size: number): string {
    const at = this.#take(size);
    const buffer = this.#buffer;
    if (size !== 6) return buffer.toString("hex", at, at + size);
    // An item has many ids of this size, for which Buffer's own method costs several times as much.
    const [a, b, c] = [buffer[at] as number, buffer[at + 1] as number, buffer[at + 2] as number];
    const [d, e, f] = [buffer[at + 3] as number, buffer[at + 4] as number, buffer[at + 5] as number];
    // biome-ignore format: a byte's two digits stay together
    return String.fromCharCode(
      highOf(a), lowOf(a), highOf(b), lowOf(b), highOf(c), lowOf(c),
      highOf(d), lowOf(d), highOf(e), lowOf(e), highOf(f), lowOf(f),
    );
  }

  /** A view of the item's own bytes. */
  bytes(): Uint8Array {
    const size = this.long();
    const buffer = this.#buffer;
    return new Uint8Array(buffer.buffer, buffer.byteOffset + this.#take(size), size);
  }

  text(): string {
    const start = this.#take(this.long());
    return this.#buffer.toString("utf8", start, this.#at);
  }

  /** Avro allows a list in several blocks, but no release has written one so. */
  list<T>(read: (reader: ItemReader) => T): T[] {
    const count = this.long();
    if (count === 0) return [];
    if (count < 0 || count > this.left) throw new RangeError("A list has a wrong length");
    const items = new Array<T>(count);
    for (let index = 0; index < count; index++) items[index] = read(this);
    if (this.byte() !== 0) throw new RangeError("A list has no end");
    return items;
  }

  cell(): Cell {
    const branch = this.long();
    switch (branch) {
      case LONG:
        return this.long();
      case DOUBLE:
        return this.double();
      case ARRAY:
        return this.list(readCell);
      case NULL:
        return null;
      case BOOLEAN:
        return this.byte() !== 0;
      case STRING:
        return this.text();
      case BYTES:
        return this.bytes();
      case INTEGER:
        return BigInt(this.text());
      case ENTRIES: {
        const keys = this.list(() => this.text());
        return Object.fromEntries(this.list(readCell).map((value, index) => [keys[index], value]));
      }
      default:
        throw new RangeError(`A cell has the unknown branch ${branch}`);
    }
  }

  /** Moves past so many bytes, and gives the place of the first. */
  #take(size: number): number {
    const at = this.#at;
    if (size < 0 || at + size > this.#end) throw new RangeError("The item ends too soon");
    this.#at = at + size;
    return at;
  }
}
