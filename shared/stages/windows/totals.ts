import type { Cell, WindowValue } from "./cell.ts";
import { withDerived } from "./expressions.ts";
import type { Aggregation, Feature, WindowPlan } from "./plan.ts";
import { leavesAt, windowStart } from "./spans.ts";
import type { Total } from "./state/model.ts";

/** A tile or a row: something that a window covers whole, or not at all. An archive starts at -Infinity. */
export interface Piece {
  readonly start: number;
  irOf(aggregation: Aggregation, window: number): Cell | undefined;
  /** The time of its newest event for an aggregation, where that can be later than `start`. */
  latestOf?(aggregation: Aggregation): number | undefined;
}

export function emptyTotal({ aggregation, window }: Feature): Total {
  return { id: aggregation.id, window, ir: null, oldest: Infinity, upcoming: Infinity };
}

/** The total with those of the pieces that its window covers at `time`. They were processed after it, in this order. */
export function addPieces(total: Total, { aggregation }: Feature, pieces: readonly Piece[], time: number): Total {
  const from = windowStart(total.window, time);
  // Most calls merge two IRs or none, and a list that grows from empty is many times larger than that.
  let irs: Cell[] | undefined;
  let { ir: first, oldest, upcoming } = total;
  for (const piece of pieces) {
    const ir = piece.start < from ? undefined : piece.irOf(aggregation, total.window);
    if (ir === undefined) continue;
    if (piece.start >= time) {
      upcoming = Math.min(upcoming, piece.start);
      continue;
    }
    oldest = Math.min(oldest, piece.start);
    if (first === null) first = ir;
    else if (irs) irs.push(ir);
    else irs = [first, ir];
  }
  const ir = irs ? aggregation.operation.merge(irs) : first;
  return { id: total.id, window: total.window, ir, oldest, upcoming };
}

/** Whether a piece has left the total's window by `time`. */
export const hasSlid = ({ window, oldest }: Total, time: number) => oldest < windowStart(window, time);

/**
 * A total for each feature at `time`. It reads pieces only for windows that have changed since `known` was worked out,
 * and gives the other totals as they are.
 */
export function advanceTotals(
  plan: WindowPlan,
  known: readonly Total[],
  time: number,
  piecesFrom: (start: number) => Promise<Piece[]>,
): readonly Total[] | Promise<Total[]> {
  const stands = (feature: Feature, index: number) => {
    const total = known[index] as Total;
    return isOf(feature, total) && !hasSlid(total, time) && total.upcoming >= time;
  };
  if (known.length === plan.features.length && plan.features.every(stands)) return known;

  const totals: Total[] = [];
  const stale: { readonly index: number; readonly from: number }[] = [];
  for (const feature of plan.features) {
    const index = totals.length;
    const total = isOf(feature, known[index]) ? known[index] : known.find((one) => isOf(feature, one));
    if (!total || hasSlid(total, time)) {
      totals.push(emptyTotal(feature));
      stale.push({ index, from: windowStart(feature.window, time) });
    } else if (total.upcoming < time) {
      totals.push({ ...total, upcoming: Infinity });
      stale.push({ index, from: total.upcoming });
    } else totals.push(total);
  }
  if (stale.length === 0) return totals;
  return piecesFrom(Math.min(...stale.map(({ from }) => from))).then((pieces) => {
    for (const { index, from } of stale) {
      const wanted = pieces.filter(({ start }) => start >= from);
      totals[index] = addPieces(totals[index] as Total, plan.features[index] as Feature, wanted, time);
    }
    return totals;
  });
}

const isOf = ({ aggregation, window }: Feature, total: Total | undefined) =>
  total?.window === window && total.id === aggregation.id;

/** When a result next changes with no new event: Infinity if none ever does. */
export function nextChange(totals: readonly Total[]): number {
  let next = Infinity;
  for (const { window, oldest, upcoming } of totals) next = Math.min(next, leavesAt(window, oldest), upcoming + 1);
  return next;
}

/** The key's features by name, the derived ones included. Throws a DeriveError. */
export function finishTotals(
  plan: WindowPlan,
  key: string,
  totals: readonly Pick<Total, "ir">[],
): Record<string, WindowValue> {
  const values: Record<string, WindowValue> = { ...plan.emptyFeatures };
  plan.features.forEach(({ name, finish }, index) => {
    const ir = totals[index]?.ir ?? null;
    if (ir !== null) values[name] = finish(ir);
  });
  return withDerived(plan, key, values);
}
