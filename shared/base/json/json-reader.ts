import { isUtf8 } from "node:buffer";
import { util } from "../built-ins.ts";
import { ByteWriter } from "../byte-writer.ts";
import { FeaturepipeError } from "../errors.ts";
import { MAX_NESTING } from "../limits.ts";
import { show } from "../values.ts";
import { NumberScanner } from "./number-scanner.ts";

export const QUOTE = 0x22;
export const COMMA = 0x2c;
export const COLON = 0x3a;
export const OPEN_ARRAY = 0x5b;
export const BACKSLASH = 0x5c;
export const CLOSE_ARRAY = 0x5d;
export const OPEN_OBJECT = 0x7b;
export const CLOSE_OBJECT = 0x7d;

const NULL = 0x6e756c6c;
const WORDS: readonly (readonly [string, unknown])[] = [
  ["null", null],
  ["true", true],
  ["false", false],
  ["NaN", Number.NaN],
  ["Infinity", Number.POSITIVE_INFINITY],
  ["-Infinity", Number.NEGATIVE_INFINITY],
];

/** Input that is not JSON. The message may quote the input, so it belongs in a dead letter and never in a log. */
export class JsonError extends FeaturepipeError {
  override name = "JsonError";

  constructor(message: string) {
    super("malformed-json", message);
  }
}

/**
 * Reads strict JSON, plus bare NaN and Infinity, from UTF-8. `JSON.parse` cannot serve: it rounds integers past 2^53,
 * refuses NaN and lets the last of two equal names win. Every fault is a JsonError.
 */
export class JsonReader {
  /** A copy of the input, followed by zeros: no token holds one, so no scan needs to test for the end. */
  readonly input = new ByteWriter(256);
  readonly number = new NumberScanner();
  at = 0;
  private readonly wholeNumber: (text: string) => unknown;
  private readonly keepDigits: boolean;

  /**
   * `wholeNumber` gives the value of a number whose nearest double is whole or infinite, short plain integers aside.
   * With `keepDigits`, it also gives that of any number with more digits than a double is sure to hold.
   */
  constructor(wholeNumber: (text: string) => unknown, keepDigits = false) {
    this.keepDigits = keepDigits;
    this.wholeNumber = wholeNumber;
  }

  load(source: Uint8Array | string): void {
    const { input } = this;
    const size = typeof source === "string" ? Buffer.byteLength(source) : source.length;
    input.length = 0;
    input.reserve(size);
    if (typeof source !== "string") input.bytes.set(source);
    else if (source.isWellFormed()) input.bytes.write(source);
    else throw new JsonError("The text has half of a surrogate pair, so it is not valid Unicode.");
    input.length = size;
    input.view.setFloat64(size, 0);
    const hasByteOrderMark = input.view.getUint32(0) >>> 8 === 0xefbbbf;
    this.at = hasByteOrderMark ? 3 : 0;
  }

  /** Reads all of the input as one value. */
  document(): unknown {
    const value = this.value(0);
    if (!this.atEnd()) throw this.unexpected("nothing more after the value");
    return value;
  }

  atEnd(): boolean {
    this.peek();
    return this.at === this.input.length;
  }

  /** Moves past white space and returns the next byte. */
  peek(): number {
    const { view } = this.input;
    let byte = view.getUint8(this.at);
    while (byte <= 0x20 && (byte === 0x20 || byte === 0x0a || byte === 0x0d || byte === 0x09)) {
      byte = view.getUint8(++this.at);
    }
    return byte;
  }

  /** Moves past `byte`, if it is next. */
  take(byte: number): boolean {
    if (this.peek() !== byte) return false;
    this.at++;
    return true;
  }

  takeNull(): boolean {
    this.peek();
    if (this.input.view.getUint32(this.at) !== NULL) return false;
    this.at += 4;
    return true;
  }

