import { fork } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { bundleFunction } from "../../shared/job/bundle/bundle-function.ts";
import { jobFromDefinition } from "../../shared/job/load-job.ts";

const beside = (path) => fileURLToPath(new URL(path, import.meta.url));

export const jobOf = ({ id, topic }, { sink = {}, ...fields } = {}) => ({
  name: id,
  source: { topics: ["events"] },
  sink: { topic, ...sink },
  ...fields,
});

/** The construct's default `memorySize`. */
export const DEFAULT_MEMORY_MB = 1024;
export const SMALL_MEMORY_MB = 256;

/** As Lambda's bootstrap starts Node: a tenth of the function's memory for the two semi-spaces, and the rest old. */
export function lambdaFlags(memoryMb = DEFAULT_MEMORY_MB) {
  const young = Math.floor(memoryMb / 10);
  return ["--expose-gc", `--max-semi-space-size=${young >> 1}`, `--max-old-space-size=${memoryMb - young}`];
}

/**
 * A contender is `{ name, bundle(entrant, folder), writes, mappingScale?, memoryMb?, instances?, workload?, every? }`.
 * `bundle` gives the handler's file. A `workload` of its own replaces the race's. `every` is for `race`.
 */
export const ours = (name, fields = {}) => ({
  name,
  writes: true,
  bundle: (entrant, outDir) =>
    bundleFunction({ job: jobFromDefinition(jobOf(entrant, fields)), entry: "ingest", outDir }).file,
});

const theirs = (name, file, writes) => ({
  name,
  writes,
  bundle(_entrant, outDir) {
    buildSync({
      entryPoints: { index: beside(file) },
      outdir: outDir,
      outExtension: { ".js": ".mjs" },
      bundle: true,
      splitting: true,
      minify: true,
      platform: "node",
      format: "esm",
      mainFields: ["module", "main"],
      loader: { ".proto": "text" },
      // Powertools loads Avro only for Avro topics.
      external: ["avro-js"],
      banner: { js: 'import { createRequire } from "node:module"; const require = createRequire(import.meta.url);' },
    });
    return join(outDir, "index.mjs");
  },
});

export const FLOOR = theirs("floor", "handlers/floor.ts", false);
export const PLAIN = theirs("plain handler", "handlers/plain.ts", true);
export const AT_LEAST_ONCE = ours("featurepipe");
export const EXACTLY_ONCE = ours("exactly-once", { sink: { delivery: "exactly-once" } });
/** Each partition's batches go to two instances in turn, which is the worst case for exactly-once. */
export const ALTERNATING = { ...EXACTLY_ONCE, name: "exactly-once, alternating", instances: 2 };
export const LARGE_MAPPING = { ...ours("10× mapping"), mappingScale: 10 };
export const SMALL_FUNCTION = { ...ours(`${SMALL_MEMORY_MB} MB function`), memoryMb: SMALL_MEMORY_MB };

/**
 * Bundles a contender, and starts it in a process of its own on Node 24. As on Lambda, it is frozen between turns, so
 * its timers and its collector neither disturb the others nor work uncounted.
 */
export async function startHandler(rig, contender, workload) {
  const entrant = await rig.enter(contender.name);
  const env = {
    FEATUREPIPE_KAFKA: JSON.stringify(rig.kafka.connection()),
    FEATUREPIPE_MAPPING_FILE: rig.save(workload.mapping(contender.mappingScale)),
    PLAIN_TOPIC: entrant.topic,
    PLAIN_DEAD_LETTER_TOPIC: entrant.deadLetterTopic,
    PLAIN_EXACT_INTEGERS: `${workload.name === "integers"}`,
    AWS_EC2_METADATA_DISABLED: "true",
  };
  const bundle = contender.bundle(entrant, join(rig.folder, entrant.id));
  const child = fork(beside("worker.js"), [bundle, `${contender.instances ?? 1}`], {
    env,
    execPath: rig.node,
    execArgv: ["--no-warnings", ...lambdaFlags(contender.memoryMb)],
    stdio: ["ignore", "ignore", "pipe", "ipc"],
  });
  let errors = "";
  child.stderr.on("data", (text) => {
    errors = `${errors}${text}`.slice(-2000);
  });
  const ended = once(child, "exit").then(() => undefined);
  async function reply() {
    const message = await Promise.race([once(child, "message"), ended]);
    if (!message) throw new Error(`${contender.name} ended:\n${errors}`);
    return message[0];
  }
  async function ask(request) {
    child.kill("SIGCONT");
    child.send(request);
    return reply().finally(() => child.kill("SIGSTOP"));
  }
  await reply();
  return {
    ...entrant,
    invoke: (files) => ask({ files }),
    liveMb: () => ask({ collect: true }),
    async stop() {
      child.kill("SIGKILL");
      await ended;
      await entrant.leave();
    },
  };
}
