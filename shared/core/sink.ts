import type { PackedOutputs } from "./packed-outputs.ts";
import type { OutputRecord } from "./records.ts";

export interface WriteOptions {
  /** The write has resolved or rejected by this time, in epoch milliseconds. */
  readonly deadline: number;
  /**
   * Called for a record that cannot fit its topic even alone, with the most bytes of key, value and headers that
   * would fit. The sink writes what this returns in its place; that may go to another topic, or be replaced in turn.
   * Without it, such a record fails the write.
   */
  readonly replaceOversized?: (record: OutputRecord, maxBytes: number) => OutputRecord;
  /** The sink adds to it the outputs that their destination dropped, because an earlier write had stored them. */
  readonly tally?: { repeats: number };
  /**
   * Given when the records are replayed, and so come after their turn. A sink that orders writes by time then keeps a
   * stored value of the same time, and reports each record that it left out.
   */
  readonly superseded?: (record: OutputRecord) => void;
}

export interface Sink {
  /**
   * Resolves once every record is durable, those of one topic and key in the order given. After a rejection, any
   * of them may have been written.
   */
  write(records: readonly OutputRecord[], options: WriteOptions): Promise<void>;
  /**
   * For featurepipe's own sinks: a faster `write` of the packed outputs followed by the records. It must not read
   * `packed` after it has settled.
   */
  writePacked?(packed: PackedOutputs, records: readonly OutputRecord[], options: WriteOptions): Promise<void>;
  close?(): Promise<void>;
}
