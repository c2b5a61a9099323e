import { parseArgs } from "node:util";
import { timeConvert } from "./convert.ts";
import { meterDynamo } from "./dynamo-cost.ts";
import { timeFetches } from "./fetch.ts";
import { simulateMidnight } from "./midnight.ts";

const SECTIONS = {
  cost: [meterDynamo, "DynamoDB's units for 1,000 events, and dollars a million events for ingest and for the sweep:"],
  midnight: [simulateMidnight, "A million keys that are due at once, with one instance of the sweep and with 16:"],
  convert: [timeConvert, "convert, with its start. The last column is the CPU an event on a longer file:"],
  fetch: [timeFetches, "A fetch of one key:"],
};

const options = { quick: { type: "boolean" }, json: { type: "boolean" }, only: { type: "string" } };
const { quick, json, only = Object.keys(SECTIONS).join() } = parseArgs({ options }).values;
const results = {};
for (const name of only.split(",")) {
  if (!Object.hasOwn(SECTIONS, name)) throw new Error(`--only takes ${Object.keys(SECTIONS).join(", ")}, got ${name}.`);
  const [measure, heading] = SECTIONS[name];
  results[name] = await measure(quick);
  if (json) continue;
  console.log(heading);
  console.table(results[name]);
}
if (json) console.log(JSON.stringify(results));
