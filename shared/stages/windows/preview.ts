import type { Outcome } from "../../core/processor.ts";
import type { RowsOfRecord } from "../../core/rows.ts";
import { type Admitted, admit } from "./arrivals.ts";
import type { Cell } from "./cell.ts";
import { SeenIds } from "./dedupe.ts";
import type { WindowEvent } from "./events.ts";
import type { WindowPlan } from "./plan.ts";
import { countedButRejected, type Publication } from "./publish/publication.ts";
import { floorTo } from "./spans.ts";
import { NOTHING_WITHHELD } from "./state/completeness.ts";
import type { Total } from "./state/model.ts";
import type { Arrival } from "./state/offsets.ts";
import { addPieces, emptyTotal, nextChange, type Piece } from "./totals.ts";

const AGGREGATED = { status: "aggregated" } as const;

/** A tile's events are merged once there are this many. */
const MAX_UNMERGED = 64;

/** One key's tiles and running totals, in memory. */
class KeyWindows {
  readonly seen: SeenIds;
  readonly #plan: WindowPlan;
  readonly #tiles = new Map<number, WindowEvent["irs"][]>();
  readonly #totals: Total[];
  #asOf = -Infinity;

  constructor(plan: WindowPlan) {
    this.#plan = plan;
    this.#totals = plan.features.map(emptyTotal);
    this.seen = new SeenIds(plan.dedupeWithin);
  }

  add({ time, irs }: WindowEvent, now: number): void {
    const { spec, set, hop, features, aggregations } = this.#plan;
    const start = set.latestRows ? -Infinity : spec.tiled ? floorTo(time, hop) : time;
    const pieces = [pieceOf(start, irs)];
    const totals = this.totalsAt(now);
    features.forEach((feature, index) => {
      totals[index] = addPieces(totals[index] as Total, feature, pieces, this.#asOf);
    });

    const events = this.#tiles.get(start);
    if (!events) return void this.#tiles.set(start, [irs]);
    if (events.push(irs) < MAX_UNMERGED) return;
    const merged = aggregations.map(({ index, operation }) => {
      const parts = events.map((one) => one[index]).filter((ir): ir is Cell => ir !== undefined);
      return parts.length > 0 ? operation.merge(parts) : undefined;
    });
    this.#tiles.set(start, [merged]);
  }

  totalsAt(now: number): Total[] {
    if (now <= this.#asOf) return this.#totals;
    this.#asOf = now;
    if (now < nextChange(this.#totals)) return this.#totals;
    const pieces = [...this.#tiles].flatMap(([start, events]) => events.map((irs) => pieceOf(start, irs)));
    this.#plan.features.forEach((feature, index) => {
      this.#totals[index] = addPieces(emptyTotal(feature), feature, pieces, now);
    });
    return this.#totals;
  }
}

const pieceOf = (start: number, irs: WindowEvent["irs"]): Piece => ({ start, irOf: ({ index }) => irs[index] });

/**
 * Shows what each record would publish if it came alone, from windows that start empty. It has no store, so it needs
 * no offsets or leases, withholds nothing, and nothing in it overflows.
 */
export function createPreview(job: string) {
  const keys = new Map<string, KeyWindows>();

  function addOutcomes(outcomes: Outcome[], admitted: Admitted, publications: readonly Publication[], now: number) {
    const { record, arrivals } = admitted;
    let failure = admitted.result;
    /** An arrival for each key that the record touches. */
    const touched = new Map<KeyWindows, Arrival>();
    for (const arrival of arrivals) {
      const { set, event, eventId, refusal } = arrival;
      failure ??= refusal;
      if (refusal) continue;
      let windows = keys.get(event.key);
      if (!windows) {
        windows = new KeyWindows((publications[set] as Publication).plan);
        keys.set(event.key, windows);
      }
      touched.set(windows, arrival);
      if (eventId === undefined || windows.seen.enter(eventId, event.time) === "new") windows.add(event, now);
    }
    const before = outcomes.length;
    touched.forEach(({ set, event }, windows) => {
      const result = publications[set]?.convert(event.key, windows.totalsAt(now), NOTHING_WITHHELD.names, now);
      if (result?.status === "ok") outcomes.push({ record, result });
      else if (result) failure ??= countedButRejected(result);
    });
    if (failure || outcomes.length === before) outcomes.push({ record, result: failure ?? AGGREGATED });
  }

  return (answers: readonly RowsOfRecord[], publications: readonly Publication[], now: number): Outcome[] => {
    const outcomes: Outcome[] = [];
    for (const one of admit(answers, { job, publications, now }).admitted)
      addOutcomes(outcomes, one, publications, now);
    return outcomes;
  };
}
