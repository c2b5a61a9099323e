import { WINDOW_SHARDS } from "../../stages/windows/settings.ts";
import { DYNAMODB, FIXED_MONTH, FLINK, HOURS_A_MONTH, LAMBDA, LOGS_GB, SECONDS_A_MONTH } from "./prices.ts";
import { type KeySetShape, type Traffic, trafficOf } from "./window-traffic.ts";

/** The fields of a job that its cost depends on. */
export interface CostJob {
  readonly source: { readonly type: string };
  readonly windows?: KeySetShape | readonly KeySetShape[] | undefined;
  readonly timeColumn?: string | undefined;
  readonly changes?: string | undefined;
}

export interface CostOptions {
  /** Events a second, on average. */
  readonly rate: number;
  /** How many keys each key set has. The default is 10,000. */
  readonly keys?: number | undefined;
  /** The default is what comes in half a second, up to the construct's default batch size. */
  readonly eventsPerBatch?: number | undefined;
  /** Dollars an hour for one Valkey node of two cores and about 6 GB. */
  readonly nodePrice?: number | undefined;
}

export interface CostOption {
  readonly name: string;
  /** Dollars a month, in all and by item. */
  readonly total: number;
  readonly items: Readonly<Record<string, number>>;
  readonly perMillionEvents: number;
}

export interface CostEstimate {
  readonly options: readonly CostOption[];
  readonly assumptions: readonly string[];
}

/** Microseconds of CPU. They are round figures, near what the ingest and fraud benchmarks give. */
const CPU = { event: 10, windowedEvent: 20, valkeyKey: 40, flinkEvent: 10, flinkWindowedEvent: 15 };
/** The same for each key that is published. DynamoDB takes a signed HTTP request for each write. */
const KEY_CPU = { DynamoDB: 1000, Valkey: 60 };
/** Seconds that a batch waits for the brokers, and for each window store. */
const WAIT = { brokers: 0.01, DynamoDB: 0.04, Valkey: 0.005 };
/** Seconds that an instance of the sweep runs each minute, with nothing to do. */
const IDLE_SWEEP_SECONDS = 0.05;
const FUNCTION_GB = 1;
const LOG_BYTES_A_BATCH = 1200;
const BATCHING_SECONDS = 0.5;
const BATCH_SIZES = { flat: 10_000, windowed: 2000 };
/** A NATS function runs for 70 s from each minute's start, busy or not. */
const NATS_SECONDS_A_SECOND = 70 / 60;
/** ElastiCache keeps a quarter of a node's memory in reserve. Each shard has a replica. */
const NODE = { price: 0.13, usableBytes: 4.5 * 2 ** 30, copies: 2 };
/** How busy a core of Valkey or Flink may be on average. */
const MAX_USE = 0.7;

/**
 * Estimates a job's monthly bill with each window store, and that of managed Flink for the same work. It is arithmetic
 * on list prices and the stated assumptions.
 *
 * @example
 * const { options } = estimateCost(loadJob("job.ts").job, { rate: 200 });
 * options.map(({ name, total }) => `${name}: $${total.toFixed(0)}`);
 */
