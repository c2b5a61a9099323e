import { ByteWriter, fieldSize } from "../../../base/byte-writer.ts";

const BAR = 0x7c;

/** The values of an entity's keys for the row in hand, as UTF-8: `clear`, then set each one, in any order. */
export class KeyValues {
  private readonly text = new ByteWriter();
  private readonly starts: Int32Array;
  private readonly ends: Int32Array;

  constructor(count: number) {
    this.starts = new Int32Array(count);
    this.ends = new Int32Array(count);
  }

  clear(): void {
    this.text.length = 0;
  }

  /** The value must be well formed. */
  setText(index: number, value: string): void {
    this.starts[index] = this.text.length;
    this.text.utf8(value);
    this.ends[index] = this.text.length;
  }

  setBytes(index: number, source: ByteWriter, start: number, end: number): void {
    this.starts[index] = this.text.length;
    this.text.copy(source, start, end);
    this.ends[index] = this.text.length;
  }

  fieldsSize(): number {
    const { starts, ends } = this;
    let size = 0;
    for (let index = 0; index < starts.length; index++) {
      size += fieldSize((ends[index] as number) - (starts[index] as number));
    }
    return size;
  }

  /** The `key_values` fields of a `Data`. */
  writeFields(out: ByteWriter): void {
    const { starts, ends, text } = this;
    for (let index = 0; index < starts.length; index++) {
      out.header(1, (ends[index] as number) - (starts[index] as number));
      out.copy(text, starts[index], ends[index]);
    }
  }

  /** The values, with "|" between them. */
  writeJoined(out: ByteWriter): void {
    const { starts, ends, text } = this;
    for (let index = 0; index < starts.length; index++) {
      if (index > 0) out.byte(BAR);
      out.copy(text, starts[index], ends[index]);
    }
  }

  toStrings(): string[] {
    const { starts, ends, text } = this;
    const values: string[] = [];
    for (let index = 0; index < starts.length; index++) {
      values.push(text.bytes.toString("utf8", starts[index], ends[index]));
    }
    return values;
  }
}
