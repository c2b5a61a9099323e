/** Items with one `key` are kept together, in order of `sort`, which is ASCII. */
export interface ItemId {
  readonly key: string;
  readonly sort: string;
}

export interface StoredItem extends ItemId {
  /** At most 390 KB. */
  readonly value: Uint8Array;
  /** A positive integer. */
  readonly version: number;
}

export interface NewItem extends StoredItem {
  /** From then on the item may be deleted, in epoch milliseconds. */
  readonly expiresAt?: number;
  /** Lists the item's key in `due`, until the item is replaced. */
  readonly due?: { readonly shard: string; readonly at: number };
  /** No `range` will ask for it, so a store need not keep it in order. */
  readonly unlisted?: boolean;
}

/**
 * Where windows keep their state. Every read but `due` must see all writes that have resolved. Each call resolves or
 * rejects by its deadline, in epoch milliseconds.
 */
export interface WindowStore {
  /** How many keys may be worked on at once. The default is 50. A store that sends its calls together gains from more. */
  readonly concurrency?: number;
  /** The items, in the order of the ids, of which there may be any number and no two are the same. */
  get(ids: readonly ItemId[], deadline: number): Promise<(StoredItem | undefined)[]>;
  /** Every item of a key with `from` ≤ `sort` ≤ `to`, in order. */
  range(key: string, from: string, to: string, deadline: number): Promise<StoredItem[]>;
  /** Atomically writes the item, unless one is stored whose version is above `maxVersion`. Says whether it did. */
  put(item: NewItem, maxVersion: number, deadline: number): Promise<boolean>;
  /** Writes any number of distinct items, with no condition. */
  putAll(items: readonly NewItem[], deadline: number): Promise<void>;
  /** Pages of the keys in a shard that are due by `time`, the longest overdue first. It may lag behind writes. */
  due(shard: string, time: number, deadline: number): AsyncIterable<readonly string[]>;
  /** Every key that starts with `prefix`, from a store that can list them cheaply. */
  keys?(prefix: string): Promise<string[]>;
  /** Deletes what has expired by `time`, in a store that does not do so itself. Each sweep calls it. */
  expire?(time: number): Promise<void>;
  close?(): Promise<void>;
}
