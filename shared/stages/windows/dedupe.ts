import { hash } from "node:crypto";
import { NO_IDS, type PackedIds } from "./state/model.ts";

/** The length of a stored id in hex digits. */
export const ID_DIGITS = 16;

/**
 * Gives the digests by which `dedupe` knows the rows of one record. A record's rows may share an id, as the items of an
 * order do. They all count, so each is also known by how many of them came before it.
 */
export function eventIdsOf(events: readonly { readonly key: string; readonly id: string | undefined }[]) {
  const earlier = new Map<string, number>();
  return events.map(({ key, id }) => {
    if (id === undefined) return undefined;
    const repeats = earlier.get(key + id) ?? 0;
    earlier.set(key + id, repeats + 1);
    return `${repeats}:${id}`;
  });
}

/** What `eventIdsOf` gives for the event of a record that has one row. */
export const soleEventId = (id: string) => `0:${id}`;

export const digestOfId = (eventId: string) => hash("sha256", eventId).slice(0, ID_DIGITS);

/** Calls `visit` with each id and its times. */
export function forEachId({ digests, times }: PackedIds, visit: (id: string, times: number[]) => void): void {
  for (let first = 0, end = 1; first < times.length; first = end++) {
    const id = digests.slice(first * ID_DIGITS, end * ID_DIGITS);
    while (end < times.length && digests.startsWith(id, end * ID_DIGITS)) end++;
    visit(id, times.slice(first, end));
  }
}

/** Those of the ids for which `keeps` holds. */
export function filterIds(ids: PackedIds, keeps: (id: string, times: readonly number[]) => boolean): PackedIds {
  const kept = { digests: "", times: [] as number[] };
  forEachId(ids, (id, times) => {
    if (!keeps(id, times)) return;
    kept.digests += id.repeat(times.length);
    kept.times.push(...times);
  });
  return kept;
}

/** What a key's store holds of the ids that will be asked about. */
export interface StoredIds {
  /** Those in its head, which are searched one by one. */
  readonly recent: PackedIds;
  readonly sealed: ReadonlyMap<string, readonly number[]> | undefined;
  /** Each id keeps only so many of its newest times. */
  readonly maxTimes: number;
}

const NOTHING_STORED: StoredIds = { recent: NO_IDS, sealed: undefined, maxTimes: Infinity };

/** The ids that one key has counted. */
export class SeenIds {
  readonly #within: number;
  readonly #stored: StoredIds;
  readonly #added = new Map<string, readonly number[]>();
  #reused = false;

  constructor(within: number, stored = NOTHING_STORED) {
    this.#within = within;
    this.#stored = stored;
  }

  /** The time of a counted event that this one repeats, if there is one. */
  repeated(id: string, time: number): number | undefined {
    return this.#timesOf(id)?.find((other) => Math.abs(other - Math.floor(time)) <= this.#within);
  }

  /** Remembers an event, unless it is a repeat, or may repeat one whose time has been dropped. */
  enter(id: string, time: number): "new" | "repeat" | "unknown" {
    const known = this.#timesOf(id);
    const whole = Math.floor(time);
    if (!known) this.#added.set(id, [whole]);
    else {
      const { maxTimes } = this.#stored;
      if (this.repeated(id, time) !== undefined) return "repeat";
      if (known.length >= maxTimes && whole < (known[0] as number)) return "unknown";
      this.#added.set(id, [...known, whole].sort((a, b) => a - b).slice(-maxTimes));
      this.#reused = true;
    }
    return "new";
  }

  /** These stored ids, followed by those that have been entered. */
  after(stored: PackedIds): PackedIds {
    const kept = this.#reused ? filterIds(stored, (id) => !this.#added.has(id)) : stored;
    let { digests } = kept;
    const times = kept.times.slice();
    this.#added.forEach((own, id) => {
      for (let index = 0; index < own.length; index++) {
        digests += id;
        times.push(own[index] as number);
      }
    });
    return { digests, times };
  }

  #timesOf(id: string): readonly number[] | undefined {
    return this.#added.get(id) ?? timesIn(this.#stored.recent, id) ?? this.#stored.sealed?.get(id);
  }
}

function timesIn({ digests, times }: PackedIds, id: string): number[] | undefined {
  let at = digests.indexOf(id);
  while (at > 0 && at % ID_DIGITS !== 0) at = digests.indexOf(id, at + 1);
  if (at < 0) return undefined;
  let end = at + ID_DIGITS;
  while (digests.startsWith(id, end)) end += ID_DIGITS;
  return times.slice(at / ID_DIGITS, end / ID_DIGITS);
}

/** Drops the repeats among events that come in order of time. It remembers only the last `within` of them. */
export function createRepeatFilter(within: number): (id: string | undefined, time: number) => boolean {
  const counted = new Map<string, number>();
  let prunedAt = -Infinity;
  return (id, exactTime) => {
    if (id === undefined) return false;
    const time = Math.floor(exactTime);
    if (time - prunedAt > within) {
      for (const [known, at] of counted) if (time - at > within) counted.delete(known);
      prunedAt = time;
    }
    if (time - (counted.get(id) ?? -Infinity) <= within) return true;
    counted.set(id, time);
    return false;
  };
}
