import { ByteWriter } from "../byte-writer.ts";
import { type JsonReader, QUOTE } from "./json-reader.ts";

const MAX_LABEL_BYTES = 1024;

interface Entry<T> {
  readonly value: T;
  /** Where its JSON string, quotes included, lies in `spellings`. */
  readonly start: number;
  readonly size: number;
  /** The entry read after this one, last time. */
  next: Entry<T> | undefined;
}

/**
 * Looks up JSON strings by their bytes, so that no string is made for a label seen before. A producer tends to repeat
 * its order, so the label that came next last time is tried first.
 */
export class LabelTable<T> {
  private readonly spellings = new ByteWriter();
  private readonly byHash = new Map<number, Entry<T>>();
  private readonly capacity: number;
  private readonly resolve: (label: string) => T | undefined;
  private last: Entry<T> | undefined;

  /** What `resolve` finds is remembered, for at most `capacity` spellings. */
  constructor(capacity: number, resolve: (label: string) => T | undefined) {
    this.capacity = capacity;
    this.resolve = resolve;
  }

  /** Reads the next string and returns what it names. Undefined if it names nothing, or no string is next. */
  read(reader: JsonReader): T | undefined {
    if (reader.peek() !== QUOTE) return undefined;
    const expected = this.last?.next;
    if (expected === undefined || !this.isNext(reader, expected)) return this.search(reader);
    reader.at += expected.size;
    this.last = expected;
    return expected.value;
  }

  private search(reader: JsonReader): T | undefined {
    const { input, at } = reader;
    const hash = hashOf(input.view, at + 1);
    let entry = this.byHash.get(hash);
    if (entry !== undefined && this.isNext(reader, entry)) {
      reader.at += entry.size;
    } else {
      const value = this.resolve(reader.string());
      const size = reader.at - at;
      if (value === undefined || entry !== undefined || this.byHash.size >= this.capacity || size > MAX_LABEL_BYTES) {
        return value;
      }
      entry = { value, start: this.spellings.length, size, next: undefined };
      this.spellings.copy(input, at, reader.at);
      this.byHash.set(hash, entry);
    }
    if (this.last !== undefined) this.last.next = entry;
    this.last = entry;
    return entry.value;
  }

  private isNext({ input, at }: JsonReader, { start, size }: Entry<T>): boolean {
    return input.hasTextAt(at, this.spellings, start, size);
  }
}

/** FNV-1a up to the next quote or the end of the input, cut to a small integer. */
function hashOf(view: DataView, start: number): number {
  let hash = 0x811c9dc5 | 0;
  for (let at = start, byte = view.getUint8(at); byte !== QUOTE && byte !== 0; byte = view.getUint8(++at)) {
    hash = Math.imul(hash ^ byte, 0x01000193);
  }
  return hash >> 2;
}
