import { crc32 } from "node:zlib";
import { UsageError } from "../../../base/errors.ts";
import { inChunks } from "../../../base/lists.ts";
import { createRedisConnection, type RedisClient } from "../../../base/redis/connection.ts";
import { type RedisSettings, redisAddress } from "../../../base/redis/settings.ts";
import type { Environment } from "../../../base/runtime.ts";
import { itemOfField, ScriptRequest } from "./redis-request.ts";
import { CALLS, WINDOW_SCRIPT } from "./redis-script.ts";
import type { ItemId, NewItem, StoredItem, WindowStore } from "./store.ts";

/**
 * A key's items and its entries in the indexes share one slot of a cluster, so that one script can change them all.
 * This is how many such slots there are, and so how many primaries can share the load. It is part of the stored format.
 */
const BUCKETS = 64;
/** A script keeps the server from all other work, so it is kept to a few milliseconds. */
const ITEMS_IN_A_SCRIPT = 1000;
const DUE_PAGE = 100;
const EXPIRE_PAGE = 1000;
const EXPIRE_TIME_MS = 5000;

const PREFIXES = Array.from({ length: BUCKETS }, (_, bucket) => `featurepipe:1:{w${bucket}}:`);
const prefixOf = (key: string) => PREFIXES[crc32(key) % BUCKETS] as string;

