import { crc32 } from "node:zlib";
import { FeaturepipeError } from "../../../base/errors.ts";
import type { Cell } from "../cell.ts";
import { ID_BYTES } from "../plan.ts";
import { MINUTE } from "../spans.ts";
import { ItemReader, ItemWriter } from "./bytes.ts";
import type { LeaseRecord, Part, StoredRow, Tile } from "./model.ts";

/**
 * A stored value is this byte, then its fields, then a CRC-32 of both. Format 1 has no checksum, and is still read. A
 * change to the fields here or in head-format.ts, or to the shape of an IR, needs a new format.
 */
const FORMAT = 2;
const CHECKSUM_BYTES = 4;

/** An item that cannot be decoded. It holds up only its own key. */
export class UnreadableItem extends FeaturepipeError {
  constructor(format: number | undefined, cause?: unknown) {
    const message =
      format !== undefined && format > FORMAT
        ? `A stored window has format ${format}, and this release reads up to ${FORMAT}. Upgrade featurepipe, or restore the item if it is damaged.`
        : "A stored window is damaged. Restore the item, or delete the key's items and run a backfill.";
    super("window-format", message, { cause });
  }
}

/** `capacity` is a guess at the size. */
export function encodeItem(capacity: number, write: (writer: ItemWriter) => void): Uint8Array {
  const writer = new ItemWriter(capacity);
  writer.byte(FORMAT);
  write(writer);
  writer.reserve(CHECKSUM_BYTES);
  const { buffer, length } = writer;
  buffer.writeUInt32LE(crc32(new Uint8Array(buffer.buffer, buffer.byteOffset, length)), length);
  return buffer.subarray(0, length + CHECKSUM_BYTES);
}

/** The CRC-32 of any bytes that are followed by their own. */
const CHECKSUM_RESIDUE = 0x2144df1c;

type Read<T> = (reader: ItemReader) => T;

/** `readFirst` reads the item in format 1, if that had such items. Throws an UnreadableItem. */
export function decodeItem<T>(value: Uint8Array, read: Read<T>, readFirst?: Read<T>): T {
  try {
    const bytes = Buffer.isBuffer(value) ? value : Buffer.from(value.buffer, value.byteOffset, value.length);
    const first = bytes[0] === 1 ? readFirst : undefined;
    if (!first && (bytes[0] !== FORMAT || crc32(bytes) !== CHECKSUM_RESIDUE)) throw new Error("Wrong checksum");
    const reader = new ItemReader(bytes, 1, first ? bytes.length : bytes.length - CHECKSUM_BYTES);
    const item = (first ?? read)(reader);
    if (reader.left !== 0) throw new Error("Bytes are left over");
    return item;
  } catch (cause) {
    throw new UnreadableItem(value?.[0], cause);
  }
}

/** The checksum that ends a value of the current format. */
export const checksumOf = (value: Uint8Array) => Buffer.from(value.subarray(-CHECKSUM_BYTES)).readUInt32LE();

/** Times are distances from the tile's start, which take fewer bytes. A width of -1 has no end. */
export function encodeTile({ start: exactStart, end, parts, keepUntil, pinned }: Tile): Uint8Array {
  const start = Math.floor(exactStart);
  return encodeItem(32 + 40 * parts.size, (writer) => {
    writer.long(end === Infinity ? -1 : Math.ceil(end - start));
    writer.long(Math.ceil((keepUntil - start) / MINUTE));
    writer.byte(Number(pinned));
    writer.long(parts.size);
    parts.forEach(({ ir, earliest, latest }, id) => {
      writer.hex(id);
      writer.cell(ir);
      writer.long(earliest - start);
      writer.long(latest - earliest);
    });
  });
}

/** A tile of format 1 does not record its width, so it is taken to be `hop` wide, with events at both ends. */
export function decodeTile({ start, value }: { start: number; value: Uint8Array }, hop: number): Tile {
  const origin = Math.floor(start);
  const parts = new Map<string, Part>();
  return decodeItem<Tile>(
    value,
    (reader) => {
      const width = reader.long();
      const keepUntil = origin + reader.long() * MINUTE;
      const pinned = reader.byte() !== 0;
      for (let count = reader.long(); count > 0; count--) {
        const id = reader.hex(ID_BYTES);
        const ir = reader.cell();
        const earliest = origin + reader.long();
        parts.set(id, { ir, earliest, latest: earliest + reader.long() });
      }
      return { start, end: width < 0 ? Infinity : origin + width, parts, keepUntil, pinned };
    },
    (reader) => {
      reader.list(() =>
        parts.set(reader.hex(ID_BYTES), { ir: reader.cell(), earliest: origin, latest: origin + hop - 1 }),
      );
      return { start, end: origin + hop, parts, keepUntil: origin, pinned: false };
    },
  );
}

/** The base of a large total. */
export const encodeIr = (ir: Cell) => encodeItem(1024, (writer) => writer.cell(ir));
export const decodeIr = (value: Uint8Array) => decodeItem(value, (reader) => reader.cell());

/** A page holds consecutive tiles of a backfill. */
export function encodePage(tiles: readonly { start: number; value: Uint8Array }[]): Uint8Array {
  return encodeItem(1024, (writer) =>
    writer.list(tiles, ({ start, value }) => {
      writer.double(start);
      writer.bytes(value);
    }),
  );
}

export function decodePage(value: Uint8Array): { start: number; value: Uint8Array }[] {
  return decodeItem(value, (reader) => reader.list(() => ({ start: reader.double(), value: reader.bytes() })));
}

/** An event id's item has its newest time, plus one, as its version. Its value has the earlier times, which are rare. */
export function encodeEarlierTimes(times: readonly number[]): Uint8Array {
  return encodeItem(16, (writer) => writer.list(times, (time) => writer.long(time)));
}

export function decodeIdTimes(value: Uint8Array, version: number): number[] {
  return [...decodeItem(value, (reader) => reader.list(() => reader.long())), version - 1];
}

export function encodeRow({ time, index, columns }: StoredRow): Uint8Array {
  return encodeItem(128, (writer) => {
    writer.double(time);
    writer.long(index);
    writer.list(Object.entries(columns), ([name, cell]) => {
      writer.text(name);
      writer.cell(cell);
    });
  });
}

export function decodeRow(value: Uint8Array, version: number): StoredRow {
  const read = (reader: ItemReader) => ({
    time: reader.double(),
    index: reader.long(),
    columns: Object.fromEntries(reader.list(() => [reader.text(), reader.cell()])),
    version,
  });
  return decodeItem(value, read, read);
}

export function encodeLeaseRecord({ number, until, sources, keys, changed }: LeaseRecord): Uint8Array {
  return encodeItem(256, (writer) => {
    writer.long(number);
    writer.double(until);
    writer.list(sources, (source) => writer.hex(source));
    // A key is JSON, so it has no line break.
    writer.text(keys.join("\n"));
    writer.list(changed, (place) => writer.long(place));
  });
}

export function decodeLeaseRecord(value: Uint8Array, version: number): LeaseRecord {
  return decodeItem(value, (reader) => ({
    version,
    number: reader.long(),
    until: reader.double(),
    sources: reader.list(() => reader.hex(ID_BYTES)),
    keys: reader.text().split("\n").filter(Boolean),
    changed: reader.list(() => reader.long()),
  }));
}