export function estimateCost(
  job: CostJob,
  { rate, keys = 10_000, nodePrice = NODE.price, ...given }: CostOptions,
): CostEstimate {
  // A job that orders its flat rows keeps the last row of each key.
  const sets: readonly KeySetShape[] = job.timeColumn
    ? [{ aggregations: [{ operation: "last" }] }]
    : [job.windows ?? []].flat().map((set) => (job.changes ? { ...set, dedupe: { within: "1m" } } : set));
  const sweeps = sets.length === 0 ? 0 : (job.windows ? WINDOW_SHARDS : 1) / 60;
  const most = sets.length > 0 ? BATCH_SIZES.windowed : BATCH_SIZES.flat;
  const eventsPerBatch = given.eventsPerBatch ?? Math.min(most, Math.max(1, Math.round(rate * BATCHING_SECONDS)));
  const batches = rate / eventsPerBatch;
  const traffics = sets.map((set) => trafficOf(set, { rate, eventsPerBatch, keys }));
  const all = (field: keyof Traffic) => traffics.reduce((sum, traffic) => sum + traffic[field], 0);

  function functions(store?: keyof typeof KEY_CPU): Record<string, number> {
    const [keyCpu, storeWait] = store ? [KEY_CPU[store], WAIT[store]] : [0, 0];
    const seconds = (micros: number) => (micros * 1e-6 * LAMBDA.gbForOneCore) / FUNCTION_GB;
    const work =
      rate * (CPU.event + sets.length * CPU.windowedEvent) + (all("keysPublished") - all("keysSwept")) * keyCpu;
    const busy = seconds(work) + batches * (WAIT.brokers + storeWait);
    const polls = job.source.type === "nats";
    const ingest = polls ? Math.max(busy, NATS_SECONDS_A_SECOND) : busy;
    const sweep = seconds(all("keysSwept") * keyCpu) + sweeps * IDLE_SWEEP_SECONDS;
    return {
      Lambda:
        SECONDS_A_MONTH *
        ((ingest + sweep) * FUNCTION_GB * LAMBDA.gbSecond + ((polls ? 0 : batches) + sweeps) * LAMBDA.request),
      logs: ((SECONDS_A_MONTH * (batches + sweeps) * LOG_BYTES_A_BATCH) / 2 ** 30) * LOGS_GB,
      ...FIXED_MONTH,
    };
  }

  function option(name: string, items: Record<string, number>): CostOption {
    const total = Object.values(items).reduce((sum, dollars) => sum + dollars);
    return { name, total, items, perMillionEvents: (total / (rate * SECONDS_A_MONTH)) * 1e6 };
  }

  const flinkMicros = CPU.flinkEvent + sets.length * CPU.flinkWindowedEvent;
  const cores = Math.ceil((rate * flinkMicros * 1e-6) / MAX_USE);
  const flink = option("Managed Flink", {
    KPUs: (cores + 1) * FLINK.kpuHour * HOURS_A_MONTH,
    storage: cores * FLINK.storageMonth,
  });
  const assumptions = [
    `${rate} events a second for ${HOURS_A_MONTH} hours, in batches of ${eventsPerBatch}, on a function of ${FUNCTION_GB} GB.`,
    `Flink takes ${flinkMicros} µs of CPU an event, so ${cores} KPU(s) and one for orchestration. Its monitoring is taken as free.`,
    "List prices for us-east-1. The brokers, the feature store, NAT and data transfer are left out of every option.",
  ];
  if (sets.length === 0) return { options: [option("featurepipe", functions()), flink], assumptions };

  const shards = Math.ceil(
    Math.max((all("keysPublished") * CPU.valkeyKey * 1e-6) / MAX_USE, all("storedBytes") / NODE.usableBytes),
  );
  const gigabytes = all("storedBytes") / 2 ** 30;
  const dynamo = option("featurepipe on DynamoDB", {
    ...functions("DynamoDB"),
    writes: SECONDS_A_MONTH * all("writeUnits") * DYNAMODB.writeUnit,
    reads: SECONDS_A_MONTH * all("readUnits") * DYNAMODB.readUnit,
    storage: gigabytes * DYNAMODB.gbMonth,
  });
  const valkey = option("featurepipe on Valkey", {
    ...functions("Valkey"),
    nodes: shards * NODE.copies * nodePrice * HOURS_A_MONTH,
  });
  const ofWindows = [
    `Each of ${sets.length} key set(s) has ${keys} keys, whose frequency falls as 1 / rank. They keep ${gigabytes.toFixed(1)} GB.`,
    `DynamoDB is on demand, at ${(all("writeUnits") / rate).toFixed(1)} write units an event with the index and the sweep.`,
    `Valkey has ${shards} shard(s) with a replica each, at $${nodePrice} an hour for a node of about 6 GB.`,
  ];
  return { options: [dynamo, valkey, flink], assumptions: assumptions.toSpliced(1, 0, ...ofWindows) };
}
