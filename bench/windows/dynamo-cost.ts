// What DynamoDB would charge for windows. It is a count of units on a simulated clock, so it holds on any machine.
import { createIngestHandler, createSweepHandler } from "../../shared/index.ts";
import { DYNAMODB } from "../../shared/tasks/cost/prices.ts";
import { createMeteredStore } from "../../test/stages/windows/metered-store.ts";
import { DAY, HOUR, jobOf, MINUTE, mappingOf, recordsOf, T0 } from "../../test/stages/windows/rig.ts";
import { recordingRuntime, triggerEvent } from "../../test/support/events.ts";
import { aggregationsOf, FEATURES, JOBS } from "./workload.ts";

const KEYS = 10_000;
/** At this rate, a trigger's default batching window of half a second gathers 100 events. */
const EVENTS_A_SECOND = 200;
const CONTEXT = { getRemainingTimeInMillis: () => 15 * MINUTE };

/** Makes events whose keys' frequency falls as 1 / rank. */
function createEvents() {
  let made = 0;
  /** Fractions that spread evenly, and differently for each irrational step. */
  const fraction = (step) => (made * step) % 1;
  const below = [];
  for (let rank = 1; rank <= KEYS; rank++) below.push((below.at(-1) ?? 0) + 1 / rank);
  function rank() {
    made++;
    const point = fraction(Math.SQRT2) * below.at(-1);
    let [low, high] = [0, KEYS - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (below[middle] < point) low = middle + 1;
      else high = middle;
    }
    return low;
  }
  return (from, to, count) =>
    Array.from({ length: count }, (_, n) => ({
      id: `k${rank()}`,
      amount: Math.floor(100 + 19_900 * fraction(Math.PI)) / 100,
      flavor: ["mint", "vanilla", "mango", "coffee", "lemon"][Math.floor(5 * fraction(Math.E))],
      device: `d${Math.floor(100_000 * fraction(Math.LN2))}`,
      ts: Math.floor(from + ((to - from) * n) / count),
    }));
}

/** Gives a job 30 days of history and a last hour at the full rate, and then meters it at each batch size. */
async function meter(name, { history, warmUpMinutes, minutes, batchSizes }) {
  const store = createMeteredStore();
  const job = jobOf(aggregationsOf(name), { store });
  let [now, offset] = [T0 + 10 * HOUR + (2 - warmUpMinutes) * MINUTE, 0];
  const options = {
    job,
    mapping: mappingOf(FEATURES),
    sink: { write: async () => {} },
    runtime: { ...recordingRuntime(), metrics: { add() {}, flush() {} }, now: () => now },
  };
  const [handler, sweep, events] = [createIngestHandler(options), createSweepHandler(options), createEvents()];
  async function deliver(rows) {
    const { written, aggregated } = await handler(triggerEvent(recordsOf(rows, { from: offset })), CONTEXT);
    if (written + aggregated !== rows.length) throw new Error("An event was not counted.");
    offset += rows.length;
  }
  async function advance(ms) {
    now += ms;
    await deliver(events(now - ms, now, (ms * EVENTS_A_SECOND) / 1000));
  }
  async function charged(bill, work) {
    const before = { ...store.bill };
    await work();
    for (const field of Object.keys(before)) bill[field] = (bill[field] ?? 0) + store.bill[field] - before[field];
  }

  const days = events(now - 30 * DAY, now, history);
  for (let from = 0; from < history; from += 50_000) await deliver(days.slice(from, from + 50_000));
  // Only a window of an hour depends on the rate of the last hour.
  for (let done = 0; done < warmUpMinutes; done += 5) {
    if (JOBS[name].windows.includes("1h") || done === 0) await advance(5 * MINUTE);
    else now += 5 * MINUTE;
  }
  await sweep({}, CONTEXT);

  const rows = [];
  for (const batchSize of batchSizes) {
    const [ingest, swept, start, firstOffset] = [{}, {}, now, offset];
    for (let nextSweep = now + MINUTE / 2; now < start + minutes * MINUTE; ) {
      await charged(ingest, () => advance((1000 * batchSize) / EVENTS_A_SECOND));
      for (; nextSweep <= now; nextSweep += MINUTE) await charged(swept, () => sweep({}, CONTEXT));
    }
    const count = offset - firstOffset;
    const dollars = ({ tableUnits, indexUnits, readUnits }) =>
      Number(
        ((1e6 * ((tableUnits + indexUnits) * DYNAMODB.writeUnit + readUnits * DYNAMODB.readUnit)) / count).toFixed(2),
      );
    const each = Object.entries(ingest).map(([field, sum]) => [field, Math.round((1000 * sum) / count)]);
    rows.push({ job: name, batchSize, ...Object.fromEntries(each), dollars: dollars(ingest), sweep: dollars(swept) });
  }
  return rows;
}

/** For each job and batch size: ingest's units for 1,000 events, and the dollars a million of ingest and of the sweep. */
export async function meterDynamo(quick) {
  const effort = quick
    ? { history: 20_000, warmUpMinutes: 0, minutes: 1, batchSizes: [100] }
    : { history: 100_000, warmUpMinutes: 65, minutes: 5, batchSizes: [100, 10_000] };
  const rows = [];
  for (const name of Object.keys(JOBS)) rows.push(...(await meter(name, effort)));
  return rows;
}
