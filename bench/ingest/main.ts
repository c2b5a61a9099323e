import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { buildFlinkJob } from "../flink/build.ts";
import { raceConsumers } from "./consumer-race.ts";
import {
  ALTERNATING,
  AT_LEAST_ONCE,
  EXACTLY_ONCE,
  FLOOR,
  LARGE_MAPPING,
  ours,
  PLAIN,
  SMALL_FUNCTION,
} from "./contenders.ts";
import { costsOf } from "./cost.ts";
import { memoryOverTime, raceHandlers } from "./handler-race.ts";
import { loadTimes } from "./load-time.ts";
import { BATCHES } from "./payloads.ts";
import { formatReport } from "./report.ts";
import { startRig } from "./rig.ts";
import { timeRoundTrips } from "./round-trips.ts";
import { targetsOf } from "./targets.ts";
import { ORDER_EVENTS, ORDERS, WORKLOADS } from "./workloads.ts";

const { values: flags } = parseArgs({
  options: {
    json: { type: "boolean" },
    quick: { type: "boolean" },
    longer: { type: "string", default: "1" },
    only: { type: "string", default: "small,trips,full,sql,flink,load,memory" },
    workloads: { type: "string", default: WORKLOADS.map(({ name }) => name).join() },
  },
});
const longer = Number(flags.longer);
/** Each race has a time limit, so that a whole run takes about six minutes. Four times as long halves the intervals. */
const EFFORT = {
  small: { warmUps: 24, passes: 3, rounds: 10, seconds: 5 * longer },
  trips: { batches: 1800 },
  full: { warmUps: 12, passes: 6, rounds: 8, seconds: 15 * longer },
  sql: { warmUps: 12, passes: 6, rounds: 8, seconds: 7 * longer },
  flink: { warmUps: 18, passes: 3, rounds: 8, seconds: 24 * longer, backlogBytes: 20e6 },
  load: { runs: 25 * longer },
  memory: { batches: 200 },
};
const QUICK = { warmUps: 0, passes: 3, rounds: 3, backlogBytes: 1e6, runs: 4, batches: 20 };
const workloads = WORKLOADS.filter(({ name }) => flags.workloads.split(",").includes(name));
const floats = WORKLOADS.find(({ name }) => name === "floats");

async function inTurn(items, measure) {
  const results = [];
  for (const item of items) results.push(await measure(item));
  return results;
}

/** For a contender that is slow, or far from its target, or has none. The others get the time. */
const seldom = (contender) => ({ ...contender, every: 3 });
const ON_SMALL_BATCHES = [AT_LEAST_ONCE, EXACTLY_ONCE, ...[FLOOR, PLAIN, ALTERNATING].map(seldom)];
const ON_FULL_BATCHES = [AT_LEAST_ONCE, EXACTLY_ONCE, FLOOR, seldom(PLAIN), LARGE_MAPPING, seldom(SMALL_FUNCTION)];
const FLAT_ROWS = [
  ours("without SQL", { entity: "user" }),
  ours("with SQL", { entity: "user", sql: ORDERS.sql }),
  seldom({ ...ours("as FeatureEvents"), workload: ORDER_EVENTS }),
];
// Small batches go first: their thousands of requests warm the broker's JIT, for transactions too.
const SECTIONS = {
  small: (rig, effort) => inTurn(workloads, (each) => raceHandlers(rig, ON_SMALL_BATCHES, each, BATCHES.small, effort)),
  trips: (rig, effort) => timeRoundTrips(rig, WORKLOADS[0], effort),
  full: (rig, effort) => inTurn(workloads, (each) => raceHandlers(rig, ON_FULL_BATCHES, each, BATCHES.full, effort)),
  sql: async (rig, effort) => [await raceHandlers(rig, FLAT_ROWS, ORDERS, BATCHES.full, effort)],
  flink(rig, effort) {
    const flinkArguments = buildFlinkJob();
    return inTurn(workloads, (each) => raceConsumers(rig, flinkArguments, each, effort));
  },
  load: (rig, effort) => loadTimes(rig, effort.runs),
  // Nothing here is timed, so the two run at once.
  memory: (rig, effort) =>
    Promise.all([AT_LEAST_ONCE, SMALL_FUNCTION].map((each) => memoryOverTime(rig, each, floats, effort.batches))),
};

function checkNames(flag, allowed) {
  const stray = flags[flag].split(",").find((name) => !allowed.includes(name));
  if (stray !== undefined) stop(`--${flag} takes any of ${allowed.join(", ")}, got "${stray}".`);
}

function stop(message) {
  console.error(message);
  process.exit(2);
}

checkNames("only", Object.keys(SECTIONS));
checkNames(
  "workloads",
  WORKLOADS.map(({ name }) => name),
);
if (!(Number.isInteger(longer) && longer >= 1)) stop(`--longer takes a whole number from 1, got "${flags.longer}".`);
if (process.platform !== "linux") stop("This benchmark reads /proc, so run it on Linux.");

const results = { machine: `${cpus().length} × ${cpus()[0].model}`, quick: flags.quick === true };
const rig = await startRig();
try {
  for (const name of flags.only.split(",")) {
    console.error(`Measuring: ${name}, at ${Math.round(process.uptime())} s`);
    results[name] = await SECTIONS[name](rig, flags.quick ? QUICK : EFFORT[name]);
  }
} finally {
  await rig.stop();
}
Object.assign(results, { targets: targetsOf(results), costs: costsOf(results) });
console.log(flags.json ? JSON.stringify(results) : formatReport(results));
