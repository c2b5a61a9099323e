import { FeaturepipeError } from "../../../base/errors.ts";
import { backOff, inParallel } from "../../../base/in-parallel.ts";
import type { Aggregation, Feature, WindowPlan } from "../plan.ts";
import { HOUR } from "../spans.ts";
import type { NewItem, StoredItem, WindowStore } from "../stores/store.ts";
import { decodeTile, encodeRow, UnreadableItem } from "./format.ts";
import { decodeHead, encodeHead } from "./head-format.ts";
import { lineageId, orNever, prefixOf, SORTS, shardOf } from "./items.ts";
import { bindPlan, decodeLineage, encodeLineage, type Lineage, NEW_LINEAGE } from "./lineage.ts";
import { ARCHIVE, type EncodedTile, type FreeSlot, type Head, type Layer, NEW_HEAD, type StoredRow } from "./model.ts";
import type { CutOf } from "./tiling.ts";

/** Sealing runs for many keys at once. */
const SEALS_AT_ONCE = 8;

export interface TableOptions {
  readonly store: WindowStore;
  readonly job: string;
  readonly plan: WindowPlan;
  readonly keyNames: readonly string[];
  readonly deadline: number;
  /** The slots whose leases this instance has released. Tables of one key set share the list. */
  readonly freeSlots?: FreeSlot[];
}

/** Changes the lineage. It is given the bound plan, and runs again if another writer gets there first. */
export type LineageChange = (lineage: Lineage, plan: WindowPlan) => Lineage;

export type StoredHead = Head | UnreadableItem;

const tileOf = ({ sort, version, value }: StoredItem): EncodedTile => ({
  start: sort === SORTS.tile(ARCHIVE) ? ARCHIVE : Number(sort.slice(1)),
  version,
  value,
});

function headOf(item: StoredItem | undefined): StoredHead {
  try {
    return item ? decodeHead(item.value, item.version) : NEW_HEAD;
  } catch (error) {
    if (error instanceof UnreadableItem) return error;
    throw error;
  }
}

/** A key set's lineage as it is stored, whatever the plan makes of it. */
export async function readLineage({ store, job, plan, keyNames, deadline }: TableOptions): Promise<Lineage> {
  const id = lineageId(job, plan, keyNames);
  const [item] = await store.get([id], deadline);
  return item ? decodeLineage(item.value, id.key) : NEW_LINEAGE;
}

/** Reads a key set's lineage and the heads of these keys in one call, and applies `change` to the lineage. */
export async function openTable(options: TableOptions, keys: readonly string[] = [], change?: LineageChange) {
  const { store, job, keyNames, deadline } = options;
  const id = lineageId(job, options.plan, keyNames);
  const prefix = prefixOf(job, options.plan);
  const [first, ...heads] = await store.get(
    [id, ...keys.map((key) => ({ key: prefix + key, sort: SORTS.head }))],
    deadline,
  );
  for (let item = first, failures = 0; ; failures++) {
    const stored = item ? decodeLineage(item.value, id.key) : NEW_LINEAGE;
    const plan = bindPlan(stored, options.plan);
    const lineage = change?.(stored, plan) ?? stored;
    const version = item?.version ?? 0;
    const value = lineage === stored ? undefined : encodeLineage(lineage);
    const unchanged = !value || (item && value.equals(item.value));
    if (unchanged || (await store.put({ ...id, value, version: version + 1 }, version, deadline))) {
      return { table: new WindowTable({ ...options, plan }, lineage), heads: heads.map(headOf) };
    }
    checkDeadline(deadline);
    await backOff(failures);
    [item] = await store.get([id], deadline);
  }
}

/** Throws once the deadline has passed, when another writer may hold the leases. */
export function checkDeadline(deadline: number): void {
  if (Date.now() < deadline) return;
  const message = "Time ran out while updating windows. Raise the timeout, or lower the batch size.";
  throw new FeaturepipeError("window-timeout", message, { retriable: true });
}

