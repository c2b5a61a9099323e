import { z } from "zod";
import { redisFields } from "../../base/redis/schema.ts";
import { TIME_UNITS, type TimeUnit } from "./event-time.ts";
import { OPERATIONS, type OperationName } from "./operations/catalog.ts";
import { DURATION } from "./spans.ts";
import type { WindowStore } from "./stores/store.ts";

const MAX_K = 1000;
const STORE_METHODS = ["get", "range", "put", "putAll", "due"];

const name = z.string().min(1, "must not be empty.");
const duration = z.string().regex(DURATION, "must be whole minutes, hours, days or weeks, such as 30m, 6h, 7d or 1w.");
const fraction = z.number().min(0, "must be from 0 to 1.").max(1, "must be from 0 to 1, such as 0.95.");

const timeUnit = z.enum(Object.keys(TIME_UNITS) as [TimeUnit, ...TimeUnit[]]);

/** zod says only that no form fits, so this reports the mistakes in the form that was `meant`. */
function oneOf<const Forms extends readonly z.ZodType[]>(forms: Forms, meant: (value: unknown) => number) {
  return z.union(forms).superRefine(
    (value, context) => {
      const [issue] = context.issues;
      if (issue?.code !== "invalid_union" || (issue.path ?? []).length > 0) return;
      const mistakes = issue.errors[meant(value)] ?? [];
      context.issues.splice(0, 1, ...mistakes.map((one) => ({ ...one, input: value }) as z.core.$ZodRawIssue));
    },
    { when: () => true },
  );
}

const redisStore = z.strictObject({ type: z.literal("redis"), ...redisFields });
const ownStore = z.custom<WindowStore>(
  (store) => STORE_METHODS.every((method) => typeof Object(store)[method] === "function"),
  `must be { type: "redis", url }, or in a .ts or .js job a WindowStore, with the methods ${STORE_METHODS.join(", ")}.`,
);

const aggregation = z.strictObject({
  column: name.describe("The column to aggregate."),
  operation: z
    .enum(Object.keys(OPERATIONS) as [OperationName, ...OperationName[]])
    .describe("How the values are combined."),
  windows: z.array(duration).optional().describe("Gives a feature for each. None means all time."),
  bucket: name.optional().describe("Turns the result into a map by this column."),
  buckets: z.array(name).optional().describe("Gives a map for each of these columns."),
  k: z
    .int()
    .min(0, "must not be negative.")
    .max(MAX_K, `must be at most ${MAX_K}.`)
    .optional()
    .describe("How many values are kept, or a sketch's accuracy."),
  percentiles: z.array(fraction).min(1, "must not be empty.").optional().describe("The default is [0.5]."),
  where: name.optional().describe("SQL over the row. Only rows for which it is true count."),
  as: name.optional().describe("The feature's name."),
});

const keySet = z.strictObject({
  timeColumn: name.describe("The column that holds the event's time."),
  timeUnit: timeUnit.default("milliseconds").describe("The unit of a time that is a number."),
  keys: z.array(name).min(1, "must name a column.").optional().describe("The default is the entity's keys."),
  entity: name.optional().describe("The entity that the features are published for. The default is the job's."),
  tiled: z.boolean().default(true).describe("False stores each event, and aggregates on every read."),
  history: duration.default("1d").describe("How far into the past a fetch can look."),
  aggregations: z
    .array(aggregation)
    .min(1, "must hold at least one aggregation.")
    .describe("What to compute for each key."),
  derive: z
    .record(name, name)
    .optional()
    .describe("More features by name, each SQL over the finished windows and the keys."),
  dedupe: z
    .strictObject({
      column: name.describe("The column of the event's id."),
      within: duration.describe("How far apart in event time a row and its repeat can be."),
      maxDelay: duration
        .optional()
        .describe("Refuses a row that comes this long after its time, so that ids need not outlast the windows."),
    })
    .optional()
    .describe("Counts a row once if its id in `column` comes again `within` that much event time."),
  incomplete: z
    .enum(["publish", "withhold"])
    .optional()
    .describe("What to do with a group whose windows lack their older data. The default is publish."),
  noEarlierHistory: z
    .boolean()
    .optional()
    .describe("Declares that there are no events before those that were read or backfilled."),
  redefine: z
    .record(name, z.enum(["keep", "reset"]))
    .optional()
    .describe("Says what to do with the stored tiles after a change to the SQL or the transform behind them."),
  store: oneOf([redisStore, ownStore], (store) => (Object(store).type === undefined ? 1 : 0))
    .optional()
    .describe("Where the windows are kept. The default is DynamoDB."),
});

const keySets = oneOf([keySet, z.array(keySet).min(1, "must hold at least one key set.")], (value) =>
  Number(Array.isArray(value)),
);

/** The fields of a job that need state. */
export const windowFields = {
  windows: keySets
    .optional()
    .describe("Aggregates the rows over time, by one key set or several, and publishes the results."),
  changes: z.literal("debezium").optional().describe("The records are row changes, with a before and an after."),
  timeColumn: name.optional().describe("For flat rows: the row's time. An older row never overwrites a newer one."),
  timeUnit: timeUnit.optional().describe("The unit of a timeColumn that is a number. The default is milliseconds."),
};

export type KeySetFields = z.output<typeof keySet>;
