import { ID_DIGITS } from "../dedupe.ts";
import { ID_BYTES } from "../plan.ts";
import { MINUTE } from "../spans.ts";
import { ItemReader, type ItemWriter } from "./bytes.ts";
import { decodeItem, encodeItem } from "./format.ts";
import { type Head, type KeptTotal, type Mark, NEW_HEAD, NO_IDS, type PackedIds, type Refusal } from "./model.ts";

/** A refusal's reason is stored as its place here, so this list can only grow at its end. */
const REFUSALS: readonly Refusal["reason"][] = [
  "pending",
  "late",
  "too-large",
  "out-of-range",
  "type-mismatch",
  "length-mismatch",
  "unknown-feature",
  "malformed",
  "key-mismatch",
  "transform-failed",
  "unknown-entity",
  "unknown-group",
];

const originOf = (asOf: number) => (Number.isFinite(asOf) ? Math.floor(asOf) : 0);

/** Each write of a head is billed by its size, so its times are distances from `asOf`, and versions from its own. */
export function encodeHead(head: Head): Uint8Array {
  const origin = originOf(head.asOf);
  const capacity = head.tiles.reduce((size, { value }) => size + value.length + 16, 128 + 40 * head.totals.length);
  return encodeItem(capacity + 32 * head.marks.length + 12 * head.seen.times.length, (writer) => {
    writer.double(head.asOf);
    writer.list(head.marks, (mark) => writeMark(writer, mark));
    writer.list(head.receipts, (receipt) => writer.text(receipt));
    writer.time(head.receiptsUntil, origin);
    writer.list(head.tiles, ({ start, version, value }) => {
      writer.time(start, origin);
      writer.long(head.version - version);
      writer.bytes(value);
    });
    writer.time(head.newestSealed, origin);
    writer.list(head.totals, (total) => writeTotal(writer, total, origin));
    writer.byte(Number(head.lease !== null));
    if (head.lease) {
      writer.hex(head.lease.slot);
      writer.long(head.lease.number);
      writer.time(head.lease.until, origin);
    }
    writer.time(head.recheckAt, origin);
    writer.time(head.due, origin);
    writer.time(head.keepUntil, origin);
    writer.time(head.latestEvent, origin);
    writer.time(head.archivedBefore, origin);
    writer.time(head.archiveTried, origin);
    writer.list(head.seen.times, (time) => writer.long(origin - time));
    writer.hex(head.seen.digests);
    writer.time(head.latestSealedId, origin);
    writer.list(head.layers, ({ name, generation, cuts }) => {
      writer.text(name);
      writer.long(generation);
      writer.list(cuts, ({ id, cut }) => {
        writer.hex(id);
        writer.time(cut, origin);
      });
    });
    writer.long(head.backfills);
  });
}

/** Throws an UnreadableItem. */
export function decodeHead(value: Uint8Array, version: number): Head {
  return decodeItem(
    value,
    (reader) => readHead(reader, version),
    (reader) => readFirstHead(reader, version),
  );
}

function readHead(reader: ItemReader, version: number): Head {
  const asOf = reader.double();
  const origin = originOf(asOf);
  return {
    version,
    asOf,
    marks: reader.list(readMark),
    receipts: reader.list(() => reader.text()),
    receiptsUntil: reader.time(origin),
    tiles: reader.list(() => ({ start: reader.time(origin), version: version - reader.long(), value: reader.bytes() })),
    newestSealed: reader.time(origin),
    totals: reader.list(() => readTotal(reader, origin)),
    lease: reader.byte() ? { slot: reader.hex(ID_BYTES), number: reader.long(), until: reader.time(origin) } : null,
    recheckAt: reader.time(origin),
    due: reader.time(origin),
    keepUntil: reader.time(origin),
    latestEvent: reader.time(origin),
    archivedBefore: reader.time(origin),
    archiveTried: reader.time(origin),
    seen: readIds(reader, origin),
    latestSealedId: reader.time(origin),
    layers: reader.list(() => ({
      name: reader.text(),
      generation: reader.long(),
      cuts: reader.list(() => ({ id: reader.hex(ID_BYTES), cut: reader.time(origin) })),
    })),
    backfills: reader.long(),
  };
}

