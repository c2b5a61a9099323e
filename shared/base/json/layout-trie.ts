import { ByteWriter } from "../byte-writer.ts";
import type { JsonReader } from "./json-reader.ts";

/** One unmatched document in this many is traced, so that documents which never repeat cost little. */
const TRACE_INTERVAL = 8;
const MAX_LAYOUT_BYTES = 16_384;
const RECENT_LAYOUTS = 32;
const MAX_TEXT_BYTES = 2 ** 19;

/** Where a value lay in a traced document, and how to read the value in that place of another document. */
export interface TracedValue {
  readonly start: number;
  readonly end: number;
  /** Reads the reader's next value. Returns false if that is not one which the place can take. */
  readonly read: () => boolean;
}

/** A run of text. A value follows it, or the end of the document, or more text where two layouts part. */
interface Node<T> {
  /** Where the text lies in the trie's `text`. */
  readonly start: number;
  size: number;
  readonly firstByte: number;
  read: TracedValue["read"] | undefined;
  /** Set where a layout ends. */
  result: T | undefined;
  /** The first of the nodes that can follow this one. They differ in their first bytes. */
  next: Node<T> | undefined;
  sibling: Node<T> | undefined;
}

/**
 * Recognizes JSON documents by their layout, which is all their text except their values. A producer sends few layouts,
 * and a document with the layout of one that was accepted has the same names in the same order. So its text is only
 * compared, eight bytes at a time, and its names need no look-up or check.
 *
 * The text before a value must be all that decides how that value is read.
 */
export class LayoutTrie<T> {
  private readonly text = new ByteWriter();
  private root = nodeOf<T>(0, 0, 0);
  /** The last layouts offered. Only one that is among them is learned, since each adds a fork to the others' paths. */
  private readonly recent: string[] = [];
  private misses = 0;

  /** Reads the rest of the input if it has a known layout. Otherwise it leaves the reader at no useful place. */
  match(reader: JsonReader): T | undefined {
    const { input } = reader;
    for (let node = this.root.next; node !== undefined; ) {
      if (input.view.getUint8(reader.at) !== node.firstByte) {
        node = node.sibling;
        continue;
      }
      if (!input.hasTextAt(reader.at, this.text, node.start, node.size)) return undefined;
      reader.at += node.size;
      if (node.result !== undefined) return reader.atEnd() ? node.result : undefined;
      if (node.read !== undefined && !node.read()) return undefined;
      node = node.next;
    }
    return undefined;
  }

  /** Counts an unmatched document, and returns whether to trace it for `offer`. */
  wantsTrace(): boolean {
    this.misses = (this.misses + 1) % TRACE_INTERVAL;
    return this.misses === 0;
  }

  /** Offers the layout of a document that was accepted. It lies from `start` up to `end`, just after its last brace. */
  offer(input: ByteWriter, start: number, end: number, values: readonly TracedValue[], result: T): void {
    const texts = [start, ...values.map((value) => value.end)].map((from, index) =>
      input.bytes.subarray(from, values[index]?.start ?? end),
    );
    if (texts.reduce((size, { length }) => size + length, 0) > MAX_LAYOUT_BYTES) return;
    const layout = Buffer.concat(texts).toString("latin1");
    if (!this.recent.includes(layout)) {
      if (this.recent.push(layout) > RECENT_LAYOUTS) this.recent.shift();
      return;
    }
    if (this.text.length > MAX_TEXT_BYTES) {
      this.text.length = 0;
      this.root = nodeOf(0, 0, 0);
    }
    let node = this.root;
    for (const [index, text] of texts.entries()) {
      for (let at = 0; at < text.length; at += node.size) node = this.follow(node, text.subarray(at));
      node.read = values[index]?.read;
    }
    node.result = result;
  }

  /** Gives the node after `parent` whose text is a start of `text`. It adds one, or splits one, if it must. */
  private follow(parent: Node<T>, text: Uint8Array): Node<T> {
    let node = parent.next;
    while (node !== undefined && node.firstByte !== text[0]) node = node.sibling;
    if (node === undefined) {
      node = nodeOf(this.text.length, text.length, text[0] as number);
      node.sibling = parent.next;
      parent.next = node;
      this.text.append(text);
      return node;
    }
    const { bytes } = this.text;
    let shared = 1;
    while (shared < node.size && bytes[node.start + shared] === text[shared]) shared++;
    if (shared < node.size) {
      const { start, size, read, result, next } = node;
      const rest = nodeOf<T>(start + shared, size - shared, bytes[start + shared] as number);
      Object.assign(rest, { read, result, next });
      Object.assign(node, { size: shared, read: undefined, result: undefined, next: rest });
    }
    return node;
  }
}

function nodeOf<T>(start: number, size: number, firstByte: number): Node<T> {
  return { start, size, firstByte, read: undefined, result: undefined, next: undefined, sibling: undefined };
}
