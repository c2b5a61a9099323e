import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { drawChart } from "./ingest/chart.ts";

const BENCHMARKS = ["ingest", "mapping", "windows", "fraud", "nats", "libraries", "feast", "history"];
const USAGE = `Usage: npm run -s bench -- [${BENCHMARKS.join(" | ")} | all] [--json] [--quick]
       npm run -s bench -- chart <the ingest benchmark's JSON> > docs/performance.svg

The default is ingest, which also takes --workloads <names> and --longer <factor>. Both ingest and windows take --only <sections>.`;

const args = process.argv.slice(2);
const [name, ...flags] = args[0]?.startsWith("-") === false ? args : ["ingest", ...args];

/** Each has a process of its own, so that none inherits another's heap. */
function run(benchmark, output = "inherit") {
  const main = fileURLToPath(new URL(`${benchmark}/main.ts`, import.meta.url));
  const options = { stdio: ["ignore", output, "inherit"], encoding: "utf8" };
  const { status, stdout } = spawnSync(process.execPath, [...process.execArgv, main, ...flags], options);
  if (status !== 0) process.exit(status ?? 1);
  return stdout;
}

if (args.includes("--help")) {
  console.log(USAGE);
} else if (BENCHMARKS.includes(name)) {
  run(name);
} else if (name === "chart" && flags.length === 1) {
  process.stdout.write(drawChart(JSON.parse(readFileSync(flags[0], "utf8"))));
} else if (name !== "all" || !flags.every((flag) => flag === "--json" || flag === "--quick")) {
  console.error(USAGE);
  process.exitCode = 2;
} else if (flags.includes("--json")) {
  console.log(JSON.stringify(Object.fromEntries(BENCHMARKS.map((each) => [each, JSON.parse(run(each, "pipe"))]))));
} else {
  for (const each of BENCHMARKS) {
    console.log(`\n== ${each} ==\n`);
    run(each);
  }
}
