import { groupBy } from "../../../base/lists.ts";
import { reject } from "../../../core/rejection.ts";
import type { Reason, Rejected } from "../../../core/result.ts";
import { SeenIds } from "../dedupe.ts";
import { OVERFLOWED } from "../operations/compose.ts";
import type { Aggregation } from "../plan.ts";
import { floorTo } from "../spans.ts";
import type { Piece } from "../totals.ts";
import { decodeTile } from "./format.ts";
import { ARCHIVE, type EncodedTile, type Head, MAX_ID_TIMES, nextVersion } from "./model.ts";
import { type Arrival, identityOf, OffsetTracker } from "./offsets.ts";
import { readIds } from "./stored-ids.ts";
import type { WindowTable } from "./table.ts";
import { fitTile, growTile, MAX_TILE_BYTES, partsOfEvents, sizeOf } from "./tiling.ts";

// One write takes at most this many of each, so that a head fits its item.
const MAX_RECEIPTS = 1000;
const MAX_NEW_IDS = 1000;
const MAX_PENDING = 2000;

/** How many rows were not counted, though they were no fault. */
export interface Skipped {
  /** At offsets that had been counted before. */
  duplicates: number;
  /** With an id that had been counted before. */
  repeats: number;
  /** From before a backfill's `until`. */
  beforeHistory: number;
}

interface Tiling {
  readonly tiles: EncodedTile[];
  /** What was added to each tile. */
  readonly added: Piece[];
  /** The events whose tiles do not fit in one head with the others. */
  readonly pending: Arrival[];
}

/** What one write of a key's head will count. */
export interface Draft extends Tiling {
  readonly offsets: OffsetTracker;
  readonly seen: SeenIds | undefined;
  /** The events that are left for the next write. */
  readonly rest: readonly Arrival[];
  /** How many events need no dead letter, whether this write counts them or skips them. */
  readonly accepted: number;
  readonly fresh: readonly Arrival[];
  readonly refused: readonly (readonly [Arrival, Rejected])[];
  readonly skipped: Skipped;
}

const FORGOTTEN = reject(
  "late",
  `The row's id has been counted ${MAX_ID_TIMES} times since the row's own time, so it cannot be told from a repeat. Run a backfill.`,
);

/** Takes as many of a key's events as fit in a head together. It writes nothing. */
export async function draftWrite(
  table: WindowTable,
  key: string,
  head: Head,
  arrivals: readonly Arrival[],
): Promise<Draft> {
  const { plan } = table;
  const { most, receiptIds, eventIds } = lookups(head, arrivals);
  const receipts = receiptIds.length > 0 ? await table.receipts(key, head, receiptIds) : [];
  const reading = readIds(table, key, head, eventIds);
  const ids = reading instanceof Promise ? await reading : reading;
  const seenIds = () => (plan.dedupeWithin > 0 ? new SeenIds(plan.dedupeWithin, ids) : undefined);
  const cutOf = table.cutOf(head);
  let historyEnds = Infinity;
  for (const aggregation of plan.aggregations) historyEnds = Math.min(historyEnds, cutOf(aggregation));

  for (let taken = most; ; taken = Math.ceil(taken / 2)) {
    const offsets = new OffsetTracker(head.marks, receipts, arrivals);
    let seen = seenIds();
    const fresh: Arrival[] = [];
    const refused: [Arrival, Rejected][] = [];
    const skipped = { duplicates: 0, repeats: 0, beforeHistory: 0 };
    for (let index = 0; index < taken; index++) {
      const arrival = arrivals[index] as Arrival;
      const { event, eventId } = arrival;
      const before = offsets.enter(arrival);
      if (before === "counted") skipped.duplicates++;
      else if (event.time < historyEnds) skipped.beforeHistory++;
      else if (before !== "new") refused.push([arrival, refusedBefore(arrival, before)]);
      else {
        const id = eventId && seen && !arrival.refusal ? seen.enter(eventId, event.time) : "new";
        const refusal = id === "unknown" ? FORGOTTEN : arrival.refusal;
        if (refusal) {
          offsets.refuse(arrival, refusal.reason);
          refused.push([arrival, refusal]);
        } else if (id === "repeat") skipped.repeats++;
        else fresh.push(arrival);
      }
    }

    const groups = plan.spec.tiled ? byTile(fresh, head, plan.hop) : [];
    const stored = table.tiles(
      key,
      head,
      groups.map(({ start }) => start),
    );
    const { tiles, added, pending } = addToTiles(
      table,
      head,
      groups,
      stored instanceof Promise ? await stored : stored,
    );
    if (pending.length > MAX_PENDING) continue;
    if (pending.length > 0) {
      for (const arrival of pending) offsets.refuse(arrival, "pending");
      const left = new Set(pending);
      seen = seenIds();
      for (const one of fresh) if (one.eventId && !left.has(one)) seen?.enter(one.eventId, one.event.time);
    }
    const rest = taken < arrivals.length ? [...pending, ...arrivals.slice(taken)] : pending;
    const accepted = arrivals.length - rest.length - refused.length;
    return { tiles, added, pending, offsets, seen, rest, accepted, fresh, refused, skipped };
  }
}

