import type { SourceRecord } from "./records.ts";

/** Where records come from. test/connectors/source-contract.ts holds every source to these rules. */
export interface Source {
  /**
   * Gives batches, each partition's records in order, until the source ends or the signal aborts. The caller answers
   * each batch before it asks for the next. After any failure it calls `read` again, which starts at the first record
   * that was not acknowledged. An error with `retriable: false` ends the run instead.
   */
  read(signal: AbortSignal): AsyncIterable<Batch>;
  /** How many records wait to be read, if the source has heard. */
  readonly lag?: number | undefined;
  close(): Promise<void>;
}

export interface Batch {
  /** Empty when the source only has a position to save or a lag to report. */
  readonly records: readonly SourceRecord[];
  /** Says that the records' outputs, `written` in number, and their dead letters are durable. */
  ack(deadline: number, written: number): Promise<void>;
  /** Says that the records must come again. */
  nack(): Promise<void>;
}

/** What one run asks of its source. A source ignores what means nothing to it. */
export interface SourceOptions {
  /** Names the position that the source keeps between runs. The default is the job's name. */
  readonly group?: string | undefined;
  /** The most records in a batch. The default is the source's own. */
  readonly batchSize?: number | undefined;
  /** Ends the source once it has caught up. */
  readonly untilIdle?: boolean | undefined;
  /** The run only tries the job, so it must leave the source's records as the deployed job needs them. */
  readonly trial?: boolean | undefined;
  /** Discards the position when the source closes. */
  readonly temporary?: boolean | undefined;
  /** The caller reads no record after it has acknowledged the batch, so the source may use the records' memory again. */
  readonly reuseMemory?: boolean | undefined;
  /** When a call that starts now must end, in epoch milliseconds. */
  deadline(): number;
}

/** Does no I/O: a source connects at its first read. */
export type OpenSource = (options: SourceOptions) => Source;
