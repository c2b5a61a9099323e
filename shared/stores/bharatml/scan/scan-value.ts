import type { ByteWriter } from "../../../base/byte-writer.ts";
import { textOf } from "../../../base/json/exact-number.ts";
import { BACKSLASH, CLOSE_ARRAY, COMMA, type JsonReader, OPEN_ARRAY, QUOTE } from "../../../base/json/json-reader.ts";
import type { DataType } from "../encode/data-types.ts";
import type { Lengths } from "../encode/encode-value.ts";
import type { FeaturePlan } from "../encode/group-plan.ts";
import type { GroupValues } from "../encode/group-values.ts";
import type { QueryKeys } from "../encode/query-keys.ts";
import { scanDecimals } from "./scan-decimals.ts";

const TRUE = 0x74727565;
const FALS = 0x66616c73;
const LETTER_E = 0x65;
const BAR = 0x7c;
/** Fifteen digits in the scanner's head and five in its tail hold any 64-bit integer. */
const MAX_TAIL_SCALE = 1e5;

/** Reads the next value as key number `index`. Returns false if it is not a valid key. */
export function scanKey(reader: JsonReader, keys: QueryKeys, index: number): boolean {
  if (reader.peek() === QUOTE) {
    const { view } = reader.input;
    const start = reader.at + 1;
    let end = start;
    let byte = view.getInt8(end);
    while (byte >= 0x20 && byte !== QUOTE && byte !== BACKSLASH && byte !== BAR) byte = view.getInt8(++end);
    if (byte === QUOTE && end > start) {
      keys.values.setBytes(index, reader.input, start, end);
      reader.at = end + 1;
      return true;
    }
  }
  const text = textOf(reader.value(2));
  if (text === undefined || text === "" || keys.isAmbiguous(text)) return false;
  keys.values.setText(index, text);
  return true;
}

/** Reads the next value as the feature's. Returns false if the feature cannot take it. */
export function scanFeature(reader: JsonReader, values: GroupValues, feature: FeaturePlan): boolean {
  const { encoded, plan } = values;
  const { at } = reader;
  const start = encoded.length;
  if (scanValue(reader, encoded, plan.type, feature)) {
    values.accept(feature, start);
    return true;
  }
  reader.at = at;
  encoded.length = start;
  return values.set(feature, reader.value(2)) === undefined;
}

/**
 * `encodeValue` for the usual spellings of a valid value, straight from the reader's bytes. It returns false for all
 * else, having moved the reader and `out` to no useful place.
 */
function scanValue(reader: JsonReader, out: ByteWriter, type: DataType, lengths: Lengths): boolean {
  if (!type.vector) return scanElements(reader, out, type, lengths, 1) > 0;
  if (!reader.take(OPEN_ARRAY)) return false;
  for (let left = lengths.vectorLength; left > 0; ) {
    const taken = scanElements(reader, out, type, lengths, left);
    left -= taken;
    if (taken === 0 || !reader.take(left > 0 ? COMMA : CLOSE_ARRAY)) return false;
  }
  return true;
}

/** Takes between one and `most` elements, and returns how many. It returns 0 if it cannot take the first. */
function scanElements(reader: JsonReader, out: ByteWriter, type: DataType, lengths: Lengths, most: number): number {
  reader.peek();
  const taken = type.kind === "float" ? scanDecimals(reader, out, most, type.max) : 0;
  return taken || (scanElement(reader, out, type, lengths) ? 1 : 0);
}

function scanElement(reader: JsonReader, out: ByteWriter, type: DataType, lengths: Lengths): boolean {
  const quoted = reader.peek() === QUOTE;
  if (type.kind === "string") return quoted && scanAscii(reader, out, type, lengths);
  if (type.kind === "bool") return scanBool(reader, out);

  const { view } = reader.input;
  const start = quoted ? reader.at + 1 : reader.at;
  const end = reader.number.scan(view, start);
  if (end < 0 || (quoted && view.getUint8(end) !== QUOTE)) return false;
  reader.at = quoted ? end + 1 : end;
  if (type.kind === "integer") return writeInteger(reader, out, type);

  let float = reader.number.toDouble();
  if (Number.isNaN(float)) float = Number(reader.input.bytes.toString("latin1", start, end));
  out.double(float);
  return Math.abs(float) <= type.max;
}

function writeInteger({ number }: JsonReader, out: ByteWriter, type: DataType): boolean {
  const { negative, head, tail, tailScale } = number;
  if (!number.digitsOnly || tailScale > MAX_TAIL_SCALE) return false;
  if (tailScale === 1) {
    const integer = negative ? 0 - head : head;
    out.varint64(integer | 0, Math.floor(integer / 2 ** 32));
    return integer >= type.min && integer <= type.max;
  }

  // Long multiplication in 32-bit halves, where every step is exact in a double.
  const headHigh = Math.floor(head / 2 ** 32);
  const sum = (head - headHigh * 2 ** 32) * tailScale + tail;
  const high = headHigh * tailScale + Math.floor(sum / 2 ** 32);
  const low = sum | 0;
  if (negative) out.varint64(0 - low, low === 0 ? 0 - high : ~high);
  else out.varint64(low, high);
  // As doubles, the bounds of the 64-bit types are powers of two, so the high half decides.
  return high * 2 ** 32 < (negative ? -type.min : type.max);
}

function scanAscii(reader: JsonReader, out: ByteWriter, type: DataType, { stringLength }: Lengths): boolean {
  const { view } = reader.input;
  const start = reader.at + 1;
  let end = start;
  for (let byte = view.getInt8(end); byte !== QUOTE; byte = view.getInt8(++end)) {
    if (byte < 0x20 || byte === BACKSLASH) return false;
  }
  out.header(type.field, end - start);
  out.copy(reader.input, start, end);
  reader.at = end + 1;
  return end - start <= stringLength;
}

function scanBool(reader: JsonReader, out: ByteWriter): boolean {
  const { view } = reader.input;
  const word = view.getUint32(reader.at);
  if (word !== TRUE && (word !== FALS || view.getUint8(reader.at + 4) !== LETTER_E)) return false;
  out.varint(word === TRUE ? 1 : 0);
  reader.at += word === TRUE ? 4 : 5;
  return true;
}
