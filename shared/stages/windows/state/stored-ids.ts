import { forEachId, type StoredIds } from "../dedupe.ts";
import type { NewItem } from "../stores/store.ts";
import { decodeIdTimes, encodeEarlierTimes } from "./format.ts";
import { orNever, SORTS } from "./items.ts";
import { type Head, MAX_ID_TIMES, NO_IDS, type PackedIds } from "./model.ts";
import type { WindowTable } from "./table.ts";

/** A quiet key's event ids all stay in its head, so that it is one small item. */
export const KEPT_IDS = 16;
const NO_EARLIER_TIMES = encodeEarlierTimes([]);

/** Gives event ids items of their own, and resolves to the latest of their times. */
export async function putIds(table: WindowTable, key: string, ids: PackedIds): Promise<number> {
  const itemKey = table.prefix + key;
  const items: NewItem[] = [];
  let latest = -Infinity;
  forEachId(ids, (id, times) => {
    const newest = times.pop() as number;
    latest = Math.max(latest, newest);
    const value = times.length > 0 ? encodeEarlierTimes(times) : NO_EARLIER_TIMES;
    const expiresAt = orNever(table.plan.idExpiry(newest));
    items.push({ key: itemKey, sort: SORTS.seen(id), version: newest + 1, value, expiresAt, unlisted: true });
  });
  if (items.length > 0) await table.store.putAll(items, table.deadline);
  return latest;
}

export const hasManyIds = (head: Head) => head.seen.times.length > KEPT_IDS;

/** Copies the ids of a head that was stored to items of their own, and gives the head without them. */
export async function sealIds(table: WindowTable, key: string, head: Head): Promise<Head> {
  const latestSealedId = Math.max(head.latestSealedId, await putIds(table, key, head.seen));
  return { ...head, seen: NO_IDS, latestSealedId };
}

/** What a key has stored of these ids. It reads nothing if no id has left the head. */
export function readIds(
  table: WindowTable,
  key: string,
  head: Head,
  ids: readonly string[],
): StoredIds | Promise<StoredIds> {
  const withSealed = (sealed: StoredIds["sealed"]) => ({ recent: head.seen, sealed, maxTimes: MAX_ID_TIMES });
  if (head.latestSealedId === -Infinity || ids.length === 0) return withSealed(undefined);
  return table
    .get(key, (ids.length > 1 ? [...new Set(ids)] : ids).map(SORTS.seen))
    .then((items) =>
      withSealed(
        items.length > 0
          ? new Map(items.map(({ sort, value, version }) => [sort.slice(1), decodeIdTimes(value, version)]))
          : undefined,
      ),
    );
}
