import { decodeTile, encodeTile } from "./format.ts";
import { ARCHIVE, type Head, nextVersion } from "./model.ts";
import type { WindowTable } from "./table.ts";
import { emptyTile, MAX_TILE_BYTES, mergeTiles, sizeOf } from "./tiling.ts";

/**
 * Merges the tiles from before `before`, which only all-time windows still need, into the key's archive, and then lets
 * them expire. Gives the head to go on with, or undefined if another writer changed it first.
 */
export async function archiveOldTiles(
  table: WindowTable,
  key: string,
  head: Head,
  before: number,
  now: number,
): Promise<Head | undefined> {
  const { plan } = table;
  const moved = { archivedBefore: before, archiveTried: before };
  const old = await table.tilesBetween(key, head, Math.max(0, head.archivedBefore), before - 1);
  if (old.length === 0) return { ...head, ...moved };

  const stored = await table.archive(key, head);
  const allTime = plan.features.filter(({ window }) => window === Infinity).map(({ aggregation }) => aggregation);
  const merged = mergeTiles(
    stored ? decodeTile(stored, plan.hop) : emptyTile(plan, ARCHIVE, before),
    old.map((tile) => decodeTile(tile, plan.hop)),
    [...new Set(allTime)],
    table.cutOf(head),
  );
  const archive = { start: ARCHIVE, version: nextVersion(head), value: encodeTile({ ...merged, end: before }) };
  // An exact operation with very many values is still right while its tiles are kept.
  if (archive.value.length > MAX_TILE_BYTES) return { ...head, archiveTried: before };

  const isRecent = ({ start }: { start: number }) =>
    start !== ARCHIVE && (start >= before || start < head.archivedBefore);
  const crowded = sizeOf([...head.tiles.filter(isRecent), archive]) > MAX_TILE_BYTES;
  const base = crowded ? await table.seal(key, head, (tile) => !isRecent(tile)) : head;
  const next = { ...base, ...moved, version: archive.version, tiles: [...base.tiles.filter(isRecent), archive] };
  if (!(await table.replaceHead(key, head, next))) return undefined;
  const sealed = old.filter(({ start }) => start <= head.newestSealed);
  await table.putTiles(key, { ...next, asOf: Math.max(now, next.asOf) }, sealed);
  return next;
}
