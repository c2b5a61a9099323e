import murmur from "murmurhash3js-revisited";
import { inChunks } from "../../../base/lists.ts";
import { createRedisConnection, type RedisClient } from "../../../base/redis/connection.ts";
import type { RedisSettings } from "../../../base/redis/settings.ts";
import type { Runtime } from "../../../base/runtime.ts";
import type { ViewLayout } from "../encode/write.ts";
import { Message } from "../protobuf-fields.ts";
import { FEAST_REDIS_VARIABLE } from "../settings.ts";
import { groupWrites, type OnlineStore, type RecordWrite, type StoreWrites, writerTo } from "./online-store.ts";
import type { Order } from "./order.ts";
import { WRITE_SCRIPT } from "./redis-script.ts";

/** A script keeps the server from serving anyone else, so each is kept to a few milliseconds. */
const WRITES_A_SCRIPT = 250;

export interface RedisOnlineOptions extends RedisSettings {
  readonly order: Order;
  readonly keyTtlSeconds?: number | undefined;
}

type Scripted = RedisClient & { feastWrite(...args: unknown[]): Promise<number[]> };

/** Feast's Redis layout: one hash for each entity key, with a field for each feature and a `_ts:` field for each view. */
export function createRedisOnlineStore(options: RedisOnlineOptions, { env }: Pick<Runtime, "env">): OnlineStore {
  const { keyTtlSeconds = 0, cluster } = options;
  const connection = createRedisConnection({ ...options, ...JSON.parse(env[FEAST_REDIS_VARIABLE] ?? "{}") }, env);

  async function send(
    client: Scripted,
    writes: readonly RecordWrite[],
    order: Order,
    fieldsOf: (layout: ViewLayout) => Buffer,
  ) {
    const layouts: ViewLayout[] = [];
    const packed = Buffer.allocUnsafe(writes.reduce((size, { write }) => size + 2 + write.content.length, 0));
    let at = 0;
    for (const { write } of writes) {
      if (!layouts.includes(write.layout)) layouts.push(write.layout);
      packed.set(write.content, packed.writeUInt16LE(layouts.indexOf(write.layout), at));
      at += 2 + write.content.length;
    }
    const keys = writes.map(({ write }) => write.redisKey);
    const skipped = await client.feastWrite(keys.length, keys, order, keyTtlSeconds, packed, layouts.map(fieldsOf));
    return skipped.map((number) => writes[number - 1] as RecordWrite);
  }

  const store: StoreWrites = async (writes, order, { deadline }) => {
    // In a cluster, a script may touch only one slot.
    const scripts = cluster
      ? groupWrites(writes, ({ redisKey }) => redisKey.toString("latin1"))
      : inChunks(writes, WRITES_A_SCRIPT);
    const fields = new Map<ViewLayout, Buffer>();
    for (const { write } of writes) if (!fields.has(write.layout)) fields.set(write.layout, packFields(write.layout));
    const skipped = await connection.use("write features", deadline, (client) => {
      if (!("feastWrite" in client)) (client as RedisClient).defineCommand("feastWrite", { lua: WRITE_SCRIPT });
      return Promise.all(
        scripts.map((some) => send(client as Scripted, some, order, (layout) => fields.get(layout) as Buffer)),
      );
    });
    return skipped.flat();
  };

  return {
    write: writerTo(store, options.order),

    read: (writes, deadline) =>
      connection.use("read features", deadline, (client) =>
        Promise.all(
          writes.map(async ({ layout, redisKey }) => {
            const [stamp, ...values] = await client.hmgetBuffer(redisKey, timeField(layout), ...featureFields(layout));
            if (!stamp) return undefined;
            const time = new Message(stamp);
            return {
              time: time.integer(1) * 1e6 + Math.floor(time.integer(2) / 1000),
              values: values.map((value) => value ?? new Uint8Array()),
            };
          }),
        ),
      ),

    probe: (_views, deadline) =>
      connection.use("run a script", deadline, async (client) => void (await client.eval("return 1", 0))),
    close: connection.close,
  };
}

const littleEndian = (number: number) => Buffer.from(Uint32Array.of(number).buffer);
const timeField = ({ storedAs }: ViewLayout) => Buffer.from(`_ts:${storedAs}`);
const featureFields = ({ storedAs, features }: ViewLayout) =>
  features.map((name) => littleEndian(murmur.x86.hash32(Buffer.from(`${storedAs}:${name}`))));

const packFields = (layout: ViewLayout) =>
  Buffer.concat([littleEndian(layout.features.length), ...featureFields(layout), timeField(layout)]);
