// Only one writer at a time may publish a key, or an older value could follow a newer one. The write that counts a
// key's events also names the lease of its writer, and the lease's record lists the keys that it still holds. So one
// write of the record releases a whole batch. The rules are:
// - A writer stores its record before any head names it, and the record's list of keys only ever shrinks.
// - A writer that changes a key which another holds notes that in the holder's record, and publishes nothing.
// - A release is conditional, so the holder learns of every such note, and publishes those keys again.

import { randomBytes } from "node:crypto";
import { backOff, inParallel } from "../../../base/in-parallel.ts";
import { ID_BYTES } from "../plan.ts";
import { readLeaseRecords, writeLeaseRecord } from "./lease-records.ts";
import type { Lease, LeaseRecord } from "./model.ts";
import { checkDeadline, type WindowTable } from "./table.ts";

/** Allows for clocks that differ, and for a write that is still on its way to the broker at the deadline. */
const LEASE_MARGIN_MS = 10_000;
/** A record's keys have at most this many characters, so that it fits an item. */
const MAX_KEY_CHARACTERS = 100_000;

/** A lease that this writer holds, and its record as it was last stored. */
interface Own {
  readonly lease: Lease;
  record: LeaseRecord;
}

/** Another writer's record as it was last read, and the keys of it that this writer has changed. */
export interface Rival {
  readonly slot: string;
  readonly record: LeaseRecord;
  readonly holds: ReadonlySet<string>;
  readonly changed: Set<string>;
}

const ENDED: LeaseRecord = { version: 0, number: 0, until: 0, sources: [], keys: [], changed: [] };

/** The leases of one writer, for one batch or one page of a sweep. */
export class Leases {
  readonly #table: WindowTable;
  readonly #now: () => number;
  readonly #byKey = new Map<string, Lease>();
  /** The newest that has been read of each slot. */
  readonly #rivals = new Map<string, Rival>();
  readonly #toTell = new Set<Rival>();
  #own: Own[] = [];

  constructor(table: WindowTable, now: () => number) {
    this.#table = table;
    this.#now = now;
  }

