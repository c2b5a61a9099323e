import { hash } from "node:crypto";
import type { Reason, Rejected } from "../../../core/result.ts";
import type { WindowEvent } from "../events.ts";
import { ID_BYTES } from "../plan.ts";
import type { Mark, Position, Refusal } from "./model.ts";

/** As many as a batch has records. Beyond that the oldest are forgotten, so that a head fits its item. */
const MAX_REFUSALS = 10_000;

/** What one batch holds of one source partition. */
export class PartitionBatch {
  /** `topic/partition`, and its digest, which is what a head keeps. */
  readonly name: string;
  readonly source: string;
  readonly firstOffset: number;
  /** It is the first, except in a replay. */
  leastOffset = Infinity;
  /** The least and the greatest of its records' timestamps. */
  earliest = Infinity;
  latest = -Infinity;
  readonly #offsets: number[] = [];
  readonly #timestamps: number[] = [];
  #byOffset: Map<number, number | undefined> | undefined;

  constructor(name: string, firstOffset: number) {
    this.name = name;
    this.source = digest(name, 2 * ID_BYTES);
    this.firstOffset = firstOffset;
  }

  add(offset: number, timestamp: number): void {
    this.#offsets.push(offset);
    this.#timestamps.push(timestamp);
    this.leastOffset = Math.min(this.leastOffset, offset);
    this.earliest = Math.min(this.earliest, timestamp);
    this.latest = Math.max(this.latest, timestamp);
  }

  /** Call it once every record has been added. */
  timestampAt(offset: number): number | undefined {
    this.#byOffset ??= new Map(this.#offsets.map((one, index) => [one, this.#timestamps[index]]));
    return this.#byOffset.get(offset);
  }
}

/** An event, and where it came from. */
export interface Arrival extends Position {
  readonly event: WindowEvent;
  /** The place of its key set in the job. */
  readonly set: number;
  /** The digest by which `dedupe` knows it. */
  readonly eventId: string | undefined;
  readonly batch: PartitionBatch;
  /** The record's timestamp at its source. */
  readonly timestamp: number;
  /** It lies behind its partition's mark, and so is known by a receipt instead. */
  readonly replayed: boolean;
  /** Its dead letter says that it was counted, and that only publishing failed. */
  readonly counted: boolean;
  /** Why it must not be counted now. The clock or the mapping decides that, so an earlier delivery may have counted it. */
  readonly refusal: Rejected | undefined;
}

const digest = (text: string, length: number) => hash("sha256", text).slice(0, length);

export function identityOf({ batch, offset, row, timestamp }: Arrival): string {
  return digest(`${batch.name}/${offset}/${row}/${timestamp}`, 20);
}

const isBehind = (position: Position, mark: Position) =>
  (position.offset - mark.offset || position.row - mark.row) <= 0;
const nameOf = ({ offset, row }: Position) => `${offset}/${row}`;

const covers = (run: Position & { readonly first: number }, position: Position) =>
  position.offset >= run.first && isBehind(position, run);

/** Whether a key's rows show that the mark is of another topic than `batch`, since the topic has been recreated. */
function contradicts(batch: PartitionBatch, arrivals: readonly Arrival[], mark: Mark): boolean {
  if (batch.leastOffset > mark.offset) return false;
  const timestamp = batch.timestampAt(mark.offset);
  if (timestamp !== undefined) return timestamp !== mark.timestamp;
  // One record that is older than the rest is common, so it takes a whole batch of them.
  const older = batch.latest < mark.earliest;
  return arrivals.some(
    (one) => one.batch === batch && !one.replayed && covers(mark, one) && (older || one.timestamp > mark.latest),
  );
}

/** A mark that can be changed. Most have no refusals, and then no map. */
type Run = { -readonly [Field in Exclude<keyof Mark, "refused">]: Mark[Field] } & {
  refused: Map<string, Refusal> | undefined;
};

