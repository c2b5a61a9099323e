import { inParallel } from "../../../base/in-parallel.ts";
import { HOUR } from "../spans.ts";
import type { WindowStore } from "../stores/store.ts";
import { decodeLeaseRecord, encodeLeaseRecord, UnreadableItem } from "./format.ts";
import { leaseId, shardOf } from "./items.ts";
import type { LeaseRecord } from "./model.ts";

export interface LeasePlace {
  readonly store: WindowStore;
  readonly job: string;
  /** That of the keys which the records list. */
  readonly prefix: string;
  readonly deadline: number;
}

/** The records of these slots, in order. One that is missing or cannot be read is undefined. */
export async function readLeaseRecords({ store, job, deadline }: LeasePlace, slots: readonly string[]) {
  if (slots.length === 0) return [];
  const items = await store.get(
    slots.map((slot) => leaseId(job, slot)),
    deadline,
  );
  return items.map((item): LeaseRecord | undefined => {
    try {
      return item && decodeLeaseRecord(item.value, item.version);
    } catch (error) {
      if (error instanceof UnreadableItem) return undefined;
      throw error;
    }
  });
}

/**
 * Writes a record, unless the stored one has reached its version. A record with keys is due when its lease
 * ends, so that the sweep finishes what a dead holder began. One with none expires.
 */
export function writeLeaseRecord(
  { store, job, prefix, deadline }: LeasePlace,
  slot: string,
  record: LeaseRecord,
): Promise<boolean> {
  const fate =
    record.keys.length > 0
      ? { due: { shard: shardOf(prefix, slot), at: Math.ceil(record.until) } }
      : { expiresAt: record.until + HOUR };
  const item = { ...leaseId(job, slot), value: encodeLeaseRecord(record), version: record.version, ...fate };
  return store.put(item, record.version - 1, deadline);
}

interface EndedLease {
  readonly slot: string;
  readonly record: LeaseRecord;
}

/** Those of these slots' leases that had ended by `now` with keys left to publish. */
export async function readEndedLeases(place: LeasePlace, slots: readonly string[], now: number): Promise<EndedLease[]> {
  return (await readLeaseRecords(place, slots)).flatMap((record, index) =>
    record && record.until <= now && record.keys.length > 0 ? { slot: slots[index] as string, record } : [],
  );
}

/** Call it once their keys have been published. A record that has changed since it was read stays due. */
export async function closeLeaseRecords(place: LeasePlace, leases: readonly EndedLease[]): Promise<void> {
  await inParallel(leases, ({ slot, record }) =>
    writeLeaseRecord(place, slot, { ...record, version: record.version + 1, keys: [], changed: [] }),
  );
}