/** One key set's items in a store, for work that ends by one deadline. Its methods throw an UnreadableItem. */
export class WindowTable {
  /** It has the ids that its aggregations are stored under. */
  readonly plan: WindowPlan;
  readonly lineage: Lineage;
  readonly deadline: number;
  /** How many keys to work on at once, if the store says. */
  readonly concurrency: number | undefined;
  /** The features whose totals were too large for a head that was written. */
  readonly outgrown = new Set<Feature>();
  readonly freeSlots: FreeSlot[];
  readonly store: WindowStore;
  readonly job: string;
  readonly prefix: string;
  /** The cuts of a key that no backfill has written. */
  readonly #commonCuts: CutOf;

  constructor({ store, job, plan, deadline, freeSlots = [] }: TableOptions, lineage: Lineage) {
    this.plan = plan;
    this.lineage = lineage;
    this.deadline = deadline;
    this.concurrency = store.concurrency;
    this.freeSlots = freeSlots;
    this.store = store;
    this.job = job;
    this.prefix = prefixOf(job, plan);
    this.#commonCuts = this.#cutsOf(NEW_HEAD);
  }

  async head(key: string): Promise<Head> {
    const [item] = await this.get(key, [SORTS.head]);
    return item ? decodeHead(item.value, item.version) : NEW_HEAD;
  }

  async heads(keys: readonly string[]): Promise<StoredHead[]> {
    const ids = keys.map((key) => ({ key: this.prefix + key, sort: SORTS.head }));
    return (await this.store.get(ids, this.deadline)).map(headOf);
  }

  /** Writes `head` if the stored one is still `old`. A head that is due never expires, however late the sweep is. */
  replaceHead(key: string, old: Head, head: Head): Promise<boolean> {
    const isDue = head.due < Infinity;
    const item = {
      key: this.prefix + key,
      sort: SORTS.head,
      version: head.version,
      value: encodeHead(head),
      expiresAt: isDue ? undefined : orNever(Math.max(head.keepUntil, this.plan.headExpiry(head.asOf))),
      due: isDue ? { shard: shardOf(this.prefix, key), at: Math.ceil(head.due) } : undefined,
    };
    return this.store.put(item, old.version, this.deadline);
  }

  /** The layer that holds an aggregation's history for a key. A finished backfill that left the key none means none. */
  layerOf(head: Head, { id }: Aggregation): Layer | undefined {
    const layer = head.layers.find(({ cuts }) => cuts.some((cut) => cut.id === id));
    return layer && layer.generation >= (this.lineage.backfills[id]?.finished?.generation ?? 0) ? layer : undefined;
  }

  cutOf(head: Head): CutOf {
    return head.layers.length === 0 ? this.#commonCuts : this.#cutsOf(head);
  }

