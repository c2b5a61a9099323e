import { inParallel } from "../../base/in-parallel.ts";
import { inChunks } from "../../base/lists.ts";
import type { Sorter } from "../../connectors/files/history/sorter.ts";
import { reject } from "../../core/rejection.ts";
import { createRepeatFilter } from "../../stages/windows/dedupe.ts";
import { hasColumns } from "../../stages/windows/keys.ts";
import type { Aggregation } from "../../stages/windows/plan.ts";
import { UnreadableItem } from "../../stages/windows/state/format.ts";
import { duePagesOf, prefixOf, storedKeysOf } from "../../stages/windows/state/items.ts";
import { type HistoryEvent, writeLayer } from "../../stages/windows/state/layers.ts";
import type { Backfill } from "../../stages/windows/state/lineage.ts";
import type { WindowTable } from "../../stages/windows/state/table.ts";
import { howToShrink } from "../../stages/windows/state/tiling.ts";
import { createEntryCodec } from "./entries.ts";
import type { HistorySet, Session } from "./open-session.ts";

/** Keys are written together once they have this many events between them. One with more is streamed by itself. */
const EVENTS_AT_ONCE = 20_000;
const KEYS_AT_ONCE = 500;
/** For one group of keys, or one hot key. */
const WRITE_TIME_MS = 60 * 60_000;
/** Later than any key is due. */
const END_OF_TIME = 8e15;

/** A backfill of one key set that has begun. */
export interface SetBackfill extends Backfill {
  readonly set: number;
  /** The places of the aggregations that it fills, in the set's plan. */
  readonly places: readonly number[];
  readonly now?: (() => number) | undefined;
}

type KeyEvents = readonly [key: string, events: Parameters<typeof writeLayer>[2]];

/** Writes keys' layers, and gathers what the summary must say about them. */
function createLayerWriter(session: Session, { set, places, until, generation, now = Date.now }: SetBackfill) {
  const { plan, keyNames } = session.sets[set] as HistorySet;
  const overflowed = new Map<string, Aggregation>();
  const counts = { written: 0, split: 0 };
  const open = (keys?: readonly string[]) =>
    session.windows.open({ plan, keyNames, deadline: Date.now() + WRITE_TIME_MS }, keys);

  async function writeKey(table: WindowTable, [key, events]: KeyEvents) {
    const aggregations = table.plan.aggregations.filter(({ index }) => places.includes(index));
    try {
      const result = await writeLayer(table, key, events, { aggregations, until, generation, now });
      counts.written += Number(result.written);
      counts.split += Number(result.split);
      for (const aggregation of result.overflowed) overflowed.set(aggregation.id, aggregation);
    } catch (error) {
      if (!(error instanceof UnreadableItem)) throw error;
      session.reject("the window store", 0, reject("unreadable-state", error.message), key);
    }
  }

  return {
    open,
    async write(keys: readonly KeyEvents[]): Promise<void> {
      if (keys.length === 0) return;
      const { table } = await open();
      await inParallel(keys, (one) => writeKey(table, one), table.concurrency);
    },
    /** Gives how many keys were written. */
    finish(): number {
      const { warnings } = session.summary;
      if (overflowed.size > 0) {
        warnings.push(
          `An exact operation overflowed on a key, and is null there. To keep it small, ${howToShrink([...overflowed.values()])}.`,
        );
      }
      if (counts.split > 0) {
        const fault = `Keys for which the stream had filled a tile on both sides of the backfill's end: ${counts.split}.`;
        warnings.push(
          `${fault} They keep that tile, and take history up to its first event. An end at midnight UTC splits no tile.`,
        );
      }
      return counts.written;
    },
  };
}

