import type { Runtime } from "../../../base/runtime.ts";
import { OVERFLOWED } from "../operations/compose.ts";
import type { Feature } from "../plan.ts";
import { WINDOW_METRICS } from "../settings.ts";
import type { Draft } from "./draft.ts";
import type { Total } from "./model.ts";
import type { WindowTable } from "./table.ts";
import { howToShrink } from "./tiling.ts";

/** What a writer skipped, tried again or could not do, for its metrics and its log. */
export class Tally {
  conflicts = 0;
  /** Why each key's items could not be read. */
  readonly unreadable = new Map<string, string>();
  readonly #counts = { duplicates: 0, repeats: 0, beforeHistory: 0, nonFinite: 0, overflows: 0 };
  readonly #restarted = new Set<string>();
  readonly #overflowed = new Set<Feature>();
  readonly #table: WindowTable;

  constructor(table: WindowTable) {
    this.#table = table;
  }

  addWrite({ offsets, skipped, fresh }: Draft, totals: readonly Total[]): void {
    const counts = this.#counts;
    for (const source of offsets.restarted) this.#restarted.add(source);
    counts.duplicates += skipped.duplicates;
    counts.repeats += skipped.repeats;
    counts.beforeHistory += skipped.beforeHistory;
    for (const { event } of fresh) counts.nonFinite += event.nonFinite;
    for (let index = 0; index < totals.length; index++) {
      if (totals[index]?.ir !== OVERFLOWED) continue;
      this.#overflowed.add(this.#table.plan.features[index] as Feature);
      counts.overflows++;
    }
  }

  report({ metrics, logger }: Runtime): void {
    const { duplicates, ...rare } = { ...this.#counts, unreadable: this.unreadable.size };
    metrics.add(WINDOW_METRICS.duplicates, duplicates, "Count");
    metrics.add(WINDOW_METRICS.conflicts, this.conflicts, "Count");
    metrics.add(WINDOW_METRICS.sourceResets, this.#restarted.size, "Count");
    for (const [name, count] of Object.entries(rare)) {
      if (count > 0) metrics.add(WINDOW_METRICS[name as keyof typeof rare], count, "Count");
    }

    if (duplicates > 0) logger.warn("Skipped rows at offsets that their windows had counted before", { duplicates });
    if (rare.nonFinite > 0) logger.warn("Skipped values that were NaN or infinite", { values: rare.nonFinite });
    if (this.#restarted.size > 0) {
      logger.warn("A source's offsets have started again, so its records count as new", {
        sources: [...this.#restarted],
      });
    }
    for (const fault of new Set(this.unreadable.values())) {
      logger.warn(`${fault} Until then, its key is not published, and its records become dead letters that name it.`, {
        keys: this.unreadable.size,
      });
    }
    for (const { name, aggregation } of this.#overflowed) {
      const fault = `A key's ${name} has overflowed a tile, and is null until that tile leaves its window.`;
      logger.warn(`${fault} To keep it small, ${howToShrink([aggregation])}.`);
    }
    for (const { name, aggregation } of this.#table.outgrown) {
      const fault = `A key's ${name} has outgrown an item, so each batch must merge all its tiles.`;
      logger.warn(`${fault} To keep it small, ${howToShrink([aggregation])}.`);
    }
  }
}
