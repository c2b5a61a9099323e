// Every write of a head is billed by its size, so a large total, such as a sketch, is kept in two parts. Its base has an
// item of its own, and the head has only what was added since. Totals can always be worked out again from tiles, so a
// base needs no atomic write: one that is missing, or has another checksum than its head expects, is not used.

import { type Cell, sizeOfCell } from "../cell.ts";
import type { Feature } from "../plan.ts";
import { addPieces, type Piece } from "../totals.ts";
import { checksumOf, decodeIr, encodeIr, UnreadableItem } from "./format.ts";
import { SORTS } from "./items.ts";
import type { Head, KeptTotal, Total } from "./model.ts";
import type { WindowTable } from "./table.ts";

/** A smaller total stays whole in the head, where it costs less than the read of an item. */
export const MIN_BASE_BYTES = 512;
const MAX_BASE_BYTES = 380 * 1024;
/** Beyond this, a head leaves totals out, unless their windows have more than `FEW_TILES` to read in their place. */
const CHEAP_TOTALS_BYTES = 24 * 1024;
const FEW_TILES = 300;

/** A whole total, and the parts that it was merged from. */
interface Joined extends Total {
  readonly parts?: { readonly baseIr: Cell; readonly kept: KeptTotal };
}

/** Merges each base into its total, and leaves out the totals whose bases cannot be used. */
export async function joinTotals(table: WindowTable, key: string, totals: readonly KeptTotal[]): Promise<Total[]> {
  const sortOf = ({ id, window, base }: KeptTotal) => base && SORTS.base(id, window, base.side);
  const items = await table.get(
    key,
    totals.flatMap((total) => sortOf(total) ?? []),
  );
  return totals.flatMap((kept): Joined | [] => {
    if (!kept.base) return kept;
    const value = items.find(({ sort }) => sort === sortOf(kept))?.value;
    const aggregation = table.plan.aggregations.find(({ id }) => id === kept.id);
    try {
      if (!value || !aggregation) return [];
      const baseIr = decodeIr(value);
      if (checksumOf(value) !== kept.base.checksum) return [];
      const { id, window, oldest, upcoming } = kept;
      const ir = kept.ir === null ? baseIr : aggregation.operation.merge([baseIr, kept.ir]);
      return { id, window, ir, oldest, upcoming, parts: { baseIr, kept } };
    } catch (error) {
      if (error instanceof UnreadableItem) return [];
      throw error;
    }
  });
}

/** One write's totals, in the order of the plan's features. */
export interface NextTotals {
  readonly whole: Total[];
  readonly kept: KeptTotal[];
  /** The bases to write before the head. */
  readonly bases: { readonly sort: string; readonly value: Uint8Array }[];
}

/**
 * Adds pieces to the totals of the stored head `old`. A new base holds none of the pieces, so writers that race from
 * one head write the same bytes. It goes to the item that `old` does not use, so readers of `old` still find theirs.
 */
export function addToTotals(
  features: readonly Feature[],
  old: Head,
  before: readonly Joined[],
  added: readonly Piece[],
  time: number,
): NextTotals {
  const next: NextTotals = { whole: new Array(features.length), kept: new Array(features.length), bases: [] };
  for (let index = 0; index < features.length; index++) {
    const feature = features[index] as Feature;
    const total = before[index] as Joined;
    const parts = needsNewBase(feature, total) ? newBase(old, total, next) : total.parts;
    const { id, window, ir, oldest, upcoming } = addPieces(parts?.kept ?? total, feature, added, time);
    const kept = { id, window, ir, oldest, upcoming, base: parts?.kept.base };
    next.kept[index] = kept;
    if (!parts) next.whole[index] = kept;
    else {
      const whole = ir === null ? parts.baseIr : feature.aggregation.operation.merge([parts.baseIr, ir]);
      next.whole[index] = { id, window, ir: whole, oldest, upcoming };
    }
  }
  return next;
}

/** Carrying d bytes through each write of the head, against writing the base anew, costs least at about this d. */
export const maxRecentBytes = (baseBytes: number) => 4 * Math.sqrt(baseBytes + 1024);

function needsNewBase({ aggregation: { kind, bucket } }: Feature, { ir, parts }: Joined): boolean {
  if (parts) return sizeOfCell(parts.kept.ir) > maxRecentBytes(sizeOfCell(parts.baseIr));
  const oneValue = (kind.gives === "picked" || kind.gives === "ranked") && !kind.list && bucket === undefined;
  return !oneValue && sizeOfCell(ir) > MIN_BASE_BYTES;
}

function newBase(old: Head, { id, window, ir, oldest, upcoming }: Total, next: NextTotals): Joined["parts"] {
  const value = encodeIr(ir);
  if (value.length > MAX_BASE_BYTES) return undefined;
  const side = old.totals.find((total) => total.id === id && total.window === window)?.base?.side === 0 ? 1 : 0;
  next.bases.push({ sort: SORTS.base(id, window, side), value });
  const base = { side, checksum: checksumOf(value) };
  return { baseIr: ir, kept: { id, window, ir: null, oldest, upcoming, base } };
}

/** Those of the totals that are worth their place in a head, which has `room` bytes to spare for long windows. */
export function fitTotals(table: WindowTable, totals: readonly KeptTotal[], room: number): readonly KeptTotal[] {
  let all = 0;
  for (const { ir } of totals) all += sizeOfCell(ir);
  if (all <= CHEAP_TOTALS_BYTES) return totals;

  const { features, hop } = table.plan;
  const sized = totals.map((total, index) => ({
    total,
    feature: features[index] as Feature,
    size: sizeOfCell(total.ir),
  }));
  const kept: KeptTotal[] = [];
  let used = 0;
  for (const { total, feature, size } of sized.sort((a, b) => a.size - b.size)) {
    const long = total.window / hop > FEW_TILES;
    if (used + size <= CHEAP_TOTALS_BYTES + (long ? room : 0)) {
      kept.push(total);
      used += size;
    } else if (long && size > MAX_BASE_BYTES) table.outgrown.add(feature);
  }
  return kept;
}
