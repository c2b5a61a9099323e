// The tests that start no server and no other process.

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { defineConfig } from "vitest/config";
import full from "./vitest.config.ts";

/** What starts a server, the built command, a bundler or the CDK. */
const SLOW =
  /support\/(tools|kafka|dynamo)\.ts|\b(cli|startCli|start|bundleFunction|loadFunction|spawnSync|execFileSync)\(|aws-cdk-lib/;

/** The longest property tests. */
const LONG = /(key-sets-model|fuzz)\.test/;

function isQuick(file) {
  const text = readFileSync(file, "utf8");
  // An import of a file that does not exist is in the text of a job that the test writes.
  const imports = [...text.matchAll(/^(?:import .*|}) from "(\.[^"]+)";$/gm)]
    .map(([, path]) => join(dirname(file), path))
    .filter((path) => existsSync(path));
  return (
    !SLOW.test(text) &&
    imports.filter((path) => path.startsWith("test/") && path !== "test/support/cli.ts").every(isQuick)
  );
}

const files = readdirSync("test", { recursive: true }).map((name) => join("test", name));

export default defineConfig({
  test: {
    ...full.test,
    include: files.filter((file) => file.endsWith(".test.ts") && !LONG.test(file) && isQuick(file)),
  },
});
