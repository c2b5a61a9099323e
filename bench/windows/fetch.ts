// A fetch of one hot key from DynamoDB, here dynalite on loopback, with tiles and without.
import { createFetcher } from "../../shared/index.ts";
import { createDynamoStore } from "../../shared/stages/windows/stores/dynamo-store.ts";
import { HOUR, jobOf, MINUTE, T0 } from "../../test/stages/windows/rig.ts";
import { startDynamo } from "../../test/support/dynamo.ts";
import { loadWindows } from "./load.ts";

const SPAN = 5 * HOUR;
/** The median is taken. An untiled fetch takes seconds, so one is enough. */
const TILED_FETCHES = 5;

const AGGREGATIONS = [
  { column: "v", operation: "count", windows: ["6h"] },
  { column: "v", operation: "sum", windows: ["6h", "30d"] },
  { column: "flavor", operation: "last", windows: ["6h"] },
];

/** Now, a tiled fetch reads the head's totals. For a past time it merges tiles, which is the fairer comparison. */
async function fetchTimes(store, tiled, events) {
  const job = jobOf(AGGREGATIONS, { tiled, store });
  const runs = tiled ? TILED_FETCHES : 1;
  const rows = Array.from({ length: events }, (_, n) => ({
    id: "hot",
    v: 1,
    flavor: "mint",
    ts: T0 + Math.floor((n * SPAN) / events),
  }));
  await loadWindows(job, { v_count_6h: "Int64" }, [rows.slice(0, -1), rows.slice(-1)], T0 + SPAN);
  const fetcher = createFetcher({ job });
  const time = async (at) => {
    const times = [];
    for (let run = 0; run < runs; run++) {
      const start = performance.now();
      const [{ features }] = await fetcher.fetch([{ id: "hot" }], { at, timeoutMs: HOUR });
      times.push(performance.now() - start);
      if (features.v_count_6h !== rows.filter(({ ts }) => ts < at).length) throw new Error("The fetch is wrong.");
    }
    return times.sort((a, b) => a - b)[runs >> 1];
  };
  return { past: await time(T0 + SPAN - 5 * MINUTE), now: await time(T0 + SPAN) };
}

export async function timeFetches(quick) {
  const events = quick ? 2000 : 100_000;
  const dynamo = await startDynamo();
  const store = createDynamoStore(dynamo.table, dynamo.config);
  try {
    const [tiled, untiled] = [await fetchTimes(store, true, events), await fetchTimes(store, false, events)];
    const round = (number) => Number(number.toFixed(1));
    return ["now", "past"].map((at) => ({
      at,
      events,
      tiledMs: round(tiled[at]),
      untiledMs: round(untiled[at]),
      ratio: round(untiled[at] / tiled[at]),
    }));
  } finally {
    await store.close();
    await dynamo.stop();
  }
}
