// How long the sweep takes over a million keys whose 30-day windows all slide at midnight. It measures the sweep's CPU
// for each key against a store in another process, and works out the rest from the assumptions below.
import { createSweepHandler } from "../../shared/index.ts";
import { WINDOW_SHARDS } from "../../shared/stages/windows/settings.ts";
import { createDynamoStore } from "../../shared/stages/windows/stores/dynamo-store.ts";
import { createRedisStore } from "../../shared/stages/windows/stores/redis-store.ts";
import { LAMBDA } from "../../shared/tasks/cost/prices.ts";
import { STORE_SERVERS } from "../../test/faults/windows/store-servers.ts";
import { DAY, HOUR, jobOf, mappingOf, T0 } from "../../test/stages/windows/rig.ts";
import { recordingRuntime } from "../../test/support/events.ts";
import { mean } from "../ingest/statistics.ts";
import { loadWindows } from "./load.ts";
import { aggregationsOf, FEATURES } from "./workload.ts";

const DUE_KEYS = 1_000_000;
/** Each key has a tile for each of these days. One slides out at each midnight, and the first midnights are the warm-up. */
const DAYS_AGO = [30, 29, 28, 27, 26, 25, 24, 23, 21, 17, 13, 9, 5, 1];
const [MIDNIGHTS, WARM_UPS] = [8, 2];
/** The share of a core that the default function of 1 GB gets. */
const CORES = 1 / LAMBDA.gbForOneCore;
/** A run starts no page in the last fifth of its minute, and the first may start a minute after midnight. */
const [WORKING_SHARE, FIRST_WAIT_SECONDS] = [0.8, 60];

const STORES = {
  dynamodb: {
    open: ({ AWS_ENDPOINT_URL: endpoint, FEATUREPIPE_WINDOW_TABLE: table }) =>
      createDynamoStore(table, {
        endpoint,
        region: "us-east-1",
        credentials: { accessKeyId: "a", secretAccessKey: "a" },
      }),
    /** A key's query and write take 6 ms each, for 50 keys at once. */
    waitSeconds: (2 * 0.006) / 50,
    /** A shard of the index takes 1,000 write units a second, and a key's move takes two. */
    mostKeysASecond: 500 * WINDOW_SHARDS,
  },
  valkey: {
    open: ({ FEATUREPIPE_WINDOW_REDIS: url }) => createRedisStore({ url }, {}),
    /** A page of 500 keys takes six round trips of 10 ms, with the server's work. */
    waitSeconds: (6 * 0.01) / 500,
    mostKeysASecond: Infinity,
  },
};

async function cpuSecondsAKey(store, keys) {
  const job = jobOf(aggregationsOf("30d"), { store });
  const day = (ago) =>
    Array.from({ length: keys }, (_, n) => ({ id: `k${n}`, amount: n / 7, flavor: "mint", ts: T0 - ago * DAY }));
  await loadWindows(job, FEATURES, DAYS_AGO.map(day), T0 + HOUR);
  const seconds = [];
  for (let now = T0 + DAY; seconds.length < MIDNIGHTS; now += DAY) {
    const runtime = { ...recordingRuntime(), now: () => now };
    const sweep = createSweepHandler({ job, mapping: mappingOf(FEATURES), sink: { write: async () => {} }, runtime });
    const before = process.cpuUsage();
    const { published } = await sweep({}, { getRemainingTimeInMillis: () => HOUR });
    const { user, system } = process.cpuUsage(before);
    if (published !== keys) throw new Error(`The sweep published ${published} of ${keys} keys.`);
    seconds.push((user + system) / 1e6 / keys);
  }
  return seconds.slice(WARM_UPS);
}

export async function simulateMidnight(quick) {
  const rows = [];
  for (const [name, { open, waitSeconds, mostKeysASecond }] of Object.entries(STORES)) {
    const server = await STORE_SERVERS[name]();
    const store = open(server.envFor(server.port));
    try {
      const cpus = await cpuSecondsAKey(store, quick ? 50 : 2000);
      const minutes = (instances, cpu = mean(cpus)) => {
        const keysASecond = Math.min(instances / (cpu / CORES + waitSeconds), mostKeysASecond);
        return Number(((FIRST_WAIT_SECONDS + DUE_KEYS / keysASecond / WORKING_SHARE) / 60).toFixed(1));
      };
      rows.push({
        store: name,
        cpuMicrosAKey: Math.round(mean(cpus) * 1e6),
        minutesAlone: minutes(1),
        minutes: minutes(WINDOW_SHARDS),
        fastest: minutes(WINDOW_SHARDS, Math.min(...cpus)),
        slowest: minutes(WINDOW_SHARDS, Math.max(...cpus)),
      });
    } finally {
      await store.close();
      await server.stop();
    }
  }
  return rows;
}