/** How many of the events one write can take, and which of their receipts and ids may have items of their own. */
function lookups(head: Head, arrivals: readonly Arrival[]) {
  const receiptIds: string[] = [];
  const eventIds: string[] = [];
  let [most, replays, ids] = [0, 0, 0];
  for (const arrival of arrivals) {
    const { replayed, timestamp, eventId } = arrival;
    if ((replayed && ++replays > MAX_RECEIPTS) || (eventId && ++ids > MAX_NEW_IDS)) break;
    most++;
    // A replay may have counted a row before its source delivers it again.
    if (replayed || timestamp <= head.receiptsUntil) receiptIds.push(identityOf(arrival));
    if (eventId && head.latestSealedId > -Infinity) eventIds.push(eventId);
  }
  return { most, receiptIds, eventIds };
}

function refusedBefore({ refusal }: Arrival, reason: Reason): Rejected {
  if (refusal?.reason === reason) return refusal;
  return reject(reason, "The record was refused when it was first delivered, and is not counted. Replay it.");
}

interface TileEvents {
  readonly start: number;
  readonly arrivals: readonly Arrival[];
}

function byTile(arrivals: readonly Arrival[], head: Head, hop: number): TileEvents[] {
  if (arrivals.length === 0) return [];
  const startOf = ({ event: { time } }: Arrival) => (time < head.archivedBefore ? ARCHIVE : floorTo(time, hop));
  const start = startOf(arrivals[0] as Arrival);
  if (arrivals.every((arrival) => startOf(arrival) === start)) return [{ start, arrivals }];
  return Array.from(groupBy(arrivals, startOf), ([start, arrivals]) => ({ start, arrivals }));
}

function addToTiles(
  table: WindowTable,
  head: Head,
  groups: readonly TileEvents[],
  stored: readonly EncodedTile[],
): Tiling {
  const { plan } = table;
  const cutOf = table.cutOf(head);
  const counts = (aggregation: Aggregation, time: number) => time >= cutOf(aggregation);
  const tiles = new Array<EncodedTile>(groups.length);
  const added = new Array<Piece>(groups.length);
  for (let index = 0, size = 0; index < groups.length; index++) {
    const { start, arrivals } = groups[index] as TileEvents;
    const end = start === ARCHIVE ? head.archivedBefore : start + plan.hop;
    const parts = partsOfEvents(
      plan,
      arrivals.map(({ event }) => event),
      counts,
    );
    const old = stored.find((tile) => tile.start === start);
    const { value, overflowed } = fitTile(
      growTile(plan, old && decodeTile(old, plan.hop), { start, end }, parts, cutOf),
    );
    const tile = { start, version: nextVersion(head), value };
    size += sizeOf([tile]);
    if (index > 0 && size > MAX_TILE_BYTES) {
      const pending = groups.slice(index).flatMap((group) => group.arrivals);
      return { tiles: tiles.slice(0, index), added: added.slice(0, index), pending };
    }
    tiles[index] = tile;
    added[index] = {
      start: start === ARCHIVE ? -Infinity : start,
      irOf: ({ id, index }) => (overflowed.includes(id) ? OVERFLOWED : parts[index]?.ir),
    };
  }
  return { tiles, added, pending: [] };
}
