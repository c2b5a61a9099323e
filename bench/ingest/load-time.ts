import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { AT_LEAST_ONCE, lambdaFlags, PLAIN } from "./contenders.ts";

const TIME_IMPORTS = `const start = performance.now();
for (const url of process.argv.slice(1)) await import(url);
process.getBuiltinModule("node:https");
console.log(performance.now() - start); process.exit();`;

/**
 * Milliseconds to import each bundle in a new process. On Lambda, ours loads its Parameter Store client and Node's
 * HTTPS module in the first invocation, so those are added.
 */
export function loadTimes(rig, runs) {
  const entrants = [AT_LEAST_ONCE, PLAIN].map(({ name, bundle }, index) => {
    const main = bundle({ id: "load", topic: "out" }, join(rig.folder, `load-${index}`));
    const ssm = readdirSync(dirname(main))
      .filter((file) => file.startsWith("parameter-client"))
      .map((file) => join(dirname(main), file));
    const files = [main, ...ssm];
    if (!files.some((file) => readFileSync(file, "utf8").includes("GetParameter"))) {
      throw new Error(`The measured files of ${name} have no Parameter Store client.`);
    }
    return { name, urls: files.map((file) => pathToFileURL(file).href), samples: [] };
  });
  const env = { FEATUREPIPE_KAFKA: JSON.stringify(rig.kafka.connection()), AWS_EC2_METADATA_DISABLED: "true" };
  for (let run = 0; run < runs; run++) {
    for (const { urls, samples } of entrants) {
      const args = [...lambdaFlags(), "--no-warnings", "--input-type=module", "-e", TIME_IMPORTS, ...urls];
      samples.push(Number(execFileSync(rig.node, args, { env })));
    }
  }
  return entrants.map(({ name, samples }) => ({ contender: name, msByRun: samples }));
}
