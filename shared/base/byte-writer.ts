/** Spare bytes after every reservation, so that readers and copies can move by whole words. */
export const SLACK = 16;

const SHORT_TEXT = 32;
const SHORT_COPY = 224;

export function varintSize(value: number): number {
  return value < 0x80 ? 1 : value < 0x4000 ? 2 : value < 0x200000 ? 3 : value < 0x10000000 ? 4 : 5;
}

/** The size of a length-delimited protobuf field with a one-byte tag. */
export function fieldSize(length: number): number {
  return 1 + varintSize(length) + length;
}

/** Copies by whole words, so it may read and write up to `SLACK` bytes more than `size`. */
function copyWords(from: DataView, start: number, to: DataView, at: number, size: number): void {
  for (let index = 0; index < size; index += 8) {
    const word = from.getFloat64(start + index, true);
    // A double keeps all its bits, unless it is NaN.
    if (Number.isNaN(word)) {
      to.setInt32(at + index, from.getInt32(start + index, true), true);
      to.setInt32(at + index + 4, from.getInt32(start + index + 4, true), true);
    } else to.setFloat64(at + index, word, true);
  }
}

/** A growing buffer of protobuf primitives. Each method reserves its own room. */
export class ByteWriter {
  bytes: Buffer;
  view: DataView;
  length = 0;
  private limit: number;
  /** What `bytes` and `view` cover. Their own `buffer` getters are slow. */
  private memory: ArrayBuffer;

  constructor(capacity = 64) {
    this.memory = new ArrayBuffer(capacity + SLACK);
    this.bytes = Buffer.from(this.memory);
    this.view = new DataView(this.memory);
    this.limit = capacity;
  }

  get room(): number {
    return this.limit - this.length;
  }

  reserve(count: number): void {
    if (this.length + count > this.limit) this.grow(count);
  }

  byte(value: number): void {
    this.reserve(1);
    this.bytes[this.length++] = value;
  }

  /** An unsigned integer below 2^32. */
  varint(value: number): void {
    this.varint64(value, 0);
  }

  /** A 64-bit integer as its two's-complement halves. */
  varint64(low: number, high: number): void {
    this.reserve(10);
    const { bytes } = this;
    let at = this.length;
    let lowBits = low | 0;
    let highBits = high | 0;
    while (highBits !== 0 || (lowBits & ~0x7f) !== 0) {
      bytes[at++] = lowBits | 0x80;
      lowBits = (lowBits >>> 7) | (highBits << 25);
      highBits >>>= 7;
    }
    bytes[at++] = lowBits;
    this.length = at;
  }

  /** A safe integer, or a bigint of at most 64 bits. */
  integer(value: number | bigint): void {
    if (typeof value === "number") this.varint64(value | 0, Math.floor(value / 2 ** 32));
    else this.varint64(Number(BigInt.asIntN(32, value)), Number(BigInt.asIntN(32, value >> 32n)));
  }

  double(value: number): void {
    this.reserve(8);
    this.view.setFloat64(this.length, value, true);
    this.length += 8;
  }

  /** Starts a length-delimited field, whose number is below 16. */
  header(field: number, length: number): void {
    this.reserve(2);
    this.bytes[this.length++] = (field << 3) | 2;
    if (length < 0x80) this.bytes[this.length++] = length;
    else this.varint(length);
  }

  /** A string field. The text must be well formed, and `size` its length in UTF-8. */
  text(field: number, text: string, size = utf8Size(text)): void {
    this.header(field, size);
    this.utf8(text, size);
  }

  /** Text alone, with no header. */
  utf8(text: string, size = utf8Size(text)): void {
    this.reserve(size);
    const { bytes, length } = this;
    if (size > SHORT_TEXT || size !== text.length) bytes.write(text, length);
    else for (let index = 0; index < size; index++) bytes[length + index] = text.charCodeAt(index);
    this.length += size;
  }

  copy(source: ByteWriter, start = 0, end = source.length): void {
    const size = end - start;
    this.reserve(size);
    source.copyTo(this, this.length, start, end);
    this.length += size;
  }

  /** Copies into memory that has `SLACK` spare bytes after the copy, which it may overwrite. */
  copyTo(target: Pick<ByteWriter, "bytes" | "view">, at: number, start: number, end: number): void {
    if (end - start <= SHORT_COPY) copyWords(this.view, start, target.view, at, end - start);
    else target.bytes.set(new Uint8Array(this.memory, start, end - start), at);
  }

  append(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    this.bytes.set(bytes, this.length);
    this.length += bytes.length;
  }

  /** Whether the `size` bytes from `from` in `text`, which must be valid UTF-8 with no zero byte, are here at `start`. */
  hasTextAt(start: number, text: ByteWriter, from: number, size: number): boolean {
    if (start + size > this.length) return false;
    const { view } = this;
    const { view: known } = text;
    if (size < 8) {
      for (let at = 0; at < size; at++) if (view.getUint8(start + at) !== known.getUint8(from + at)) return false;
      return true;
    }
    // Equal doubles have equal bytes, except for zeros, which such text cannot spell.
    const tail = size - 8;
    for (let at = 0; at < tail; at += 8) {
      if (view.getFloat64(start + at, true) !== known.getFloat64(from + at, true)) return false;
    }
    return view.getFloat64(start + tail, true) === known.getFloat64(from + tail, true);
  }

  private grow(count: number): void {
    const larger = new ByteWriter(Math.max(this.limit * 2, this.length + count));
    this.bytes.copy(larger.bytes, 0, 0, this.length);
    this.memory = larger.memory;
    this.bytes = larger.bytes;
    this.view = larger.view;
    this.limit = larger.limit;
  }
}

/** `Buffer.byteLength`, without the native call for short ASCII text. */
export function utf8Size(text: string): number {
  if (text.length > SHORT_TEXT) return Buffer.byteLength(text);
  for (let index = 0; index < text.length; index++) if (text.charCodeAt(index) > 0x7f) return Buffer.byteLength(text);
  return text.length;
}
