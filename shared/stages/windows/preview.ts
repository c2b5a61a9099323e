import type { Outcome } from "../../core/processor.ts";
import type { Conversion, Rejected } from "../../core/result.ts";
import type { RowsOfRecord } from "../../core/rows.ts";
import { admit } from "./arrivals.ts";
import type { Cell } from "./cell.ts";
import { SeenIds } from "./dedupe.ts";
import type { WindowEvent } from "./events.ts";
import type { WindowPlan } from "./plan.ts";
import { countedButRejected, type Publication } from "./publish/publication.ts";
import { floorTo } from "./spans.ts";
import { NOTHING_WITHHELD } from "./state/completeness.ts";
import type { Total } from "./state/model.ts";
import { addPieces, emptyTotal, nextChange, type Piece } from "./totals.ts";

/** A tile's events are merged once there are this many. */
const MAX_UNMERGED = 64;

/** One key's tiles and running totals, in memory. */
class KeyWindows {
  readonly seen: SeenIds;
  readonly #plan: WindowPlan;
  readonly #tiles = new Map<number, WindowEvent["irs"][]>();
  #totals: Total[];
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
    this.#totals = this.totalsAt(now).map((total, index) =>
      addPieces(total, features[index] as (typeof features)[number], pieces, this.#asOf),
    );

    const events = this.#tiles.get(start) ?? [];
    if (events.push(irs) < MAX_UNMERGED) return void this.#tiles.set(start, events);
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
    this.#totals = this.#plan.features.map((feature) => addPieces(emptyTotal(feature), feature, pieces, now));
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
  return (answers: readonly RowsOfRecord[], publications: readonly Publication[], now: number): Outcome[] =>
    admit(answers, { job, publications, now }).admitted.flatMap(({ record, arrivals, result }) => {
      const touched = new Map<string, Publication>();
      let refused: Rejected | undefined;
      for (const { set, event, eventId, refusal } of arrivals) {
        refused ??= refusal;
        if (refusal) continue;
        const publication = publications[set] as Publication;
        const windows = keys.get(event.key) ?? new KeyWindows(publication.plan);
        keys.set(event.key, windows);
        touched.set(event.key, publication);
        if (eventId !== undefined && windows.seen.enter(eventId, event.time) !== "new") continue;
        windows.add(event, now);
      }
      const conversions = [...touched].flatMap(
        ([key, publication]): Conversion | [] =>
          publication.convert(key, keys.get(key)?.totalsAt(now) ?? [], NOTHING_WITHHELD.names, now) ?? [],
      );
      const unpublished = conversions.find((one) => one.status === "rejected");
      const failure = result ?? refused ?? (unpublished && countedButRejected(unpublished));
      const results = [...conversions.filter(({ status }) => status === "ok"), ...(failure ? [failure] : [])];
      return results.length > 0
        ? results.map((one) => ({ record, result: one }))
        : { record, result: { status: "aggregated" } };
    });
}
