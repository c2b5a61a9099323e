import { ByteWriter } from "../base/byte-writer.ts";
import type { OutputRecord, SourceRecord } from "./records.ts";
import type { Converted } from "./result.ts";

/** Defaults can make an output far larger than its event. Past this size, a batch's further outputs are objects. */
const FULL_BYTES = 12 * 2 ** 20;

/**
 * Outputs for one topic, each with a key, a value and no headers, held in one buffer that the next batch uses again.
 * For a small event, the objects that would carry it from the encoder to the sink cost more CPU than its conversion.
 */
export class PackedOutputs {
  readonly topic: string;
  /** Each output's key and then its value, with nothing between them. */
  readonly data = new ByteWriter(16 * 1024);
  #sources: SourceRecord[] = [];
  /** For each output, where its key starts and where its value starts. The last output's end follows those. */
  #bounds = new Int32Array(1024);

  constructor(topic: string) {
    this.topic = topic;
  }

  get count(): number {
    return this.#sources.length;
  }

  get isFull(): boolean {
    return this.data.length >= FULL_BYTES;
  }

  clear(): void {
    this.data.length = 0;
    this.#sources = [];
  }

  /** Takes all that was appended to `data` since the last output as the next one. */
  accept(source: SourceRecord, valueStart: number): void {
    const at = 2 * this.#sources.push(source);
    if (at >= this.#bounds.length) {
      const larger = new Int32Array(2 * at);
      larger.set(this.#bounds);
      this.#bounds = larger;
    }
    this.#bounds[at - 1] = valueStart;
    this.#bounds[at] = this.data.length;
  }

  add(source: SourceRecord, { key, value }: Converted): void {
    const { data } = this;
    data.utf8(key);
    const valueStart = data.length;
    data.append(value);
    this.accept(source, valueStart);
  }

  keyStart(index: number): number {
    return this.#bounds[2 * index] as number;
  }

  valueStart(index: number): number {
    return this.#bounds[2 * index + 1] as number;
  }

  end(index: number): number {
    return this.#bounds[2 * index + 2] as number;
  }

  /** One output as a record with bytes of its own. */
  unpack(index: number): OutputRecord {
    const { bytes } = this.data;
    return {
      topic: this.topic,
      key: bytes.toString("utf8", this.keyStart(index), this.valueStart(index)),
      value: Buffer.from(bytes.subarray(this.valueStart(index), this.end(index))),
      source: this.#sources[index] as SourceRecord,
    };
  }

  unpackAll(): OutputRecord[] {
    return this.#sources.map((_, index) => this.unpack(index));
  }
}