  /** Moves to the comma or bracket after the next value, without checking the value, and returns that place. */
  skip(): number {
    const { view, length } = this.input;
    let depth = 0;
    let quoted = false;
    let at = this.at;
    for (; at < length; at++) {
      const byte = view.getUint8(at);
      if (byte === QUOTE) quoted = !quoted;
      else if (quoted) at += byte === BACKSLASH ? 1 : 0;
      else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) depth++;
      else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY ? depth-- === 0 : byte === COMMA && depth === 0) break;
    }
    this.at = at;
    return at;
  }

  /** Reads the next value, which is inside `depth` arrays and objects. */
  value(depth: number): unknown {
    const byte = this.peek();
    if (byte === QUOTE) return this.string();
    if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) {
      if (depth >= MAX_NESTING) throw new JsonError(`The JSON is nested more than ${MAX_NESTING} deep. Flatten it.`);
      this.at++;
      return byte === OPEN_OBJECT ? this.object(depth + 1) : this.array(depth + 1);
    }

    const { number, input, at: start } = this;
    const end = number.scan(input.view, start);
    if (end < 0) return this.word();
    this.at = end;
    const quick = number.toDouble();
    if (number.digitsOnly && number.tailScale === 1) return quick;
    const nearest = Number.isNaN(quick) ? Number(input.bytes.toString("latin1", start, end)) : quick;
    const asText = Math.floor(nearest) === nearest || (this.keepDigits && end - start > 15);
    return asText ? this.wholeNumber(input.bytes.toString("latin1", start, end)) : nearest;
  }

  /** Reads the string whose opening quote is next. */
  string(): string {
    const { view, bytes } = this.input;
    const start = this.at + 1;
    let end = start;
    let escaped = false;
    let bits = 0;
    for (let byte = view.getUint8(end); byte !== QUOTE; byte = view.getUint8(++end)) {
      if (byte < 0x20) {
        this.at = end;
        throw this.unexpected("a closing quote");
      }
      if (byte === BACKSLASH) {
        escaped = true;
        end++;
      }
      bits |= byte;
    }
    this.at = end + 1;
    if (bits > 0x7f && !isUtf8(bytes.subarray(start, end))) {
      throw new JsonError(`The string at byte ${start} is not valid UTF-8. Have the producer write UTF-8.`);
    }
    if (escaped) return this.unescape(start, end);
    return bytes.toString(bits > 0x7f ? "utf8" : "latin1", start, end);
  }

  private unescape(start: number, end: number): string {
    let text: string;
    try {
      text = JSON.parse(this.input.bytes.toString("utf8", start - 1, end + 1));
    } catch {
      throw new JsonError(`Not valid JSON: the string at byte ${start} has a bad escape. Write a backslash as \\\\.`);
    }
    if (text.isWellFormed()) return text;
    throw new JsonError(`The string at byte ${start} has half of a surrogate pair. Cut text at whole characters.`);
  }

  private object(depth: number): Record<string, unknown> {
    const object: Record<string, unknown> = {};
    if (this.take(CLOSE_OBJECT)) return object;
    do {
      if (this.peek() !== QUOTE) throw this.unexpected("a name in double quotes");
      const name = this.string();
      if (!this.take(COLON)) throw this.unexpected('":"');
      const value = this.value(depth);
      if (Object.hasOwn(object, name)) {
        if (util.isDeepStrictEqual(object[name], value)) continue;
        throw new JsonError(`The name ${show(name)} comes twice in one object, with different values. Send it once.`);
      }
      if (name !== "__proto__") object[name] = value;
      else Object.defineProperty(object, name, { value, enumerable: true, writable: true, configurable: true });
    } while (this.take(COMMA));
    if (!this.take(CLOSE_OBJECT)) throw this.unexpected('"," or "}"');
    return object;
  }

  private array(depth: number): unknown[] {
    const array: unknown[] = [];
    if (this.take(CLOSE_ARRAY)) return array;
    do array.push(this.value(depth));
    while (this.take(COMMA));
    if (!this.take(CLOSE_ARRAY)) throw this.unexpected('"," or "]"');
    return array;
  }

  private word(): unknown {
    const { view } = this.input;
    for (const [word, value] of WORDS) {
      let matched = 0;
      while (matched < word.length && view.getUint8(this.at + matched) === word.charCodeAt(matched)) matched++;
      if (matched < word.length) continue;
      this.at += matched;
      return value;
    }
    throw this.unexpected("a value");
  }

  private unexpected(expected: string): JsonError {
    if (this.at >= this.input.length) return new JsonError(`Not valid JSON: it ends where ${expected} should be.`);
    const byte = this.input.view.getUint8(this.at);
    const found =
      byte >= 0x20 && byte < 0x7f ? show(String.fromCharCode(byte)) : `0x${byte.toString(16).padStart(2, "0")}`;
    return new JsonError(`Not valid JSON: expected ${expected} at byte ${this.at + 1}, found ${found}.`);
  }
}
