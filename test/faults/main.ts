// The long run: npm run test:faults -- [--seed S] [--faults N] [--events N] [--delivery MODE]
// With windows: npm run test:faults -- --store valkey --store dynamodb [--seed S] [--faults N] [--delivery MODE]
import { parseArgs } from "node:util";
import { startCluster } from "./cluster.ts";
import { runFaults } from "./run.ts";
import { runWindowFaults } from "./windows/run.ts";

const { values } = parseArgs({
  options: {
    seed: { type: "string", default: "1" },
    faults: { type: "string", default: "200" },
    events: { type: "string", default: "1000000" },
    delivery: { type: "string", multiple: true, default: ["exactly-once", "at-least-once"] },
    store: { type: "string", multiple: true, default: [] },
  },
});
const [seed, faults, events] = [values.seed, Number(values.faults), Number(values.events)];
if (!(faults >= 0 && events >= 0)) throw new Error("--faults and --events take numbers.");
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => process.exit(1));

const cluster = await startCluster();
try {
  const stores = values.store.length > 0 ? values.store : [undefined];
  for (const [store, delivery] of stores.flatMap((store) => values.delivery.map((mode) => [store, mode]))) {
    const start = Date.now();
    const seconds = () => Math.round((Date.now() - start) / 1000);
    const onProgress = (done) =>
      console.error(`${delivery}, ${seconds()} s: ${done.faults} faults, ${done.events} events (${done.kind})`);
    const report = await (store ? runWindowFaults : runFaults)(cluster, {
      store,
      delivery,
      seed,
      faults,
      events,
      onProgress,
    });
    console.log(JSON.stringify({ store, delivery, seed, seconds: seconds(), ...report }, null, 2));
    const recovered = report.afterFreeze?.every(Number.isFinite) ?? true;
    if (report.violations.length > 0 || report.unexpected.length > 0 || !recovered) process.exitCode = 1;
  }
} finally {
  await cluster.stop();
}
