import { show } from "../../../base/values.ts";
import type { Cell } from "../cell.ts";
import type { WindowEvent } from "../events.ts";
import { OVERFLOWED } from "../operations/compose.ts";
import type { Aggregation, WindowPlan } from "../plan.ts";
import type { Piece } from "../totals.ts";
import { encodeIr, encodeTile } from "./format.ts";
import { ARCHIVE, type Part, type Tile } from "./model.ts";

/** DynamoDB's 400 KB, less room for the rest of a head. */
export const MAX_TILE_BYTES = 240 * 1024;

const TILE_OVERHEAD_BYTES = 16;

/** The room that tiles take in a head. */
export const sizeOf = (tiles: readonly { readonly value: Uint8Array }[]) =>
  tiles.reduce((size, { value }) => size + value.length + TILE_OVERHEAD_BYTES, 0);

/** The event time from which the stream supplies an aggregation of one key. A backfill supplies what is before it. */
export type CutOf = (aggregation: Aggregation) => number;

export type TimedIrs = Pick<WindowEvent, "time" | "irs">;

export function emptyTile(plan: WindowPlan, start: number, end: number): Tile {
  return { start, end, parts: new Map(), keepUntil: plan.boundedExpiry(start), pinned: plan.hasAllTime };
}

/** For each aggregation, the part of those of the events for which `counts` holds, if there are any. */
export function partsOfEvents(
  plan: WindowPlan,
  events: readonly TimedIrs[],
  counts: (aggregation: Aggregation, time: number) => boolean,
): (Part | undefined)[] {
  return plan.aggregations.map((aggregation) => {
    const irs = new Array<Cell>(events.length);
    let [size, earliest, latest] = [0, Infinity, -Infinity];
    for (const { time, irs: own } of events) {
      const ir = own[aggregation.index];
      if (ir === undefined || !counts(aggregation, time)) continue;
      irs[size++] = ir;
      earliest = Math.min(earliest, time);
      latest = Math.max(latest, time);
    }
    if (size === 0) return undefined;
    const ir =
      size === 1 ? (irs[0] as Cell) : aggregation.operation.merge(size < irs.length ? irs.slice(0, size) : irs);
    return { ir, earliest: Math.floor(earliest), latest: Math.floor(latest) };
  });
}

/** A tile with these parts of the plan's aggregations added. It changes the parts of `old`, and is new without one. */
export function growTile(
  plan: WindowPlan,
  old: Tile | undefined,
  { start, end }: Pick<Tile, "start" | "end">,
  added: readonly (Part | undefined)[],
  cutOf: CutOf,
): Tile {
  const parts = old?.parts ?? new Map<string, Part>();
  for (const aggregation of plan.aggregations) {
    const [before, more] = [old && livePart(old, aggregation, cutOf), added[aggregation.index]];
    const part = before && more ? mergeParts(aggregation, [before, more]) : (before ?? more);
    if (part) parts.set(aggregation.id, part);
    else parts.delete(aggregation.id);
  }
  return {
    start,
    end: Math.max(end, old?.end ?? end),
    parts,
    keepUntil: Math.max(plan.boundedExpiry(start), old?.keepUntil ?? -Infinity),
    pinned: plan.hasAllTime || old?.pinned === true,
  };
}

function mergeParts({ operation }: Aggregation, parts: readonly Part[]): Part {
  let [earliest, latest] = [Infinity, -Infinity];
  for (const part of parts) {
    earliest = Math.min(earliest, part.earliest);
    latest = Math.max(latest, part.latest);
  }
  return { ir: operation.merge(parts.map(({ ir }) => ir)), earliest, latest };
}

/** The tile's part for an aggregation, unless a backfill has replaced it. */
export function livePart(tile: Tile, aggregation: Aggregation, cutOf: CutOf): Part | undefined {
  const part = tile.parts.get(aggregation.id);
  return part && part.latest >= cutOf(aggregation) ? part : undefined;
}

/** `base` with these aggregations of the other tiles merged in. Its other parts stay as they are. */
export function mergeTiles(
  base: Tile,
  others: readonly Tile[],
  aggregations: readonly Aggregation[],
  cutOf: CutOf,
): Tile {
  const all = [base, ...others];
  const parts = new Map(base.parts);
  for (const aggregation of aggregations) {
    const live = all.flatMap((tile) => livePart(tile, aggregation, cutOf) ?? []);
    if (live.length > 0) parts.set(aggregation.id, mergeParts(aggregation, live));
    else parts.delete(aggregation.id);
  }
  let { end, keepUntil, pinned } = base;
  for (const tile of others) {
    end = Math.max(end, tile.end);
    keepUntil = Math.max(keepUntil, tile.keepUntil);
    pinned ||= tile.pinned;
  }
  return { start: base.start, end, parts, keepUntil, pinned };
}

/** Encodes a tile. While it is too large for an item, its largest IR is given up as overflowed. */
export function fitTile(tile: Tile): { value: Uint8Array; overflowed: string[] } {
  let value = encodeTile(tile);
  const overflowed: string[] = [];
  if (value.length <= MAX_TILE_BYTES) return { value, overflowed };
  const parts = new Map(tile.parts);
  const largestFirst = Array.from(parts, ([id, part]) => ({ id, part, size: encodeIr(part.ir).length }));
  for (const { id, part } of largestFirst.sort((a, b) => b.size - a.size)) {
    parts.set(id, { ...part, ir: OVERFLOWED });
    overflowed.push(id);
    value = encodeTile({ ...tile, parts });
    if (value.length <= MAX_TILE_BYTES) break;
  }
  return { value, overflowed };
}

/** A tile as windows read it. `partOf` gives the part that counts. An `archived` tile serves only bounded windows. */
export function pieceOf(
  start: number,
  partOf: (aggregation: Aggregation) => Part | undefined,
  archived = false,
): Piece {
  return {
    start: start === ARCHIVE ? -Infinity : start,
    irOf: (aggregation, window) => (archived && window === Infinity ? undefined : partOf(aggregation)?.ir),
    latestOf: (aggregation) => partOf(aggregation)?.latest,
  };
}

/** What would keep the IRs of these aggregations small. */
export function howToShrink(aggregations: readonly Aggregation[]): string {
  const remedies = aggregations.flatMap(({ name, kind, column, bucket }) => [
    ...(kind.approximation ? [`use ${kind.approximation} in place of the ${name} of ${show(column)}`] : []),
    ...(bucket === undefined ? [] : [`choose a bucket with fewer values than ${show(bucket)}`]),
  ]);
  return [...new Set(remedies)].join(", or ") || "lower k, or shorten the values";
}
