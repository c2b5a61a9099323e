import type { Result } from "../../core/processor.ts";
import type { SourceRecord } from "../../core/records.ts";
import type { Rejected } from "../../core/result.ts";
import type { Row, RowsOfRecord } from "../../core/rows.ts";
import { countedRows } from "./counted-header.ts";
import { digestOfId, eventIdsOf, soleEventId } from "./dedupe.ts";
import { inFuture, inRow, late, readRecord, type SetEvent, tooDelayed } from "./events.ts";
import type { Publication } from "./publish/publication.ts";
import { type Arrival, PartitionBatch } from "./state/offsets.ts";

/** A producer can give a record any timestamp, and a head must be able to hold it. */
const MAX_TIMESTAMP = 2 ** 49;
const FILTERED = { status: "filtered" } as const;

/** A record's events. `result` is what becomes of a record that has none, or the fault of one of its rows. */
export interface Admitted {
  readonly record: SourceRecord;
  readonly arrivals: readonly Arrival[];
  readonly result: Result | undefined;
}

export interface Admission {
  readonly job: string;
  /** One for each key set. */
  readonly publications: readonly Publication[];
  readonly now: number;
}

/** Turns a batch's rows into arrivals. A bad value in any row stops its whole record, but a late or early row does not. */
export function admit(answers: readonly RowsOfRecord[], { job, publications, now }: Admission) {
  const horizons = publications.map(({ plan }) => plan.horizon(now));
  const changes = publications.some(({ plan }) => plan.set.changes);
  const lateness = ({ set, event }: SetEvent) => late(event.time, horizons[set] as number);
  const isInTime = (events: readonly SetEvent[], row: number) =>
    events.some((one) => one.row === row && !lateness(one));
  const batches = new Map<string, PartitionBatch>();
  let previous: { readonly record: SourceRecord; readonly batch: PartitionBatch } | undefined;

  function batchOf(record: SourceRecord): PartitionBatch {
    const { topic, partition, offset } = record;
    if (previous?.record.topic === topic && previous.record.partition === partition) return previous.batch;
    const name = `${topic}/${partition}`;
    previous = { record, batch: batches.get(name) ?? new PartitionBatch(name, offset) };
    batches.set(name, previous.batch);
    return previous.batch;
  }

  function misfitOf(rows: readonly Row[], { set, row, event }: SetEvent): Rejected | undefined {
    const misfit = publications[set]?.screen(event);
    return misfit && inRow(rows, row, misfit);
  }

  const admitted = answers.map(({ record, rows, result }): Admitted => {
    const { offset } = record;
    const timestamp = Math.min(Math.max(Math.floor(record.timestamp) || 0, 0), MAX_TIMESTAMP);
    const batch = batchOf(record);
    batch.add(offset, timestamp);
    if (!rows) return { record, arrivals: [], result };

    const { events, fault } = readRecord(rows, publications, now, timestamp);
    let misfit: Rejected | undefined;
    if (!changes) for (const one of events) misfit ??= misfitOf(rows, one);
    const ids = rows.length > 1 ? eventIdsOf(events.map(({ event }) => event)) : undefined;
    const counted = countedRows(record.headers, job, publications);
    const replayed = record.replayed === true;

    const arrivals = new Array<Arrival>(events.length);
    let [count, digested, digest] = [0, "", ""];
    for (let index = 0; index < events.length; index++) {
      const one = events[index] as SetEvent;
      const { set, row, event } = one;
      const tooOld = lateness(one);
      // It is no fault that a change is to an old row, or that only another key set's windows reach back so far.
      if (tooOld && (changes || isInTime(events, row))) continue;
      const id = ids ? ids[index] : event.id;
      const { maxDelay } = (publications[set] as Publication).plan;
      const untimely = tooOld ?? inFuture(event.time, now) ?? (id ? tooDelayed(event.time, now, maxDelay) : undefined);
      const refusal = (changes ? misfitOf(rows, one) : misfit) ?? (untimely && inRow(rows, row, untimely));
      // Key sets mostly share an id, whose digest is then worked out once.
      if (id !== undefined && id !== digested) [digested, digest] = [id, digestOfId(ids ? id : soleEventId(id))];
      const eventId = id && digest;
      const wasCounted = counted[set]?.includes(row) === true;
      arrivals[count++] = {
        event,
        set,
        eventId,
        batch,
        offset,
        row,
        timestamp,
        replayed,
        counted: wasCounted,
        refusal,
      };
    }
    if (count < arrivals.length) arrivals.length = count;
    return { record, arrivals, result: fault ?? (arrivals.length === 0 ? FILTERED : undefined) };
  });
  return { admitted, batches: [...batches.values()] };
}
