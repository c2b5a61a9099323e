import { inOneRound, type Processor, type Result } from "../../core/processor.ts";
import type { SourceRecord } from "../../core/records.ts";
import type { Row, RowReader } from "../../core/rows.ts";
import type { WindowValue } from "./cell.ts";
import { digestOfId, eventIdsOf, SeenIds } from "./dedupe.ts";
import { type EventReader, inFuture, readRecord } from "./events.ts";
import { MissingColumns } from "./missing-columns.ts";
import type { WindowPlan } from "./plan.ts";
import type { Total } from "./state/model.ts";
import { addPieces, emptyTotal, finishTotals, type Piece } from "./totals.ts";

const PIECES_AT_ONCE = 4096;

interface KeyState {
  readonly plan: WindowPlan;
  readonly seen: SeenIds;
  totals: Total[];
  pieces: Piece[];
}

/** A job's windows at one time, worked out from events with no store. Unlike a tile, it can split any span. */
export class ExactWindows implements Processor {
  /** Rows that no window covers. */
  readonly outside = { before: 0, after: 0 };
  readonly #keys = new Map<string, KeyState>();
  readonly #missing: MissingColumns;
  readonly #sets: readonly EventReader[];
  readonly #reader: RowReader;
  readonly #time: number;
  #nonFinite = 0;

  constructor(sets: readonly EventReader[], reader: RowReader, time: number) {
    this.#sets = sets;
    this.#reader = reader;
    this.#time = time;
    this.#missing = new MissingColumns(sets.map(({ plan }) => plan));
  }

  begin: Processor["begin"] = async (deadline) => {
    const read = await this.#reader.begin(deadline);
    return inOneRound(async (records) =>
      (await read(records)).map(({ record, rows, result }) => ({ record, result: result ?? this.#add(record, rows) })),
    );
  };

  async close(): Promise<void> {
    await this.#reader.close?.();
  }

  /** The keys of the events before the time, of all key sets, in the order first seen. */
  keys(): string[] {
    return [...this.#keys.keys()];
  }

  features(plan: WindowPlan, key: string): Record<string, WindowValue> {
    return finishTotals(plan, key, this.#totals(plan, this.#keys.get(key)));
  }

  /** What gave nulls that would look like empty windows. */
  warnings(): string[] {
    const skipped = `Values that were NaN or infinite, and were skipped as nulls: ${this.#nonFinite}.`;
    return [...this.#missing.warnings(), ...(this.#nonFinite > 0 ? [skipped] : [])];
  }

  #add({ timestamp }: SourceRecord, rows: readonly Row[]): Result {
    this.#missing.observe(rows);
    const { events, fault } = readRecord(rows, this.#sets, this.#time, timestamp);
    // An event that merely comes after a past time is no mistake.
    const clock = Math.max(this.#time, Date.now());
    const implausible = events.map(({ event }) => inFuture(event.time, clock)).find(Boolean);
    if (implausible) return implausible;

    const ids = eventIdsOf(events.map(({ event }) => event));
    const [early, old, covered] = [new Set<number>(), new Set<number>(), new Set<number>()];
    events.forEach(({ set, row, event: { key, time, irs, nonFinite } }, index) => {
      const { plan } = this.#sets[set] as EventReader;
      (time >= this.#time ? early : time < plan.horizon(this.#time) ? old : covered).add(row);
      if (time >= this.#time) return;
      const state = this.#keys.get(key) ?? {
        plan,
        seen: new SeenIds(plan.dedupeWithin),
        totals: [],
        pieces: [],
      };
      this.#keys.set(key, state);
      const id = ids[index] && digestOfId(ids[index]);
      if (id && state.seen.enter(id, time) !== "new") return;
      this.#nonFinite += nonFinite;
      state.pieces.push({ start: time, irOf: (aggregation) => irs[aggregation.index] });
      if (state.pieces.length >= PIECES_AT_ONCE)
        Object.assign(state, { totals: this.#totals(plan, state), pieces: [] });
    });
    this.outside.after += [...early].filter((row) => !covered.has(row)).length;
    this.outside.before += [...old].filter((row) => !covered.has(row) && !early.has(row)).length;
    return fault ?? { status: "aggregated" };
  }

  #totals(plan: WindowPlan, state: KeyState | undefined): Total[] {
    return plan.features.map((feature, index) =>
      addPieces(state?.totals[index] ?? emptyTotal(feature), feature, state?.pieces ?? [], this.#time),
    );
  }
}