/** Replaces the past of each key among a key set's sorted events, and gives how many were written. */
export async function writeKeys(
  session: Session,
  backfill: SetBackfill,
  sorter: Pick<Sorter, "size" | "sorted">,
): Promise<number> {
  const { plan, keyNames } = session.sets[backfill.set] as HistorySet;
  const writer = createLayerWriter(session, backfill);
  const runs = runsOfKeys(session, plan, sorter, `Writing the keys of ${keyNames.join(", ")}`);
  let waiting: [string, HistoryEvent[][]][] = [];
  let held = 0;
  let next = await runs.next();

  /** The events that are left of one key. */
  async function* restOf(key: string) {
    while (!next.done && next.value.key === key) {
      const { events } = next.value;
      next = await runs.next();
      yield events;
    }
  }

  while (!next.done) {
    const { key } = next.value;
    const rest = restOf(key);
    const first: HistoryEvent[][] = [];
    let own = 0;
    for (let run = await rest.next(); !run.done; run = await rest.next()) {
      first.push(run.value);
      own += run.value.length;
      if (own >= EVENTS_AT_ONCE) break;
    }
    if (own >= EVENTS_AT_ONCE) {
      await writer.write([
        [
          key,
          (async function* () {
            yield* first;
            yield* rest;
          })(),
        ],
      ]);
      // A key whose items cannot be read leaves its events unread.
      for await (const _ of restOf(key));
      continue;
    }
    waiting.push([key, first]);
    held += own;
    if (held < EVENTS_AT_ONCE && waiting.length < KEYS_AT_ONCE) continue;
    await writer.write(waiting);
    [waiting, held] = [[], 0];
  }
  await writer.write(waiting);
  return writer.finish();
}

/** The sorted events without their repeats, in runs that each have one key. */
async function* runsOfKeys(
  session: Session,
  plan: HistorySet["plan"],
  sorter: Pick<Sorter, "size" | "sorted">,
  stage: string,
) {
  const { decode } = createEntryCodec(plan);
  let current: string | undefined;
  let isRepeat = createRepeatFilter(plan.dedupeWithin);
  let done = 0;
  session.progress(stage, 0);
  for await (const { keys, times, texts } of sorter.sorted()) {
    let events: HistoryEvent[] = [];
    for (const [index, key] of keys.entries()) {
      if (key !== current) [current, isRepeat] = [key, createRepeatFilter(plan.dedupeWithin)];
      const event = decode(texts[index] as string, times[index] as number);
      if (isRepeat(event.id, event.time)) session.summary.repeats++;
      else events.push(event);
      if (keys[index + 1] === key) continue;
      yield { key, events };
      events = [];
    }
    done += keys.length;
    session.progress(stage, done / sorter.size);
  }
}

/**
 * Gives an empty past to the stored keys that the history lacks, so that they are published without it. A store that
 * cannot list its keys still lists those that are due, which are all that have a bounded window with anything in it.
 */
export async function clearOtherKeys(session: Session, backfill: SetBackfill): Promise<number> {
  const { plan, keyNames } = session.sets[backfill.set] as HistorySet;
  const writer = createLayerWriter(session, backfill);
  const store = await session.windows.store();
  const prefix = prefixOf(session.windows.job, plan);
  const listed = await storedKeysOf(store, prefix);
  const shards = listed
    ? [inChunks(listed, KEYS_AT_ONCE).map((keys) => ({ keys }))]
    : duePagesOf(store, prefix, END_OF_TIME, Date.now() + 24 * WRITE_TIME_MS);
  for (const [index, pages] of shards.entries()) {
    for await (const page of pages) {
      session.progress(`Checking the other keys of ${keyNames.join(", ")}`, index / shards.length);
      const keys = [...new Set(page.keys)].filter((key) => hasColumns(key, keyNames));
      const { heads } = await writer.open(keys);
      const others = keys.filter((_, place) => {
        const head = heads[place];
        return (
          head &&
          !(head instanceof UnreadableItem) &&
          !head.layers.some(({ generation }) => generation === backfill.generation)
        );
      });
      await writer.write(others.map((key) => [key, []]));
    }
  }
  return writer.finish();
}
