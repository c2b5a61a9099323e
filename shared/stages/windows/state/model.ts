import type { Reason } from "../../../core/result.ts";
import type { Cell } from "../cell.ts";

/** One aggregation's IR in a tile, and the times of its oldest and newest events in whole milliseconds. */
export interface Part {
  readonly ir: Cell;
  readonly earliest: number;
  readonly latest: number;
}

/** The start of a key's archive: the one tile that holds, for all-time windows, every event before its end. */
export const ARCHIVE = -1;

/** The IRs of one key for one span of event time. */
export interface Tile {
  readonly start: number;
  readonly end: number;
  /** By aggregation id. It keeps those that the job no longer has, in case the job is rolled forward again. */
  readonly parts: Map<string, Part>;
  /** The latest expiry that the bounded windows of any of its writers gave it. */
  readonly keepUntil: number;
  /** Whether a writer had an all-time window, so that the tile must stay until it is in the archive. */
  readonly pinned: boolean;
}

export interface EncodedTile {
  readonly start: number;
  /** The version of the head that last changed it. Of two copies, the higher is the newer. */
  readonly version: number;
  readonly value: Uint8Array;
}

/** One event of an untiled job. */
export interface StoredRow {
  readonly time: number;
  /** The version of the head that counted it, and its place among that head's events: its processing order. */
  readonly version: number;
  readonly index: number;
  readonly columns: Readonly<Record<string, Cell>>;
}

/** A row's place in its source partition. */
export interface Position {
  readonly offset: number;
  readonly row: number;
}

/** Why a row was not counted. `pending` means that its tile did not fit this write, and it is left for the next. */
export type Refusal = Position & { readonly reason: Reason | "pending" };

/**
 * A run of a source partition that a key has dealt with, from the offset `first` to this row. It counted all of that,
 * except `refused`. A source has one, and another for each time that it was read from before them all.
 */
export interface Mark extends Position {
  readonly source: string;
  readonly first: number;
  /** Timestamps at the source: of the last record, and bounds on all of the run's. */
  readonly timestamp: number;
  readonly earliest: number;
  readonly latest: number;
  readonly refused: readonly Refusal[];
}

/** The merged IR of one window, kept so that a new event needs no old tile. */
export interface Total {
  readonly id: string;
  readonly window: number;
  readonly ir: Cell;
  /** The start of the oldest tile in it, and of the first that is still in the future. Infinity where there is none. */
  readonly oldest: number;
  readonly upcoming: number;
}

/** A total as a head keeps it. A large one is the merge of its base, which has an item of its own, and then `ir`. */
export interface KeptTotal extends Total {
  /** Which of the total's two items holds the base, and the checksum that the item must have. */
  readonly base: { readonly side: number; readonly checksum: number } | undefined;
}

/** Names the writer that last took the sole right to publish a key. Its record says whether it still has that right. */
export interface Lease {
  /** Names the record. An instance uses a slot for one batch after another, and `number` counts those batches. */
  readonly slot: string;
  readonly number: number;
  /** The holder's sink writes nothing after this. */
  readonly until: number;
}

/** A slot whose last lease has been released, and its record's version. */
export interface FreeSlot {
  readonly slot: string;
  readonly number: number;
  readonly version: number;
}

/** The item of a slot, which covers many keys. */
export interface LeaseRecord {
  readonly version: number;
  readonly number: number;
  readonly until: number;
  /** The source partitions whose redelivery may take keys over. */
  readonly sources: readonly string[];
  /** The keys that the holder has yet to publish. */
  readonly keys: readonly string[];
  /** The places among them of those that other writers have changed meanwhile. */
  readonly changed: readonly number[];
}

/** Event ids that `dedupe` has counted, with an entry for each time. The entries of one id are together, oldest first. */
export interface PackedIds {
  /** The ids' digests, one after another. */
  readonly digests: string;
  /** In whole milliseconds. */
  readonly times: readonly number[];
}

export const NO_IDS: PackedIds = { digests: "", times: [] };

/** A stored id that keeps being used again has only its newest times, so that it does not grow without limit. */
export const MAX_ID_TIMES = 8;

/** What one backfill stored for a key. Its tiles are in items of their own, and never change. */
export interface Layer {
  /** Part of the sort keys of its items. It is empty if the history had no events for the key. */
  readonly name: string;
  /** A later backfill has a higher one. */
  readonly generation: number;
  /** For each aggregation that it serves: the layer has the events before `cut`, and the stream has the rest. */
  readonly cuts: readonly { readonly id: string; readonly cut: number }[];
}

/**
 * A key's one mutable item. Every change to the key is one conditional write of it, so events are counted together with
 * their offsets, whichever tiles they touch. Tiles change only here, and move to items of their own later.
 */
export interface Head {
  /** 0 if it has never been written. */
  readonly version: number;
  /** The time of `totals`. It never goes back, whatever a writer's clock says. */
  readonly asOf: number;
  readonly marks: readonly Mark[];
  /** Replayed rows that were counted, and whose receipts may not have items yet. */
  readonly receipts: readonly string[];
  /** No record with a later timestamp at its source has a receipt. */
  readonly receiptsUntil: number;
  readonly tiles: readonly EncodedTile[];
  /** No tile that starts after this has an item. */
  readonly newestSealed: number;
  readonly totals: readonly KeptTotal[];
  readonly lease: Lease | null;
  /** Until then a stale handler might lose a new value, so the key is published again then. */
  readonly recheckAt: number;
  /** When the sweep must next publish the key. */
  readonly due: number;
  /** The latest expiry that any writer gave the head, so that a job with shorter windows does not bring it forward. */
  readonly keepUntil: number;
  /** No event that was counted has a later time. */
  readonly latestEvent: number;
  /** Events before this go to the archive. */
  readonly archivedBefore: number;
  /** When `archivedBefore` was last to be moved. An archive that would overflow is tried again only a day later. */
  readonly archiveTried: number;
  /** The most recent ids. The others have items of their own, and no time in those is after `latestSealedId`. */
  readonly seen: PackedIds;
  readonly latestSealedId: number;
  readonly layers: readonly Layer[];
  /** How many backfills of the key set had finished when `totals` were worked out. */
  readonly backfills: number;
}

export const NEW_HEAD: Head = {
  version: 0,
  asOf: -Infinity,
  marks: [],
  receipts: [],
  receiptsUntil: -Infinity,
  tiles: [],
  newestSealed: -Infinity,
  totals: [],
  lease: null,
  recheckAt: Infinity,
  due: Infinity,
  keepUntil: -Infinity,
  latestEvent: -Infinity,
  archivedBefore: -Infinity,
  archiveTried: -Infinity,
  seen: NO_IDS,
  latestSealedId: -Infinity,
  layers: [],
  backfills: 0,
};

/** A new head starts from the clock, above any version that an expired one left behind. */
export const nextVersion = ({ version }: Head) => (version === 0 ? Date.now() : version + 1);
