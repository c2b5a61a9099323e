import { DAY, durationOf, hopOf } from "../../stages/windows/spans.ts";
import { MIN_BASE_BYTES, maxRecentBytes } from "../../stages/windows/state/kept-totals.ts";
import { KEPT_IDS } from "../../stages/windows/state/stored-ids.ts";

/** What a cost depends on in one of a job's key sets. */
export interface KeySetShape {
  readonly aggregations: readonly {
    readonly operation: string;
    readonly windows?: readonly string[] | undefined;
    readonly k?: number | undefined;
    readonly bucket?: string | undefined;
    readonly buckets?: readonly string[] | undefined;
  }[];
  readonly tiled?: boolean | undefined;
  readonly dedupe?: { readonly within: string; readonly maxDelay?: string | undefined } | undefined;
}

export interface Load {
  /** Events a second. */
  readonly rate: number;
  readonly eventsPerBatch: number;
  /** How many keys each key set has. Their frequency falls as 1 / rank. */
  readonly keys: number;
}

/** What a key set asks of its store in a second, and what it keeps there. */
export interface Traffic {
  /** Keys that a batch touches, or that the sweep publishes. */
  keysPublished: number;
  keysSwept: number;
  /** DynamoDB's units, with those of its index. */
  writeUnits: number;
  readUnits: number;
  storedBytes: number;
}

/** Assumed for a histogram, an exact unique count and a bucket. */
const DISTINCT_VALUES = 20;
const VALUE_BYTES = 12;
const ITEM_BYTES = 200;
/** What a head or a tile spends on each state that it holds, besides the state. */
const ENTRY_BYTES = 15;
/** A quiet key keeps about this many tiles in its head. A busier key writes an item for each. */
const TILES_IN_HEAD = 4;
const ID_ITEM_BYTES = 100;
/** The ids of an all-time window never expire. The estimate is for the end of their first year. */
const ALL_TIME_SECONDS = (365 * DAY) / 1000;
/** Moving a key's entry in the index of due keys is a delete and a put. */
const INDEX_MOVE_UNITS = 2;
/** A batch's lease lists its keys. */
const KEY_BYTES = 25;

/** The size of one aggregation's state for so many events. */
function stateBytes(
  { operation, k, bucket, buckets = bucket ? [bucket] : [] }: KeySetShape["aggregations"][number],
  events: number,
): number {
  const copies = buckets.length > 0 ? buckets.length * Math.min(Math.max(events, 1), DISTINCT_VALUES) : 1;
  const values = (most: number) => VALUE_BYTES * Math.min(Math.max(events, 1), most);
  if (operation === "approx_unique_count") return copies * (events > 256 ? 4096 : values(256) / 2);
  if (operation === "approx_percentile") return (copies * values(400)) / 2;
  if (/_k$|^bounded_/.test(operation)) return copies * values(k || 8);
  return copies * values(/histogram|unique_count/.test(operation) ? DISTINCT_VALUES : 1);
}

/** Keys of about the same frequency, in groups that grow by a tenth. */
function* keyGroups(keys: number): Generator<{ readonly count: number; readonly share: number }> {
  const harmonic = (rank: number) => (rank === 0 ? 0 : Math.log(rank) + 0.5772 + 1 / (2 * rank) - 1 / (12 * rank ** 2));
  for (let done = 0; done < keys; ) {
    const count = Math.min(keys - done, Math.ceil((done + 1) / 10));
    yield { count, share: (harmonic(done + count) - harmonic(done)) / count / harmonic(keys) };
    done += count;
  }
}

