import type { PackedOutputs } from "./packed-outputs.ts";
import type { Destination, SourceRecord } from "./records.ts";
import type { Rejected } from "./result.ts";

/** A conversion, or a table script's row, which has no key. */
export interface Output {
  readonly status: "ok";
  readonly key: string | null;
  readonly value: Uint8Array;
  readonly destination?: Destination;
}

/**
 * `filtered`: the job chose to write nothing. `tombstone`: the record has no value. `aggregated`: it was counted in a
 * window, whose value goes out with another record of its key.
 */
export type Result = Output | Rejected | { readonly status: "filtered" | "tombstone" | "aggregated" };

/** What became of a record. One that gave several outputs has an outcome for each. */
export interface Outcome {
  readonly record: SourceRecord;
  readonly result: Result;
}

/**
 * Gives at least one outcome for each record, in order, in one or more rounds. The caller asks for the next round only
 * once it has written this one's outputs and dead letters. It throws only when a dependency is broken.
 *
 * If the caller gives `packed`, a round may put outputs there in place of giving their outcomes. The caller writes those
 * before the round's other outputs, and then clears it.
 */
export type Process = (records: readonly SourceRecord[], packed?: PackedOutputs) => AsyncIterable<readonly Outcome[]>;

/** A Process that has nothing to do after its outcomes are written. */
export function inOneRound(outcomesOf: (...given: Parameters<Process>) => Promise<readonly Outcome[]>): Process {
  return async function* (records, packed) {
    yield await outcomesOf(records, packed);
  };
}

/** All that happens to records between a source and a sink. */
export interface Processor {
  /** Starts a batch, which must end by `deadline` (epoch milliseconds), and takes its snapshot of live settings. */
  begin(deadline: number): Promise<Process>;
  close?(): Promise<void>;
}
