// Node has no CRC32C, and kafkajs's takes one byte a step. This takes sixteen.

const TABLE = buildTable();
/** V8 fully optimizes a function that is called often. One long call can stay in its slower, first compiled form. */
const BLOCK_BYTES = 4096;

function buildTable(): Int32Array {
  const table = new Int32Array(16 * 256);
  for (let byte = 0; byte < 256; byte++) {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0x82f63b78 : crc >>> 1;
    table[byte] = crc;
  }
  for (let i = 256; i < table.length; i++) {
    const previous = table[i - 256] as number;
    table[i] = (previous >>> 8) ^ (table[previous & 0xff] as number);
  }
  return table;
}

/** What four bytes add to the checksum when `base / 256` more bytes follow them in the step. */
function fold(table: Int32Array, word: number, base: number): number {
  return (
    (table[base + 768 + (word & 0xff)] as number) ^
    (table[base + 512 + ((word >>> 8) & 0xff)] as number) ^
    (table[base + 256 + ((word >>> 16) & 0xff)] as number) ^
    (table[base + (word >>> 24)] as number)
  );
}

/** Continues `start` over the bytes from `from` up to `to`, whose count is a multiple of 16. */
function addBlock(start: number, view: DataView, from: number, to: number): number {
  const table = TABLE;
  let crc = start | 0;
  for (let at = from; at < to; at += 16) {
    crc =
      fold(table, view.getInt32(at + 12, true), 0) ^
      fold(table, view.getInt32(at + 8, true), 1024) ^
      fold(table, view.getInt32(at + 4, true), 2048) ^
      fold(table, view.getInt32(at, true) ^ crc, 3072);
  }
  return crc;
}

/** The checksum of a record batch, unsigned. */
export function crc32c(bytes: Uint8Array): number {
  const { length } = bytes;
  const view = new DataView(bytes.buffer, bytes.byteOffset, length);
  let crc = -1;
  let at = 0;
  for (; at < length % 16; at++) crc = (crc >>> 8) ^ (TABLE[(crc ^ view.getUint8(at)) & 0xff] as number);
  for (; at < length; at += BLOCK_BYTES) crc = addBlock(crc, view, at, Math.min(length, at + BLOCK_BYTES));
  return ~crc >>> 0;
}