/** The steady traffic of one key set. Each key's events are taken to come at random times. */
export function trafficOf(
  { aggregations, tiled = true, dedupe }: KeySetShape,
  { rate, eventsPerBatch, keys }: Load,
): Traffic {
  const secondsOf = (text: string) => durationOf(text) / 1000;
  const windowsOf = ({ windows = [] }: KeySetShape["aggregations"][number]) =>
    windows.length > 0 ? windows.map(secondsOf) : [Infinity];
  const all = [...new Set(aggregations.flatMap(windowsOf))];
  const lengths = all.filter(Number.isFinite);
  const hops = lengths.map((length) => hopOf(length * 1000) / 1000);
  const tileSeconds = Math.min(DAY / 1000, ...hops);
  const keptSeconds = Math.max(0, ...lengths) + DAY / 1000;
  const delay = dedupe?.maxDelay ? secondsOf(dedupe.maxDelay) : Infinity;
  const idSeconds = dedupe
    ? secondsOf(dedupe.within) + Math.min(delay, all.includes(Infinity) ? ALL_TIME_SECONDS : keptSeconds)
    : 0;
  const units = (bytes: number, size = 1024) => Math.ceil(bytes / size);
  const traffic = { keysPublished: 0, keysSwept: 0, writeUnits: 0, readUnits: 0, storedBytes: 0 };

  for (const { count, share } of keyGroups(keys)) {
    const events = rate * share;
    /** How many spans of this length have an event of the key, each second. */
    const busySpans = (seconds: number) => -Math.expm1(-events * seconds) / seconds;
    const touches = (rate / eventsPerBatch) * (1 - (1 - Math.min(share, 1)) ** eventsPerBatch);
    const tiles = tiled ? busySpans(tileSeconds) : events;
    const slides = Math.min(
      1 / tileSeconds,
      hops.reduce((sum, hop) => sum + busySpans(hop), 0),
    );
    const writes = touches + slides;
    // An event makes a key due sooner if its shortest window was empty.
    const moves = slides + (lengths.length > 0 ? touches * Math.exp(-events * Math.min(...lengths)) : 0);

    const tileBytes = aggregations.reduce(
      (sum, one) => sum + ENTRY_BYTES + stateBytes(one, (events * tileSeconds) / 2),
      0,
    );
    let headBytes = ITEM_BYTES + (tiled ? tileBytes : 0);
    const bases = { writeUnits: 0, readUnits: 0 };
    for (const one of aggregations) {
      for (const seconds of tiled ? windowsOf(one) : []) {
        const bytes = stateBytes(one, events * seconds);
        const recentBytes = maxRecentBytes(bytes);
        headBytes += ENTRY_BYTES + (bytes > MIN_BASE_BYTES ? recentBytes / 2 : bytes);
        if (bytes <= MIN_BASE_BYTES) continue;
        const rewrites =
          Math.min(touches, (events * VALUE_BYTES) / recentBytes) + busySpans(hopOf(seconds * 1000) / 1000);
        bases.writeUnits += rewrites * units(bytes);
        bases.readUnits += writes * units(bytes, 4096);
      }
    }
    const sealed = !tiled || tiles * keptSeconds > TILES_IN_HEAD ? tiles : 0;
    const keptIds = events * idSeconds;
    const idItems = keptIds > KEPT_IDS ? events : 0;

    traffic.keysPublished += count * writes;
    traffic.keysSwept += count * slides;
    traffic.writeUnits +=
      count *
      (writes * units(headBytes) +
        moves * INDEX_MOVE_UNITS +
        sealed * units(ITEM_BYTES + tileBytes) +
        idItems +
        bases.writeUnits);
    traffic.readUnits += count * (writes * units(headBytes, 4096) + slides + idItems + bases.readUnits);
    traffic.storedBytes +=
      count *
      (Math.min(1, events * keptSeconds) * headBytes +
        tiles * keptSeconds * (ITEM_BYTES / 2 + tileBytes) +
        keptIds * ID_ITEM_BYTES);
  }

  // Each batch reads the lineage. It writes its lease twice, which adds that to the index and removes it.
  const batches = rate / eventsPerBatch;
  const leaseBytes = ITEM_BYTES + (KEY_BYTES * (traffic.keysPublished - traffic.keysSwept)) / batches;
  traffic.writeUnits += batches * (2 * units(leaseBytes) + INDEX_MOVE_UNITS);
  traffic.readUnits += batches;
  return traffic;
}
