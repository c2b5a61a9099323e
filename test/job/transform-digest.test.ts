import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { createFetcher, createIngestHandler, createMemoryStore, loadJob } from "../../shared/index.ts";
import { mappingOf, recordsOf, T0, valuesOf } from "../stages/windows/rig.ts";
import { scratch } from "../support/cli.ts";
import { memorySink, recordingRuntime, triggerEvent } from "../support/events.ts";

const JOB = `
import { defineJob } from "featurepipe";
import { toDollars } from "./money.ts";

const common = { timeColumn: "ts", keys: ["id"] };
const fees = new Map();
fees.set("card", 0);
const scaled = (factor: number) => (row) => ({ ...row, v: factor * toDollars(row.cents) + fees.get("card") });

export default defineJob({
  name: "job",
  source: { topics: ["events"] },
  transform: scaled(1),
  windows: { ...common, aggregations: [{ column: "v", operation: "sum", windows: ["1h"], as: "sum" }] },
  entity: "user",
  sink: { topic: "out" },
});`;
const MONEY = "export const toDollars = (cents) => cents / 100; export const unused = 1;";
const BUILT = JOB.replace("export default defineJob(", "const build = (by) => defineJob(")
  .replace("scaled(1)", "scaled(by)")
  .concat("export default build(1);");

/** The job in a folder of its own, with each `[from, to]` replaced in its files. */
function load(job, ...edits) {
  const folder = scratch();
  for (const [from] of edits) expect(job + MONEY).toContain(from);
  for (const [name, text] of Object.entries({ "job.ts": job, "money.ts": MONEY })) {
    writeFileSync(
      join(folder, name),
      edits.reduce((all, [from, to]) => all.replace(from, to), text),
    );
  }
  return loadJob(join(folder, "job.ts"));
}
const deciding = (entries) => ['keys: ["id"]', `keys: ["id"], redefine: ${JSON.stringify(entries)}`];

test.each([
  ["its body", JOB, ["factor * toDollars", "factor + toDollars"]],
  ["the argument that it was made with", JOB, ["scaled(1)", "scaled(2)"]],
  ["a function that it imports", JOB, ["cents / 100", "cents / 10"]],
  ["a table that it reads", JOB, ['"card", 0', '"card", 1']],
  ["the argument of a function that builds the job", BUILT, ["build(1)", "build(2)"]],
])("a transform's digest changes with %s", (_, job, edit) => {
  expect(load(job, edit).transformDigest).not.toBe(load(job).transformDigest);
});

test.each([
  ["comments, types and layout", JOB, ["(factor: number) =>", "/** Why. */ factor   =>\n"]],
  ["the job's other fields", JOB, ['["1h"]', '["1h", "7d"]']],
  ["constants that only those read", JOB, ['timeColumn: "ts"', 'timeColumn: "at"']],
  ["code that it does not reach", JOB, ["unused = 1", "unused = 2"]],
  ["a decision, where a function builds the job", BUILT, deciding({ "TRANSFORM@1": "keep" })],
])("a transform's digest ignores %s", (_, job, edit) => {
  expect(load(job, edit).transformDigest).toBe(load(job).transformDigest);
});

function world() {
  const [store, sink] = [createMemoryStore(), memorySink()];
  const stored = (loaded) => ({ ...loaded, job: { ...loaded.job, windows: { ...loaded.job.windows, store } } });
  let from = 0;
  return {
    stored,
    /** Counts 500 cents, and gives the sum that is published. */
    async deliver(job) {
      const runtime = { ...recordingRuntime(), now: () => T0 };
      const handler = createIngestHandler({ job, mapping: mappingOf({ sum: "FP64" }), sink, runtime });
      await handler(triggerEvent(recordsOf([{ id: "a", ts: T0 - 1, cents: 500 }], { from: from++ })));
      return valuesOf(sink.on("out").at(-1).value).sum;
    },
  };
}
const IN_CENTS = ["cents / 100", "cents"];

test.each([
  ["keep", 505, 510],
  ["reset", 500, 10],
])("a changed transform is refused until the job says %s, and a rollback is not", async (decision, after, back) => {
  const { stored, deliver } = world();
  expect(await deliver(stored(load(JOB)))).toBe(5);
  const { message } = await deliver(stored(load(JOB, IN_CENTS))).catch((error) => error);
  expect(message).toContain("There is a change in the job's transform");
  const entry = deciding({ [/"(TRANSFORM@\w+)"/.exec(message)[1]]: decision });
  expect(await deliver(stored(load(JOB, IN_CENTS, entry)))).toBe(after);
  // A program that holds only the function reads the windows of the latest transform.
  const fetcher = createFetcher({ job: stored(load(JOB, IN_CENTS)).job });
  expect(await fetcher.fetch([{ id: "a" }], { at: T0 })).toMatchObject([{ features: { sum: after } }]);
  expect(await deliver(stored(load(JOB)))).toBe(back);
});

test("a transform with no file neither raises a change nor hides a later one", async () => {
  const { stored, deliver } = world();
  const job = stored(load(JOB));
  for (const one of [job.job, job, job.job]) await deliver(one);
  await expect(deliver(stored(load(JOB, IN_CENTS)))).rejects.toThrow("transform");
  expect(await deliver(job)).toBe(20);
});
