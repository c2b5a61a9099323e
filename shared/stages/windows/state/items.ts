import { hash } from "node:crypto";
import { keySetName } from "../keys.ts";
import type { WindowPlan } from "../plan.ts";
import { WINDOW_SHARDS } from "../settings.ts";
import type { ItemId, WindowStore } from "../stores/store.ts";

// The names of a job's items. All of them are part of the stored format.

const MAX_TIME = 10 ** 15 - 1;

/** Text order is time order, and a negative time, such as an archive's start, comes first. */
const timeText = (time: number) => (time < 0 ? "" : String(Math.min(Math.floor(time), MAX_TIME)).padStart(15, "0"));

export const SORTS = {
  head: "h",
  tile: (start: number) => `t${timeText(start)}`,
  /** An event's id follows, so that writing the event twice stores it once. */
  event: (time: number) => `e${timeText(time)}`,
  receipt: (id: string) => `r${id}`,
  seen: (id: string) => `d${id}`,
  base: (id: string, window: number, side: number) => `s${id}-${window}-${side}`,
  /** A page is named for its last tile, so a range from a time gives every page with a tile from then on. */
  page: (layer: string, lastStart: number) => `b${layer}-${timeText(lastStart)}`,
} as const;

/** What the partition keys of a plan's items start with. Key sets share it, since their keys differ. */
export const prefixOf = (job: string, plan: WindowPlan) => `${job}/${kindOf(plan)}/`;

const kindOf = ({ spec, set }: WindowPlan) => (set.latestRows ? "r" : spec.tiled ? "t" : "u");

export function lineageId(job: string, plan: WindowPlan, keyNames: readonly string[]): ItemId {
  return { key: `${job}/l/${kindOf(plan)}/${keySetName(keyNames)}`, sort: "l" };
}

export const leaseId = (job: string, slot: string): ItemId => ({ key: `${job}/p/${slot}`, sort: "p" });

export const shardOf = (prefix: string, key: string) =>
  prefix + (Number.parseInt(hash("sha256", key).slice(0, 2), 16) % WINDOW_SHARDS);

/** What the due index lists: keys whose values have changed, and the slots of leases that were not released. */
export interface DuePage {
  readonly keys: readonly string[];
  readonly slots: readonly string[];
}

/** For each shard of the index, in order, pages of what is due by `time`. Nothing is read until a page is asked for. */
export function duePagesOf(store: WindowStore, prefix: string, time: number, deadline: number) {
  async function* pagesOf(shard: string): AsyncGenerator<DuePage> {
    for await (const page of store.due(shard, time, deadline)) {
      yield {
        keys: page.filter((key) => key.startsWith(prefix)).map((key) => key.slice(prefix.length)),
        slots: page.filter((key) => !key.startsWith(prefix)).map((key) => key.slice(key.lastIndexOf("/") + 1)),
      };
    }
  }
  return Array.from({ length: WINDOW_SHARDS }, (_, shard) => pagesOf(prefix + shard));
}

/** Every stored key with the prefix. Undefined where the store cannot list them. */
export async function storedKeysOf(store: WindowStore, prefix: string): Promise<string[] | undefined> {
  return (await store.keys?.(prefix))?.map((key) => key.slice(prefix.length));
}

/** An item's `expiresAt`. */
export const orNever = (time: number) => (time < Infinity ? time : undefined);
