import type { ByteWriter } from "../../../base/byte-writer.ts";
import { COMMA, type JsonReader } from "../../../base/json/json-reader.ts";

const MINUS = 0x2d;
const POINT = 0x2e;
const ZERO = 0x30;
const LETTER_E = 0x65;
/** Every integer below it is exact in a double. */
const MAX_EXACT = 2 ** 53;
const POWERS_OF_TEN = Float64Array.from({ length: 13 }, (_, power) => Number(`1e${power}`));

/** How many of a little-endian word's four bytes are digits, from the first on. */
function leadingDigits(word: number): number {
  const others = ((word + 0x46464646) | 0 | ((word - 0x30303030) | 0)) & 0x80808080;
  return (32 - Math.clz32(~others & ((others - 1) | 0))) >> 3;
}

/** The number that a word's first `count` digits spell. It shifts twice, because a shift by 32 does nothing. */
function spelledBy(word: number, count: number): number {
  const half = 16 - (count << 2);
  const digits = ((word & 0x0f0f0f0f) << half) << half;
  const pairs = (Math.imul(digits, 10) + (digits >> 8)) & 0x00ff00ff;
  return (pairs & 0xff) * 100 + (pairs >> 16);
}

/**
 * Writes up to `count` comma-separated plain decimals as doubles, and returns how many it took. The reader is left
 * just after the last of them. It stops before any other spelling, such as an exponent or over 12 decimal places.
 *
 * `NumberScanner` reads every spelling, but it branches on each number's sign and length, which a CPU cannot predict.
 */
export function scanDecimals(reader: JsonReader, out: ByteWriter, count: number, max: number): number {
  out.reserve(8 * count);
  const { view } = reader.input;
  const { view: target, length } = out;
  let end = reader.at;
  let taken = 0;
  for (let at = end; taken < count; at++) {
    const negative = ((view.getUint8(at) ^ MINUS) - 1) >>> 31;
    at += negative;
    let word = view.getInt32(at, true);
    let size = leadingDigits(word);
    if (size === 0 || ((word & 0xff) === ZERO && size > 1)) break;
    let digits = spelledBy(word, size);
    for (at += size; size === 4; at += size) {
      word = view.getInt32(at, true);
      size = leadingDigits(word);
      digits = digits * (POWERS_OF_TEN[size] as number) + spelledBy(word, size);
    }

    let places = 0;
    if (view.getUint8(at) === POINT) {
      at++;
      // The three words are read side by side. A word's digits count only if those before it were all digits.
      const first = view.getInt32(at, true);
      const second = view.getInt32(at + 4, true);
      const third = view.getInt32(at + 8, true);
      const inFirst = leadingDigits(first);
      const inSecond = leadingDigits(second) & -(inFirst >> 2);
      const inThird = leadingDigits(third) & -(inSecond >> 2);
      places = inFirst + inSecond + inThird;
      digits = digits * (POWERS_OF_TEN[inFirst] as number) + spelledBy(first, inFirst);
      digits = digits * (POWERS_OF_TEN[inSecond] as number) + spelledBy(second, inSecond);
      digits = digits * (POWERS_OF_TEN[inThird] as number) + spelledBy(third, inThird);
      if (places === 0) break;
      at += places;
    }
    const next = view.getUint8(at);
    if ((next | 0x20) === LETTER_E || (next - ZERO) >>> 0 < 10) break;
    // Both operands are exact, so the one rounding gives the nearest double.
    const magnitude = digits / (POWERS_OF_TEN[places] as number);
    if (digits >= MAX_EXACT || magnitude > max) break;
    target.setFloat64(length + 8 * taken++, magnitude * (1 - 2 * negative), true);
    end = at;
    if (next !== COMMA) break;
    // Python's json puts a space after each comma.
    if (view.getUint8(at + 1) === 0x20) at++;
  }
  reader.at = end;
  out.length = length + 8 * taken;
  return taken;
}
