import { readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { bundleFunction } from "../../../shared/job/bundle/bundle-function.ts";
import { jobFromDefinition } from "../../../shared/job/load-job.ts";
import { scratch } from "../../support/cli.ts";
import { orderJob, startJob } from "../rows/jobs.ts";
import { schemaFixture } from "./decoders.ts";
import { avroEncoder, encodeThrift, protobufEncoder } from "./libraries.ts";
import { ORDER_FORMATS } from "./orders.ts";
import { avroSample, protobufSample, thriftSample } from "./samples.ts";

const orders = fc.sample(
  fc.record({
    customer_id: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
    ice_cream_flavor: fc.option(fc.string({ unit: "grapheme", maxLength: 20 })),
    scoops: fc.oneof(fc.constant(0), fc.integer()),
    price: fc.integer({ min: -999_999, max: 999_999 }).map((cents) => cents / 100),
    created: fc.integer({ min: -4e12, max: 4e12 }),
  }),
  { seed: 7, numRuns: 1000 },
);

test.each([
  ["flat rows", {}, 1000],
  [
    "SQL",
    {
      // The price is a float in some formats. Its text is the same in all.
      sql: "SELECT customer_id, upper(Ice_Cream_Flavor) AS flavor, double(string(price)) * 3 AS price, scoops, created FROM events WHERE scoops >= 0",
    },
    600,
  ],
  ["a transform", { transform: (row) => [row, { customer_id: row.customer_id, price: row.price / 3 }] }, 2000],
])("the same orders in every format give the same bytes, through %s", async (_, fields, atLeast) => {
  const outputs = {};
  for (const [name, { format, encode }] of Object.entries(ORDER_FORMATS)) {
    const { run, sink } = startJob({ format, ...fields });
    await run(...orders.map(encode));
    outputs[name] = sink.records.map(
      ({ topic, key, value }) => `${topic} ${key} ${Buffer.from(value).toString("hex")}`,
    );
  }
  expect(outputs.json.filter((line) => line.startsWith("out ")).length).toBeGreaterThanOrEqual(atLeast);
  for (const output of Object.values(outputs)) expect(output).toEqual(outputs.json);
});

test("SQL knows a schema's columns", () => {
  expect(() => startJob({ format: ORDER_FORMATS.avro.format, sql: "SELECT customer_id, scops FROM events" })).toThrow(
    /scoops/,
  );
});

const everything = (type, schema, more) => ({ type, schema: schemaFixture(schema), ...more });

test.each([
  [
    everything("protobuf", "everything.proto"),
    () => protobufEncoder(schemaFixture("everything.proto"), "Everything")(protobufSample),
    "u64 - 1, sizes[1], year(`at`), json.a, children[0].child.i32, word, number, hex(blob), single * 2",
    "18446744073709551614|LARGE|1970|true|0|w|FF|0.2",
  ],
  [
    everything("avro", "everything.avsc"),
    () => avroEncoder(JSON.parse(readFileSync(schemaFixture("everything.avsc"), "utf8")))(avroSample),
    "l, price * 3, date_add(day, 1), unix_millis(`at`), `map`['k'], list[1], either, child.size",
    "-9223372036854775808|-3.87|1970-01-01|-2|SMALL|9007199254740992|3|LARGE",
  ],
  [
    everything("thrift", "everything.thrift", { struct: "Everything" }),
    () => encodeThrift("binary", thriftSample),
    "tiny + 1, size, scores[4611686018427387904], places[0].key.y, choice.word, child.far",
    "-127|HUGE|1.0|-2|w|9007199254740993",
  ],
])("SQL reads every type of %j", async (format, encode, expressions, flavor) => {
  const texts = expressions.split(/, (?![^(]*\))/).map((expression) => `CAST(${expression} AS STRING)`);
  const { run } = startJob({ format, sql: `SELECT 1 AS customer_id, concat_ws('|', ${texts}) AS flavor FROM events` });
  expect(await run(encode())).toEqual([{ key: "customer:1", taste: { flavor } }]);
});

function bundled(fields) {
  const { inputs } = bundleFunction({ job: jobFromDefinition(orderJob(fields)), entry: "ingest", outDir: scratch() });
  return (pattern) => inputs.filter((input) => pattern.test(input));
}

// Every function has http/request.ts, with which it reads the mapping from Parameter Store.
const ROW_CODE = /shared\/stages\/(?!mapping-cache)|base\/http\/(?!request\.ts)|row-converter|column-plan/;
const BUILD_CODE = /node_modules\/(zod|dt-sql-parser|antlr4|protobufjs|avsc|thrift)|parse-idl|sql\/syntax/;

test("a plain JSON job's bundle holds none of this code", () => {
  const inputs = bundled({ entity: undefined });
  expect(inputs(/encode\/converter/)).toHaveLength(1);
  expect([...inputs(ROW_CODE), ...inputs(BUILD_CODE)]).toEqual([]);
});

test.each(["protobuf", "avro", "thrift"])("a %s job's bundle holds that format alone, and no parser", (name) => {
  const inputs = bundled({ format: ORDER_FORMATS[name].format, sql: "SELECT customer_id, price FROM events" });
  expect(new Set(inputs(ROW_CODE).flatMap((input) => /formats\/(\w+)\//.exec(input)?.[1] ?? []))).toEqual(
    new Set([name]),
  );
  expect([...inputs(BUILD_CODE), ...inputs(/stages\/config\/|base\/http\/(?!request\.ts)/)]).toEqual([]);
});
