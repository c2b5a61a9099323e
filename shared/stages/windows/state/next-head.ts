import { filterIds } from "../dedupe.ts";
import type { Draft } from "./draft.ts";
import { addToTotals, fitTotals } from "./kept-totals.ts";
import { ARCHIVE, type EncodedTile, type Head, nextVersion, type Total } from "./model.ts";
import { identityOf } from "./offsets.ts";
import { EVENT_ID_COLUMN, readTotals } from "./read-totals.ts";
import type { WindowTable } from "./table.ts";
import { MAX_TILE_BYTES, sizeOf } from "./tiling.ts";

/** A quiet key's tiles all stay in its head, so that it is one small item. */
const KEPT_TILE_BYTES = 384;

export interface NextHead {
  /** Its lease and its due time are still the old head's. */
  readonly head: { -readonly [Field in keyof Head]: Head[Field] };
  /** In the order of the plan's features. */
  readonly totals: readonly Total[];
}

/** The head after a draft. It first writes the other items that the head will rely on. */
export async function nextHead(
  table: WindowTable,
  key: string,
  old: Head,
  draft: Draft,
  now: number,
): Promise<NextHead> {
  const { plan } = table;
  const version = nextVersion(old);
  const asOf = Math.max(now, old.asOf);
  if (!plan.spec.tiled) await putRows(table, key, draft, version);
  const reading = readTotals(table, key, old, asOf);
  const before = reading instanceof Promise ? await reading : reading;
  const { whole, kept, bases } = addToTotals(plan.features, old, before, draft.added, asOf);
  if (bases.length > 0 && plan.spec.tiled) await table.putBases(key, old, bases);

  const isChanged = ({ start }: EncodedTile) => draft.tiles.some((tile) => tile.start === start);
  const keep = tilesToKeep(old, draft, isChanged);
  const seals = old.receipts.length > 0 || !old.tiles.every(keep);
  const base = seals ? await table.seal(key, old, keep) : old;
  const tiles = base.tiles.every(isChanged)
    ? draft.tiles
    : base.tiles.filter((tile) => !isChanged(tile)).concat(draft.tiles);
  const expired = (time: number) => plan.idExpiry(time) <= now;
  const someExpired = old.seen.times.length > 0 && expired(old.seen.times[0] as number);
  const ids = someExpired ? filterIds(old.seen, (_, times) => !times.every(expired)) : old.seen;

  let { receiptsUntil, latestEvent } = old;
  for (const { replayed, timestamp, event } of draft.fresh) {
    if (replayed) receiptsUntil = Math.max(receiptsUntil, timestamp);
    latestEvent = Math.max(latestEvent, event.time);
  }
  const head = {
    version,
    asOf,
    marks: draft.offsets.marks(),
    receipts: draft.offsets.newReceipts,
    receiptsUntil,
    tiles,
    newestSealed: base.newestSealed,
    // An untiled job never reads its totals back.
    totals: plan.spec.tiled ? fitTotals(table, kept, MAX_TILE_BYTES - sizeOf(tiles)) : [],
    lease: old.lease,
    recheckAt: old.recheckAt > now ? old.recheckAt : Infinity,
    due: old.due,
    keepUntil: Math.max(old.keepUntil, plan.headExpiry(asOf)),
    latestEvent,
    archivedBefore: old.archivedBefore,
    archiveTried: old.archiveTried,
    seen: draft.seen?.after(ids) ?? ids,
    latestSealedId: old.latestSealedId,
    layers: old.layers,
    backfills: table.lineage.backfillsFinished,
  };
  return { head, totals: whole };
}

/** Which of the old head's tiles stay in it: all if they are small, or else the newest and those that the draft replaces. */
function tilesToKeep(old: Head, draft: Draft, isChanged: (tile: EncodedTile) => boolean) {
  const changedSize = sizeOf(draft.tiles);
  const size = old.tiles.reduce((sum, tile) => (isChanged(tile) ? sum : sum + sizeOf([tile])), changedSize);
  if (size === changedSize || size <= KEPT_TILE_BYTES) return () => true;
  const newest = [...old.tiles, ...draft.tiles].reduce((latest, { start }) => Math.max(latest, start), ARCHIVE);
  return (tile: EncodedTile) =>
    isChanged(tile) || (tile.start === newest && changedSize + sizeOf([tile]) <= MAX_TILE_BYTES);
}

function putRows(table: WindowTable, key: string, { fresh }: Draft, version: number): Promise<void> {
  const rows = fresh.map((arrival, index) => {
    const { event, eventId } = arrival;
    const columns = eventId === undefined ? event.columns : { ...event.columns, [EVENT_ID_COLUMN]: eventId };
    return { time: event.time, columns, version, index, id: identityOf(arrival) };
  });
  return table.putRows(key, [...new Map(rows.map((row) => [row.id, row])).values()]);
}