/** A lease of format 1 has no record to consult, so the key is published again once that lease has ended. */
function readFirstHead(reader: ItemReader, version: number): Head {
  const head = {
    asOf: reader.double(),
    marks: reader.list(readMark),
    receipts: reader.list(() => reader.text()),
    receiptsUntil: reader.double(),
    tiles: reader.list(() => ({ start: reader.long(), version: reader.long(), value: reader.bytes() })),
    newestSealed: reader.double(),
    totals: reader.list(() => readFirstTotal(Buffer.from(reader.bytes()))),
  };
  const lease = reader.long() ? { id: reader.text(), source: reader.text(), until: reader.double() } : undefined;
  const times = [reader.double(), lease?.until ?? Infinity].filter((time) => time < Infinity);
  const recheckAt = times.length > 0 ? Math.max(...times) : Infinity;
  return { ...NEW_HEAD, ...head, version, recheckAt, due: reader.double(), latestEvent: head.asOf };
}

function readIds(reader: ItemReader, origin: number): PackedIds {
  const times = reader.list(() => origin - reader.long());
  return times.length === 0 ? NO_IDS : { digests: reader.hex((times.length * ID_DIGITS) / 2), times };
}

/** A mark's bounds are distances from its last record. */
function writeMark(writer: ItemWriter, { source, offset, row, timestamp, first, earliest, latest, refused }: Mark) {
  writer.hex(source);
  writer.long(offset);
  writer.long(row);
  writer.long(timestamp);
  writer.long(offset - first);
  writer.long(timestamp - earliest);
  writer.long(timestamp - latest);
  writer.list(refused, (refusal) => {
    writer.long(refusal.offset);
    writer.long(refusal.row);
    writer.long(REFUSALS.indexOf(refusal.reason));
  });
}

function readMark(reader: ItemReader): Mark {
  const source = reader.hex(ID_BYTES);
  const offset = reader.long();
  const row = reader.long();
  const timestamp = reader.long();
  return {
    source,
    offset,
    row,
    timestamp,
    first: offset - reader.long(),
    earliest: timestamp - reader.long(),
    latest: timestamp - reader.long(),
    refused: reader.list(() => ({
      offset: reader.long(),
      row: reader.long(),
      reason: REFUSALS[reader.long()] ?? "malformed",
    })),
  };
}

function writeTotal(writer: ItemWriter, { id, window, ir, oldest, upcoming, base }: KeptTotal, origin: number) {
  writer.hex(id);
  writer.long(window === Infinity ? 0 : window / MINUTE);
  writer.cell(ir);
  writer.time(oldest, origin);
  writer.time(upcoming, origin);
  writer.long(base ? 1 + base.side + 2 * base.checksum : 0);
}

function readTotal(reader: ItemReader, origin: number): KeptTotal {
  const id = reader.hex(ID_BYTES);
  const window = reader.long() * MINUTE || Infinity;
  const ir = reader.cell();
  const oldest = reader.time(origin);
  const upcoming = reader.time(origin);
  const code = reader.long() - 1;
  const base = code < 0 ? undefined : { side: code % 2, checksum: Math.floor(code / 2) };
  return { id, window, ir, oldest, upcoming, base };
}

function readFirstTotal(bytes: Buffer): KeptTotal {
  const reader = new ItemReader(bytes, 0, bytes.length);
  return {
    id: reader.hex(ID_BYTES),
    window: reader.double(),
    ir: reader.cell(),
    oldest: reader.double(),
    upcoming: reader.double(),
    base: undefined,
  };
}