const NO_REFUSALS: readonly Refusal[] = [];

/** Which source rows one key has counted or refused, for one write. A row keeps its outcome when it is delivered again. */
export class OffsetTracker {
  /** The sources whose offsets have started again. */
  readonly restarted: string[] = [];
  readonly newReceipts: string[] = [];
  /** The runs of one source are in order of offset. */
  readonly #runs: Run[] = [];
  #receipts: Set<string> | undefined;

  constructor(marks: readonly Mark[], receipts: readonly string[], arrivals: readonly Arrival[]) {
    if (receipts.length > 0) this.#receipts = new Set(receipts);
    for (const mark of marks) {
      const { source, offset, row, timestamp, first, earliest, latest } = mark;
      const batch = arrivals.find((one) => one.batch.source === source && !one.replayed)?.batch;
      if (batch && contradicts(batch, arrivals, mark)) {
        this.restarted.push(batch.name);
        continue;
      }
      // What lies before a batch has been committed, with its dead letters.
      const open = mark.refused.filter((refusal) => refusal.offset >= (batch?.firstOffset ?? 0));
      const refused = open.length > 0 ? new Map(open.map((one) => [nameOf(one), one])) : undefined;
      this.#runs.push({ source, offset, row, timestamp, first, earliest, latest, refused });
    }
  }

  /** What became of the row before. A new row is entered as counted. */
  enter(arrival: Arrival): "new" | "counted" | Reason {
    if (arrival.counted) return "counted";
    if (arrival.replayed) {
      const id = identityOf(arrival);
      this.#receipts ??= new Set();
      if (this.#receipts.has(id)) return "counted";
      this.#receipts.add(id);
      this.newReceipts.push(id);
      return "new";
    }
    const run = this.#runAt(arrival);
    if (run && covers(run, arrival)) {
      const reason = run.refused?.get(nameOf(arrival))?.reason ?? "counted";
      if (reason !== "pending") return reason;
      run.refused?.delete(nameOf(arrival));
    } else this.#extend(run, arrival);
    return this.#receipts?.has(identityOf(arrival)) ? "counted" : "new";
  }

  /** Corrects the entry of a new row. */
  refuse(arrival: Arrival, reason: Refusal["reason"]): void {
    const { offset, row } = arrival;
    if (arrival.replayed) {
      const id = identityOf(arrival);
      this.#receipts?.delete(id);
      this.newReceipts.splice(this.newReceipts.lastIndexOf(id), 1);
      return;
    }
    const run = this.#runAt(arrival) as Run;
    run.refused ??= new Map();
    run.refused.set(nameOf(arrival), { offset, row, reason });
  }

  marks(): Mark[] {
    let room = MAX_REFUSALS;
    return this.#runs.map(({ source, offset, row, timestamp, first, earliest, latest, refused: all }) => {
      const newestFirst = all && [...all.values()].reverse();
      const refused = newestFirst?.filter(({ reason }) => reason === "pending" || room-- > 0).reverse() ?? NO_REFUSALS;
      return { source, offset, row, timestamp, first, earliest, latest, refused };
    });
  }

  /** The run that holds the row, or that the row follows. */
  #runAt({ batch, offset }: Arrival): Run | undefined {
    for (let index = this.#runs.length - 1; index >= 0; index--) {
      const run = this.#runs[index] as Run;
      if (run.first <= offset && run.source === batch.source) return run;
    }
    return undefined;
  }

  #extend(run: Run | undefined, { batch, offset, row, timestamp }: Arrival): void {
    const { source, earliest, latest } = batch;
    if (!run) {
      this.#runs.unshift({ source, offset, row, timestamp, first: offset, earliest, latest, refused: undefined });
      return;
    }
    run.offset = offset;
    run.row = row;
    run.timestamp = timestamp;
    run.earliest = Math.min(earliest, run.earliest);
    run.latest = Math.max(latest, run.latest);
  }
}
