// Stands in for Lambda's runtime: loads the bundle, and invokes its handler for each message from the parent.
import { readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";

/** With TEST_CLOCK_FILE, the job's clock is the number in that file, and it keeps no logs or metrics. */
const clock = process.env.TEST_CLOCK_FILE;
const loading = import(pathToFileURL(process.argv[2]).href).then(({ handler, createHandler }) => {
  if (!clock) return handler;
  const [logger, metrics] = [
    { info() {}, warn() {}, error() {} },
    { add() {}, flush() {} },
  ];
  return createHandler({ env: process.env, logger, metrics, now: () => Number(readFileSync(clock, "utf8")) });
});

process.on("disconnect", () => process.exit());
process.on("message", async ({ event, timeoutMs }) => {
  const handler = await loading;
  const start = Date.now();
  const outcome = await handler(event, { getRemainingTimeInMillis: () => start + timeoutMs - Date.now() }).then(
    (summary) => ({ summary }),
    (error) => ({ error: { code: error.code, message: error.message } }),
  );
  process.send({ ...outcome, ms: Date.now() - start });
});
