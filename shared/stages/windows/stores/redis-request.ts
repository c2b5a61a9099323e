import { ByteWriter } from "../../../base/byte-writer.ts";
import { FIELD_HEADER_BYTES } from "./redis-script.ts";
import type { ItemId, NewItem, StoredItem } from "./store.ts";

const SHORT_TEXT = 64;

/** The calls for one run of the window script, packed as the script reads them. */
export class ScriptRequest {
  /** That of its first call. */
  readonly prefix: string;
  readonly deadline: number;
  /** One for each call. It settles once the request has been sent. */
  readonly replies: Promise<unknown[]>;
  /** How many items its calls read or write. */
  items = 0;
  #calls = 0;
  readonly #writer = new ByteWriter(1024);

  constructor(prefix: string, deadline: number, send: (request: ScriptRequest) => Promise<unknown[]>) {
    this.prefix = prefix;
    this.deadline = deadline;
    this.replies = new Promise(setImmediate).then(() => send(this));
    // A caller that waits for several requests stops at the first failure.
    this.replies.catch(() => {});
  }

  get bytes(): Buffer {
    return this.#writer.bytes.subarray(0, this.#writer.length);
  }

  /** Starts a call, and gives the place of its reply. */
  call(kind: number, prefix: string, key: string, items = 1): number {
    this.byte(kind);
    this.text(prefix);
    this.text(key);
    this.items += items;
    return this.#calls++;
  }

  byte(value: number): void {
    this.#writer.byte(value);
  }

  number(value: number): void {
    this.#writer.double(value);
  }

  text(text: string): void {
    const writer = this.#writer;
    writer.reserve(4 + 3 * text.length);
    const { bytes } = writer;
    const start = writer.length + 4;
    let size = 0;
    if (text.length <= SHORT_TEXT) {
      for (; size < text.length && text.charCodeAt(size) < 0x80; size++) bytes[start + size] = text.charCodeAt(size);
    }
    if (size < text.length) size = bytes.write(text, start);
    writer.view.setUint32(start - 4, size, true);
    writer.length = start + size;
  }

  /** An item as its hash keeps it. */
  field({ version, value, expiresAt = Infinity, due }: NewItem): void {
    const writer = this.#writer;
    const start = writer.length + 4;
    writer.reserve(4);
    writer.length = start;
    this.number(version);
    this.number(expiresAt);
    this.number(due?.at ?? Infinity);
    this.text(due?.shard ?? "");
    writer.append(value);
    writer.view.setUint32(start - 4, writer.length - start, true);
  }
}

/** A field that is too short has no value, so that it fails to decode and holds up only its own key. */
export function itemOfField({ key, sort }: ItemId, field: Buffer | null): StoredItem | undefined {
  if (!field) return undefined;
  if (field.length < FIELD_HEADER_BYTES + 4) return { key, sort, version: 1, value: new Uint8Array() };
  const value = field.subarray(FIELD_HEADER_BYTES + 4 + field.readUInt32LE(FIELD_HEADER_BYTES));
  return { key, sort, version: field.readDoubleLE(0), value };
}
