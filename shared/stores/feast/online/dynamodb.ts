import murmur from "murmurhash3js-revisited";
import { FeaturepipeError } from "../../../base/errors.ts";
import { inParallel } from "../../../base/in-parallel.ts";
import type { OutputRecord } from "../../../core/records.ts";
import { timeOf, type ViewWrite, valuesOf } from "../encode/write.ts";
import type { DynamoSettings, Items } from "./dynamodb-items.ts";
import { groupWrites, type OnlineStore, type RecordWrite, type StoreWrites, writerTo } from "./online-store.ts";
import { type Order, timeToStore } from "./order.ts";
import { tableNameOf } from "./table-name.ts";

/** DynamoDB takes 400 KB. A write's own size is a little more than its item's, apart from the key and the time. */
const MAX_WRITE_BYTES = 400 * 1024 - 256;

export interface DynamoOnlineOptions extends DynamoSettings {
  readonly project: string;
  readonly order: Order;
  readonly tableNameTemplate?: string | undefined;
}

/** Feast's DynamoDB layout: a table for each view, and an item for each entity key. Each put is conditional on its time. */
export function createDynamoOnlineStore(options: DynamoOnlineOptions): OnlineStore {
  const { project } = options;
  const tableOf = (storedAs: string) => tableNameOf(project, storedAs, options.tableNameTemplate);
  let opening: Promise<Items> | undefined;
  const open = () => {
    opening ??= import("./dynamodb-items.ts").then(({ createItems }) => createItems(options));
    return opening;
  };
  const placeOf = ({ layout, redisKey }: ViewWrite) => ({
    table: tableOf(layout.storedAs),
    id: entityId(redisKey.subarray(0, redisKey.length - Buffer.byteLength(project))),
  });

  /** Gives whether it was stored. */
  async function put(write: ViewWrite, order: Order, deadline: number): Promise<boolean> {
    const [items, place] = [await open(), placeOf(write)];
    const values = valuesOf(write).map((value, at) => [write.layout.features[at] as string, value] as const);
    for (let time: number | undefined = timeOf(write); time !== undefined; ) {
      if (await items.putIfNewer(place, { time, values, orEqual: order === "record" }, deadline)) return true;
      if (order !== "publication") break;
      time = timeToStore(order, timeOf(write), (await items.get(place, deadline))?.time);
    }
    return false;
  }

  /** Of one item's writes, only the one that would remain is sent. */
  async function putNewest(
    writes: readonly RecordWrite[],
    order: Order,
    deadline: number,
  ): Promise<readonly RecordWrite[]> {
    const skipped: RecordWrite[] = [];
    const newest = writes.reduce((kept, one) => {
      if (timeToStore(order, timeOf(one.write), timeOf(kept.write)) !== undefined) return one;
      skipped.push(one);
      return kept;
    });
    return (await put(newest.write, order, deadline)) ? skipped : writes;
  }

  const store: StoreWrites = async (writes, order, { deadline, replaceOversized }) => {
    for (const { record, write } of writes) if (sizeOf(write) > MAX_WRITE_BYTES) refuse(record, replaceOversized);
    const byItem = groupWrites(writes, ({ layout, redisKey }) => `${layout.storedAs} ${redisKey.toString("latin1")}`);
    return (await inParallel(byItem, (same) => putNewest(same, order, deadline))).flat();
  };

  return {
    write: writerTo(store, options.order),

    read: (writes, deadline) =>
      inParallel(writes, async (write) => {
        const item = await (await open()).get(placeOf(write), deadline);
        const values = write.layout.features.map((name) => item?.values.get(name) ?? new Uint8Array());
        return item && { time: item.time, values };
      }),

    async probe(views, deadline) {
      const items = await open();
      await Promise.all(views.map((view) => items.get({ table: tableOf(view), id: "featurepipe-probe" }, deadline)));
    },
    close: async () => (await opening)?.close(),
  };
}

const sizeOf = ({ content, layout }: ViewWrite) => content.length + Buffer.byteLength(layout.features.join());

/** A job's sink is split from its dead letters, so `replaceOversized` takes the record back by throwing. */
function refuse(record: OutputRecord, replaceOversized?: (record: OutputRecord, maxBytes: number) => unknown): never {
  replaceOversized?.(record, MAX_WRITE_BYTES);
  throw new FeaturepipeError("feast-too-large", "A row is over DynamoDB's limit of 400 KB. Split its view.");
}

/** The 128-bit hash as two little-endian halves. */
function entityId(key: Uint8Array): string {
  return Buffer.from(murmur.x64.hash128(key), "hex").swap64().toString("hex");
}
