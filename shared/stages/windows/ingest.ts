import { inParallel } from "../../base/in-parallel.ts";
import type { Runtime } from "../../base/runtime.ts";
import type { Outcome, Result } from "../../core/processor.ts";
import type { Conversion } from "../../core/result.ts";
import type { RowsOfRecord } from "../../core/rows.ts";
import type { WithPlan } from "../../engine/planner.ts";
import { type Admitted, admit } from "./arrivals.ts";
import { createCountedMarker } from "./counted-header.ts";
import type { JobWindows } from "./job-windows.ts";
import { countedButRejected, type Publication } from "./publish/publication.ts";
import { publishRounds } from "./publish/rounds.ts";
import { WINDOW_METRICS } from "./settings.ts";
import { type Withheld, withheldAt } from "./state/completeness.ts";
import { KeyWriter } from "./state/key-writer.ts";
import { withBatch } from "./state/lineage.ts";
import type { Arrival, PartitionBatch } from "./state/offsets.ts";
import type { LineageChange, StoredHead } from "./state/table.ts";

export interface Batch {
  readonly windows: JobWindows;
  readonly withPlan: WithPlan<readonly Publication[]>;
  readonly deadline: number;
  readonly runtime: Runtime;
}

const AGGREGATED = { status: "aggregated" } as const;

/** Counts a batch in every key set, then publishes its keys. A key's value goes out as the outcome of its last record. */
export async function* ingest(answers: readonly RowsOfRecord[], batch: Batch): AsyncGenerator<Outcome[]> {
  const { windows, withPlan, deadline, runtime } = batch;
  const { job } = windows;
  let admitted: Admitted[] = [];
  let batches: PartitionBatch[] = [];
  let sets: readonly Publication[] = [];
  await withPlan((publications) => {
    sets = publications;
    ({ admitted, batches } = admit(answers, { job, publications, now: runtime.now() }));
    return admitted.flatMap(({ record, result }) => (result ? [{ record, result }] : []));
  });

  const bySet = sets.map(() => new Map<string, Arrival[]>());
  for (const { arrivals } of admitted) {
    for (const arrival of arrivals) {
      const byKey = bySet[arrival.set] as Map<string, Arrival[]>;
      if (!byKey.get(arrival.event.key)?.push(arrival)) byKey.set(arrival.event.key, [arrival]);
    }
  }
  // A replay says nothing about which aggregations the running job feeds, or how far behind it is.
  const live = answers.some(({ record }) => !record.replayed);
  const change: LineageChange = (lineage, plan) => (live ? withBatch(lineage, plan, batches, runtime.now()) : lineage);
  // Every set is opened before any is counted, so that a change that one of them refuses leaves all as they were.
  const opened = await inParallel(sets, async ({ plan, keyNames }, set) => {
    if (!keyNames) return [];
    const byKey = bySet[set] as Map<string, Arrival[]>;
    const keys = [...byKey.keys()];
    const { table, heads } = await windows.open({ plan, keyNames, deadline }, keys, change);
    const work = keys.map((key, index) => ({ key, head: heads[index] as StoredHead, arrivals: byKey.get(key) ?? [] }));
    return { set, writer: new KeyWriter(table, runtime), work };
  });
  const parts = opened.flat();
  const sources = live ? batches.map(({ source }) => source) : [];
  const first = await inParallel(parts, ({ writer, work }) => writer.count(work.splice(0), sources));
  const writers = parts.map(({ writer }) => writer);
  const refused = new Map(writers.flatMap((writer) => [...writer.refused]));
  const markCounted = createCountedMarker(job, sets);

  function addOutcomes(outcomes: Outcome[], one: Admitted, values: ReadonlyMap<Arrival, Conversion>): void {
    const { record, arrivals } = one;
    let failure = one.result;
    let unpublished: Conversion | undefined;
    const written: Result[] = [];
    for (const arrival of arrivals) {
      if (refused.size > 0) failure ??= refused.get(arrival);
      const conversion = values.get(arrival);
      if (conversion?.status === "ok") written.push(conversion);
      else unpublished ??= conversion;
    }
    failure ??= unpublished;
    if (!failure && written.length === 0) return void outcomes.push({ record, result: AGGREGATED });
    // The sink may also dead-letter a write that is too large for its topic, so every outcome's record is marked.
    const marked = markCounted(record, refused.size > 0 ? arrivals.filter((each) => !refused.has(each)) : arrivals);
    for (const result of failure ? [...written, failure] : written) outcomes.push({ record: marked, result });
  }

  for await (const { claims, round, rejected } of publishRounds(writers, first.flat(), deadline)) {
    const now = runtime.now();
    const setOf = new Map(parts.map(({ set, writer }) => [writer, { set, withheld: withheldAt(writer.table, now) }]));
    const outcomes = await withPlan((publications) => {
      const values = new Map<Arrival, Conversion>();
      rejected.clear();
      for (const claim of claims) {
        const { set, withheld } = setOf.get(claim.writer) as { set: number; withheld: Withheld };
        const conversion = publications[set]?.convert(claim.key, claim.totals, withheld.names, now);
        const last = bySet[set]?.get(claim.key)?.findLast((arrival) => !refused.has(arrival));
        if (conversion?.status === "rejected") rejected.add(claim);
        if (last && conversion)
          values.set(last, conversion.status === "ok" ? conversion : countedButRejected(conversion));
      }
      const all: Outcome[] = [];
      for (const one of admitted) addOutcomes(all, one, values);
      return round === 1 ? all : all.filter(({ result }) => result.status === "ok");
    });
    runtime.metrics.add(WINDOW_METRICS.unpublished, rejected.size, "Count");
    yield outcomes;
  }
  for (const writer of writers) writer.tally.report(runtime);
}