  #cutsOf(head: Head): CutOf {
    const cuts = this.plan.aggregations.map((aggregation) => {
      const { id } = aggregation;
      const own = this.layerOf(head, aggregation)?.cuts.find((cut) => cut.id === id);
      return own?.cut ?? this.lineage.backfills[id]?.finished?.until ?? -Infinity;
    });
    return ({ index }) => cuts[index] as number;
  }

  /** The head's tiles, and those with these starts that have left it. It reads nothing if none can have. */
  tiles(key: string, head: Head, starts: readonly number[]): readonly EncodedTile[] | Promise<EncodedTile[]> {
    const sealed: string[] = [];
    for (const start of starts) {
      if (start <= head.newestSealed && !head.tiles.some((tile) => tile.start === start))
        sealed.push(SORTS.tile(start));
    }
    return sealed.length === 0
      ? head.tiles
      : this.get(key, sealed).then((items) => [...head.tiles, ...items.map(tileOf)]);
  }

  async archive(key: string, head: Head): Promise<EncodedTile | undefined> {
    return (await this.tiles(key, head, [ARCHIVE])).find(({ start }) => start === ARCHIVE);
  }

  /** The newest copy of each tile that starts from `from` to `to`. The archive is among them if `from` is -Infinity. */
  async tilesBetween(key: string, head: Head, from: number, to: number): Promise<EncodedTile[]> {
    const first = from === -Infinity ? ARCHIVE : Math.max(0, from);
    const last = Math.min(to, head.newestSealed);
    const items = first <= last ? await this.range(key, SORTS.tile(first), SORTS.tile(last)) : [];
    const newest = new Map<number, EncodedTile>();
    for (const tile of [...items.map(tileOf), ...head.tiles]) {
      const wanted = tile.start >= first && tile.start <= to;
      if (wanted && tile.version >= (newest.get(tile.start)?.version ?? 0)) newest.set(tile.start, tile);
    }
    return [...newest.values()];
  }

  range(key: string, from: string, to: string): Promise<StoredItem[]> {
    return this.store.range(this.prefix + key, from, to, this.deadline);
  }

  /** Writes items of a key with no condition. */
  async putAll(key: string, items: readonly Omit<NewItem, "key">[]): Promise<void> {
    if (items.length === 0) return;
    await this.store.putAll(
      items.map((item) => ({ ...item, key: this.prefix + key })),
      this.deadline,
    );
  }

  /** Those of these rows that the key has counted in a replay. */
  async receipts(key: string, head: Head, ids: readonly string[]): Promise<string[]> {
    const items = await this.get(key, [...new Set(ids)].map(SORTS.receipt));
    return [...head.receipts, ...items.map(({ sort }) => sort.slice(1))];
  }

  /** Writes the bases of totals that were worked out from `old`, unless newer ones are stored. */
  async putBases(key: string, old: Head, bases: readonly { sort: string; value: Uint8Array }[]): Promise<void> {
    const version = Math.max(1, old.version);
    const common = { key: this.prefix + key, version, expiresAt: this.plan.boundedExpiry(old.asOf), unlisted: true };
    await inParallel(bases, (base) => this.store.put({ ...common, ...base }, version, this.deadline), SEALS_AT_ONCE);
  }

  /**
   * Copies the head's receipts, and the tiles that it need not keep, to items of their own, and gives the head without
   * them. The head must be one that was stored: then a copy is true whether or not the head's next write succeeds.
   */
  async seal(key: string, head: Head, keep: (tile: EncodedTile) => boolean): Promise<Head> {
    const { version } = head;
    const leaving = head.tiles.filter((tile) => !keep(tile) && this.#expiryOf(head, tile) > head.asOf);
    await this.putTiles(key, head, leaving);
    const receipt = { version, value: Uint8Array.of(1), expiresAt: orNever(this.plan.expiry(head.asOf + HOUR)) };
    await this.putAll(
      key,
      head.receipts.map((id) => ({ ...receipt, sort: SORTS.receipt(id) })),
    );
    const newestSealed = leaving.reduce((newest, { start }) => Math.max(newest, start), head.newestSealed);
    return { ...head, tiles: head.tiles.filter(keep), receipts: [], newestSealed };
  }

  /** Writes tiles as items, unless newer copies are stored. */
  async putTiles(key: string, head: Head, tiles: readonly EncodedTile[]): Promise<void> {
    const write = (tile: EncodedTile) => {
      const { start, version, value } = tile;
      // A reader that has an older head may be about to read it.
      const expiresAt = orNever(Math.max(this.#expiryOf(head, tile), head.asOf + HOUR));
      const item = { key: this.prefix + key, sort: SORTS.tile(start), version, value, expiresAt };
      return this.store.put(item, version, this.deadline);
    };
    await inParallel(tiles, write, SEALS_AT_ONCE);
  }

  putRows(key: string, rows: readonly (StoredRow & { readonly id: string })[]): Promise<void> {
    const items = rows.map((row) => ({
      sort: `${SORTS.event(row.time)}-${row.id}`,
      value: encodeRow(row),
      version: row.version,
      expiresAt: orNever(this.plan.expiry(row.time)),
    }));
    return this.putAll(key, items);
  }

  #expiryOf(head: Head, encoded: EncodedTile): number {
    const { start, pinned, keepUntil } = decodeTile(encoded, this.plan.hop);
    const awaitsArchive = (pinned || this.plan.hasAllTime) && start >= head.archivedBefore;
    return start === ARCHIVE || awaitsArchive ? Infinity : Math.max(keepUntil, this.plan.boundedExpiry(start));
  }

  /** Those of a key's items with these sorts that exist. */
  async get(key: string, sorts: readonly string[]): Promise<StoredItem[]> {
    if (sorts.length === 0) return [];
    const itemKey = this.prefix + key;
    const ids = sorts.map((sort) => ({ key: itemKey, sort }));
    return (await this.store.get(ids, this.deadline)).filter((item) => item !== undefined);
  }
}
