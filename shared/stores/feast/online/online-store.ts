import { groupBy } from "../../../base/lists.ts";
import type { OutputRecord } from "../../../core/records.ts";
import type { Sink, WriteOptions } from "../../../core/sink.ts";
import { createWriteReader, type ViewWrite } from "../encode/write.ts";
import type { Order } from "./order.ts";

/** What an online store holds for one view and key. */
export interface StoredRow {
  /** Epoch microseconds. */
  readonly time: number;
  /** In the order of the layout's features. */
  readonly values: readonly Uint8Array[];
}

export interface OnlineStore extends Required<Pick<Sink, "write" | "close">> {
  /** What each write's view and key hold now. */
  read(writes: readonly ViewWrite[], deadline: number): Promise<(StoredRow | undefined)[]>;
  /** Rejects unless the views can be reached. It changes nothing. */
  probe(storedAs: readonly string[], deadline: number): Promise<void>;
}

export interface RecordWrite {
  readonly record: OutputRecord;
  readonly write: ViewWrite;
}

/** Stores writes under an order, and gives those that it skipped. */
export type StoreWrites = (
  writes: readonly RecordWrite[],
  order: Order,
  options: WriteOptions,
) => Promise<readonly RecordWrite[]>;

/** An online store's `write`. A record is skipped if every one of its writes is. */
export function writerTo(store: StoreWrites, order: Order): Sink["write"] {
  return async (records, options) => {
    const { tally, superseded } = options;
    const read = createWriteReader();
    const writes: RecordWrite[] = [];
    for (const record of records) for (const write of read(record.value as Uint8Array)) writes.push({ record, write });
    // A replayed record must lose a tie with what is stored, and still win one with the record before it.
    const replayed = superseded && order === "record";
    const skipped = new Set(await store(replayed ? writes.toReversed() : writes, replayed ? "column" : order, options));
    if (skipped.size === 0) return;
    const leftOut = new Set([...skipped].map(({ record }) => record));
    for (const one of writes) if (!skipped.has(one)) leftOut.delete(one.record);
    if (tally) tally.repeats += leftOut.size;
    for (const record of leftOut) superseded?.(record);
  };
}

/** The writes that have the same key, each list in the order given. */
export function groupWrites(writes: readonly RecordWrite[], keyOf: (write: ViewWrite) => string): RecordWrite[][] {
  return [...groupBy(writes, ({ write }) => keyOf(write)).values()];
}