/** A window store on Redis or Valkey. The calls that are made in one turn of the event loop share one round trip. */
export function createRedisStore(settings: RedisSettings, env: Environment): WindowStore {
  const connection = createRedisConnection(settings, env);
  const checked = new WeakMap<RedisClient, Promise<void>>();
  /** The requests that can take more calls. A cluster needs one for each bucket. */
  const open = new Map<string, ScriptRequest>();
  const groupOf = (prefix: string) => (settings.cluster ? prefix : "");

  function requestFor(prefix: string, deadline: number): ScriptRequest {
    const known = open.get(groupOf(prefix));
    if (known?.deadline === deadline && known.items < ITEMS_IN_A_SCRIPT) return known;
    const request = new ScriptRequest(prefix, deadline, send);
    open.set(groupOf(prefix), request);
    return request;
  }

  function send(request: ScriptRequest): Promise<unknown[]> {
    const { prefix, deadline, bytes } = request;
    if (open.get(groupOf(prefix)) === request) open.delete(groupOf(prefix));
    return connection.use("read or write windows", deadline, async (client) => {
      if (!checked.has(client)) checked.set(client, refuseEviction(client, settings));
      await checked.get(client)?.catch((error) => {
        checked.delete(client);
        throw error;
      });
      return (await client.callBuffer("EVAL", [WINDOW_SCRIPT, 1, `${prefix}x`, bytes])) as unknown[];
    });
  }

  /** A call whose arguments are texts, or else numbers. */
  async function call<Reply>(deadline: number, kind: number, prefix: string, key: string, args: string[] | number[]) {
    const request = requestFor(prefix, deadline);
    const place = request.call(kind, prefix, key);
    for (const arg of args) {
      if (typeof arg === "string") request.text(arg);
      else request.number(arg);
    }
    return (await request.replies)[place] as Reply;
  }

  async function get(ids: readonly ItemId[], deadline: number): Promise<(StoredItem | undefined)[]> {
    const calls = inRunsOfOneKey(ids).map((run) => {
      const { key } = run[0] as ItemId;
      const prefix = prefixOf(key);
      const request = requestFor(prefix, deadline);
      const place = request.call(CALLS.get, prefix, key, run.length);
      request.number(run.length);
      for (const { sort } of run) request.text(sort);
      return { run, request, place };
    });
    const items: (StoredItem | undefined)[] = [];
    let [awaited, replies]: [ScriptRequest | undefined, unknown[]] = [undefined, []];
    for (const { run, request, place } of calls) {
      if (request !== awaited) [awaited, replies] = [request, await request.replies];
      const fields = (run.length === 1 ? [replies[place]] : replies[place]) as (Buffer | null)[];
      for (let index = 0; index < run.length; index++)
        items.push(itemOfField(run[index] as ItemId, fields[index] ?? null));
    }
    return items;
  }

  function put(item: NewItem, maxVersion: number, deadline: number): Promise<boolean> {
    const prefix = prefixOf(item.key);
    const request = requestFor(prefix, deadline);
    const place = request.call(CALLS.put, prefix, item.key);
    request.text(item.sort);
    request.number(maxVersion);
    request.byte(Number(!item.unlisted));
    request.field(item);
    return request.replies.then((replies) => replies[place] === 1);
  }

  /** Unlisted items of one key take one command, and share one entry in the index of what expires. */
  function putUnlisted(run: readonly NewItem[], deadline: number): Promise<unknown> {
    const { key } = run[0] as NewItem;
    const prefix = prefixOf(key);
    const request = requestFor(prefix, deadline);
    request.call(CALLS.putUnlisted, prefix, key, run.length);
    request.number(run.length);
    request.number(run.reduce((latest, { expiresAt = -Infinity }) => Math.max(latest, expiresAt), -Infinity));
    for (const { sort } of run) request.text(sort);
    for (const item of run) request.field(item);
    return request.replies;
  }

  async function putAll(items: readonly NewItem[], deadline: number): Promise<void> {
    const isPlain = ({ unlisted, due }: NewItem) => unlisted === true && due === undefined;
    await Promise.all([
      ...inRunsOfOneKey(items.filter(isPlain)).map((run) => putUnlisted(run, deadline)),
      ...items.filter((item) => !isPlain(item)).map((item) => put(item, Infinity, deadline)),
    ]);
  }

  /** One bucket's due keys. Many keys share one time, and callers change keys between pages, so pages go by no rank. */
  async function* dueIn(prefix: string, shard: string, time: number, deadline: number) {
    let [from, size] = ["-inf", DUE_PAGE];
    let given = new Set<string>();
    for (;;) {
      const reply = await call<Buffer[]>(deadline, CALLS.due, prefix, shard, [from, `${time}`, `${size}`]);
      const page = inChunks(reply.map(String), 2).map(([key = "", at]) => ({ key, at: Number(at) }));
      const fresh = page.filter(({ key }) => !given.has(key));
      yield fresh;
      if (page.length < size) return;
      from = `${page.at(-1)?.at}`;
      given = new Set(page.filter(({ at }) => `${at}` === from).map(({ key }) => key));
      // Keys that were given and are still listed take up the start of the next page.
      size = fresh.length < page.length / 2 ? 2 * size : Math.max(DUE_PAGE, size);
    }
  }

  return {
    concurrency: 500,
    get,
    async range(key, from, to, deadline) {
      const found = await call<[Buffer, Buffer | null][]>(deadline, CALLS.range, prefixOf(key), key, [from, to]);
      return found.flatMap(([sort, field]) => itemOfField({ key, sort: `${sort}` }, field) ?? []);
    },
    put,
    putAll,
    async *due(shard, time, deadline) {
      let buckets = PREFIXES.map((prefix) => dueIn(prefix, shard, time, deadline));
      while (buckets.length > 0) {
        const pages = await Promise.all(buckets.map((bucket) => bucket.next()));
        buckets = buckets.filter((_, index) => !pages[index]?.done);
        const keys = pages.flatMap(({ value }) => value ?? []).sort((a, b) => a.at - b.at);
        if (keys.length > 0) yield keys.map(({ key }) => key);
      }
    },
    async expire(time) {
      const stopAt = Date.now() + EXPIRE_TIME_MS;
      for (let prefixes = PREFIXES; prefixes.length > 0 && Date.now() < stopAt; ) {
        const counts: number[] = [];
        // Each is a script of its own, so that other clients are served between them.
        for (const prefix of prefixes)
          counts.push(await call(stopAt + EXPIRE_TIME_MS, CALLS.expire, prefix, "", [time, EXPIRE_PAGE]));
        prefixes = prefixes.filter((_, index) => (counts[index] as number) >= EXPIRE_PAGE);
      }
    },
    close: connection.close,
  };
}

/** Divides items into runs that each have one key, and that one command can take. */
function inRunsOfOneKey<T extends ItemId>(items: readonly T[]): T[][] {
  const runs: T[][] = [];
  for (let first = 0, end = 1; first < items.length; first = end++) {
    while (end < items.length && end - first < ITEMS_IN_A_SCRIPT && items[end]?.key === items[first]?.key) end++;
    runs.push(items.slice(first, end));
  }
  return runs;
}

/** ElastiCache and MemoryDB refuse `CONFIG`, but `INFO` gives the policy too. */
async function refuseEviction(client: RedisClient, settings: RedisSettings): Promise<void> {
  for (const node of "nodes" in client ? client.nodes("master") : [client]) {
    const policy = /^maxmemory_policy:(allkeys\S*)/m.exec(await node.info("memory"))?.[1];
    if (!policy) continue;
    const { host, port } = redisAddress(settings);
    const fault = `Redis at ${host}:${port} has the maxmemory-policy ${policy}, so it may evict windows without a trace.`;
    throw new UsageError("window-store-evicts", `${fault} Set the policy to noeviction.`);
  }
}