  /** Stores the records for these keys, and reads those of the leases that their heads name. */
  async open(keys: readonly string[], named: readonly Lease[], sources: readonly string[]): Promise<void> {
    const { deadline, freeSlots } = this.#table;
    const now = this.#now();
    const until = now + Math.max(0, deadline - Date.now()) + LEASE_MARGIN_MS;
    for (const { slot, number } of freeSlots) this.#learn(slot, { ...ENDED, number });
    const unknown = named.filter((lease) => lease.until > now && !this.#knows(lease));
    const takes = inRecords(keys).map((some) => () => this.#take({ ...ENDED, until, sources, keys: some }));
    await inParallel([...takes, () => this.#read(unknown)], (step) => step());
  }

  get held(): boolean {
    return this.#own.length > 0;
  }

  /** The lease that a head must name to give this writer the key. */
  of(key: string): Lease {
    return this.#byKey.get(key) as Lease;
  }

  isOwn(key: string, lease: Lease | null): boolean {
    const own = this.of(key);
    return lease?.slot === own.slot && lease.number === own.number;
  }

  /** The other writer that holds the key, if the lease that its head names is still held. */
  rivalOf(key: string, lease: Lease | null): Rival | undefined | Promise<Rival | undefined> {
    if (!lease || lease.until <= this.#now() || this.isOwn(key, lease)) return undefined;
    if (!this.#knows(lease)) return this.#read([lease]).then(() => this.rivalOf(key, lease));
    const rival = this.#rivals.get(lease.slot) as Rival;
    return this.#isHeld(rival.record, lease.number) && rival.holds.has(key) ? rival : undefined;
  }

  /** Call it once a write of a key that the rival held has succeeded. */
  noteChange(rival: Rival, key: string): void {
    rival.changed.add(key);
    this.#toTell.add(rival);
  }

  /** Notes the changed keys in their holders' records. Gives those that had been released, and so need a publisher. */
  async tellRivals(): Promise<string[]> {
    const rivals = [...this.#toTell];
    this.#toTell.clear();
    return (await inParallel(rivals, (rival) => this.#tell(rival))).flat();
  }

  /**
   * Releases the keys, which have been published, and gives those that have changed meanwhile and are still held. With
   * `last` it leaves those to the sweep.
   */
  async release(last: boolean): Promise<string[]> {
    const kept = await inParallel(this.#own, (own) => this.#release(own, last));
    this.#own = this.#own.filter((_, index) => kept[index]?.length);
    return kept.flat();
  }

  async #take(fields: LeaseRecord): Promise<void> {
    for (;;) {
      const free = this.#table.freeSlots.pop();
      const slot = free?.slot ?? randomBytes(ID_BYTES).toString("hex");
      const record = { ...fields, number: (free?.number ?? 0) + 1, version: (free?.version ?? 0) + 1 };
      if (await writeLeaseRecord(this.#table, slot, record)) {
        const lease = { slot, number: record.number, until: record.until };
        for (const key of record.keys) this.#byKey.set(key, lease);
        return void this.#own.push({ lease, record });
      }
      // A write that was sent twice fails its own condition. The sweep clears up the slot.
      checkDeadline(this.#table.deadline);
    }
  }

  async #release(own: Own, last: boolean): Promise<readonly string[]> {
    const { slot, number, until } = own.lease;
    // A write that succeeded can be told that it failed, so no note is forgotten between tries.
    const changed = new Set<string>();
    for (let stored = own.record, failures = 0; ; failures++) {
      for (const place of stored.changed) changed.add(stored.keys[place] as string);
      const now = this.#now();
      // A holder that was frozen past its lease may have published any of its keys after a newer value.
      const lapsed = now >= until;
      const keys = lapsed ? own.record.keys : [...changed];
      const ends = lapsed || last || keys.length === 0;
      const record = { ...own.record, version: stored.version + 1, keys, until: ends ? now : until };
      if (await writeLeaseRecord(this.#table, slot, record)) {
        own.record = record;
        if (keys.length === 0) this.#table.freeSlots.push({ slot, number, version: record.version });
        return ends ? [] : keys;
      }
      checkDeadline(this.#table.deadline);
      if (failures > 0) await backOff(failures);
      [stored = ENDED] = await readLeaseRecords(this.#table, [slot]);
    }
  }

  async #tell({ slot, record: first, changed }: Rival): Promise<string[]> {
    const keys = [...changed];
    changed.clear();
    for (let record = first, failures = 0; ; failures++) {
      const places = new Map(this.#isHeld(record, first.number) ? record.keys.map((key, place) => [key, place]) : []);
      const noted = keys.flatMap((key) => places.get(key) ?? []);
      const next = { ...record, version: record.version + 1, changed: [...new Set([...record.changed, ...noted])] };
      if (noted.length === 0 || (await writeLeaseRecord(this.#table, slot, next))) {
        this.#learn(slot, noted.length === 0 ? record : next);
        return keys.filter((key) => !places.has(key));
      }
      checkDeadline(this.#table.deadline);
      if (failures > 0) await backOff(failures);
      [record = { ...ENDED, number: first.number }] = await readLeaseRecords(this.#table, [slot]);
    }
  }

  #isHeld(record: LeaseRecord, number: number): boolean {
    return record.number === number && record.until > this.#now();
  }

  #knows({ slot, number }: Lease): boolean {
    return (this.#rivals.get(slot)?.record.number ?? 0) >= number;
  }

  /** A record is stored before a head names it, so one that is then missing or older has been lost, and holds nothing. */
  async #read(leases: readonly Lease[]): Promise<void> {
    const newest = new Map<string, number>();
    for (const { slot, number } of leases) newest.set(slot, Math.max(number, newest.get(slot) ?? 0));
    const records = await readLeaseRecords(this.#table, [...newest.keys()]);
    for (const [index, [slot, number]] of [...newest].entries()) {
      const record = records[index];
      this.#learn(slot, record && record.number >= number ? record : { ...ENDED, number });
    }
  }

  #learn(slot: string, record: LeaseRecord): void {
    if (record.number < (this.#rivals.get(slot)?.record.number ?? 0)) return;
    this.#rivals.set(slot, { slot, record, holds: new Set(record.keys), changed: new Set() });
  }
}

function inRecords(keys: readonly string[]): string[][] {
  const lists: string[][] = [];
  let room = 0;
  for (const key of keys) {
    if (key.length > room) {
      lists.push([]);
      room = MAX_KEY_CHARACTERS;
    }
    lists.at(-1)?.push(key);
    room -= key.length;
  }
  return lists;
}
