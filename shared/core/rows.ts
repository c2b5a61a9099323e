import type { Result } from "./processor.ts";
import type { Destination, SourceRecord } from "./records.ts";
import type { Rejected } from "./result.ts";

/**
 * A decoded record, or what a transform made of one. A value is null, a boolean, a number, a bigint (an integer that
 * a number cannot hold exactly), text, bytes, a Date, an array or a plain object. Only own properties are columns.
 */
export type Row = Record<string, unknown>;

/** What a job's live config holds, by field name. */
export type Config = Readonly<Record<string, unknown>>;

/** What is known of a record besides its value. A source may add names of its own. */
export interface RecordMetadata {
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
  /** Epoch milliseconds from Kafka. */
  readonly timestamp: number | bigint;
  readonly key: string | null;
  readonly headers: Readonly<Record<string, readonly string[]>>;
  readonly [name: string]: unknown;
}

export interface RowContext {
  readonly config: Config;
  readonly metadata: RecordMetadata;
}

/** A compiled query, or a user's function. No rows means filtered; a throw means `transform-failed`. */
export type RowTransform = (row: Row, context: RowContext) => readonly Row[];

/** A record's rows, of which there is at least one, or else why it has none. */
export type RowsOfRecord =
  | { readonly record: SourceRecord; readonly rows: readonly Row[]; readonly result?: undefined }
  | { readonly record: SourceRecord; readonly rows?: undefined; readonly result: Result };

/** Decodes and transforms. */
export interface RowReader {
  /** Starts a batch with one snapshot of the live config. The reader that it gives answers for each record, in order. */
  begin(deadline: number): Promise<(records: readonly SourceRecord[]) => Promise<RowsOfRecord[]>>;
  close?(): Promise<void>;
}

/** Reads from a row where its output goes. */
export interface Route {
  of(row: Row): Destination | Rejected;
}

const RETRACTED = Symbol.for("featurepipe.retracted");

/** A copy of a row that says the row no longer holds: the `before` of an update or a delete. */
export const asRetracted = (row: Row): Row => ({ ...row, [RETRACTED]: true });

export const isRetracted = (row: Row): boolean => RETRACTED in row;

/** On a row that is one side of a change: text that is the same if the source sends that change again. */
export const CHANGE_ID = Symbol.for("featurepipe.change");
