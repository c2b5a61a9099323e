import assert from "node:assert/strict";
import kafkajsCrc32c from "kafkajs/src/protocol/recordBatch/crc32C/index.js";
import { crc32c } from "../../shared/connectors/kafka/codecs/crc32c.ts";
import { LZ4 } from "../../shared/connectors/kafka/codecs/lz4.ts";
import { Budget } from "../../shared/stages/sql/budget.ts";
import { Regex } from "../../shared/stages/sql/patterns/regex.ts";
import { approxUniqueCount } from "../../shared/stages/windows/operations/approx-unique.ts";
import { OPERATIONS } from "../../shared/stages/windows/operations/catalog.ts";
import { percentiles } from "../../shared/stages/windows/operations/percentile.ts";
import { cpuRatio, fault } from "./compare.ts";

const LINES = Array.from({ length: 2000 }, (_, n) => JSON.stringify({ id: n * 7919, mail: `user${n}@shop.example` }));
const BATCH = Buffer.from(LINES.join("\n"));

async function compareLz4(lz4js) {
  const packed = LZ4.compress(BATCH);
  assert.deepEqual(Buffer.from(lz4js.decompress(packed)), BATCH);
  // One block, whose only match points to before the start of the data.
  const damaged = Buffer.from("04224d18604082" + "0a000000" + "1061ff00506162636465" + "00000000", "hex");
  const hexOf = (codec) => () => Buffer.from(codec.decompress(damaged)).toString("hex");
  const roundTrip = (codec) => () => codec.decompress(codec.compress(BATCH));
  return {
    piece: "LZ4",
    library: "lz4js",
    ratio: await cpuRatio(roundTrip(LZ4), roundTrip(lz4js)),
    fault: fault("a damaged block", "refused", hexOf(LZ4), hexOf(lz4js)),
  };
}

async function compareCrc() {
  assert.equal(crc32c(BATCH), kafkajsCrc32c(BATCH));
  return {
    piece: "CRC32C",
    library: "kafkajs",
    ratio: await cpuRatio(
      () => crc32c(BATCH),
      () => kafkajsCrc32c(BATCH),
    ),
  };
}

async function compareRegex({ RE2JS }) {
  const source = "(\\w+)@\\w+\\.example";
  const budget = Object.assign(new Budget(), { left: Infinity });
  const [ours, native, re2] = [new Regex(source, budget), new RegExp(source), RE2JS.compile(source)];
  const count = (test) => () => assert.equal(LINES.filter(test).length, LINES.length);
  const own = count((line) => ours.find(line));
  const matches = (pattern, text) => () => new Regex(pattern, new Budget()).find(text);
  return [
    {
      ...{
        piece: "SQL's regular expressions",
        library: "RegExp",
        ratio: await cpuRatio(
          own,
          count((line) => native.test(line)),
        ),
      },
      fault: fault("Java's \\Aa on abc", "true", matches("\\Aa", "abc"), () => /Aa/.test("abc")),
    },
    {
      ...{
        piece: "SQL's regular expressions",
        library: "re2js",
        ratio: await cpuRatio(
          own,
          count((line) => re2.matcher(line).find()),
        ),
      },
      fault: fault("the back-reference (a)\\1 on aa", "true", matches("(a)\\1", "aa"), () =>
        RE2JS.compile("(a)\\1").matcher("aa").find(),
      ),
    },
  ];
}

const sketch = approxUniqueCount(OPERATIONS.approx_unique_count.k);
const folded = (operation, values) => operation.merge(values.map((value) => operation.lift(value, 0)));
/** A day of hourly tiles, each with 500 values. */
const tilesOf = (valueAt) =>
  Array.from({ length: 24 }, (_, tile) => Array.from({ length: 500 }, (_, n) => valueAt(tile * 500 + n)));

/** Each side builds the tiles' sketches, and merges them into a window's result. */
async function compareSketches({ HyperLogLog }, { DDSketch }) {
  const ids = tilesOf((n) => `card-${n}`);
  const ownCount = (tiles) => sketch.finish(sketch.merge(tiles.map((tile) => folded(sketch, tile))));
  function libraryCount(tiles) {
    const sketches = tiles.map((tile) => {
      const sketch = new HyperLogLog(4096);
      for (const id of tile) sketch.update(id);
      return sketch;
    });
    return sketches.reduce((all, sketch) => all.merge(sketch)).count(true);
  }

  const amounts = tilesOf((n) => 1 + ((n * 7919) % 10_000) / 10);
  const median = percentiles([0.5], OPERATIONS.approx_percentile.k);
  const ownMedian = (tiles) => median.finish(median.merge(tiles.map((tile) => folded(median, tile))))[0];
  function libraryMedian(tiles) {
    const all = new DDSketch({ relativeAccuracy: 0.008 });
    for (const tile of tiles) {
      const sketch = new DDSketch({ relativeAccuracy: 0.008 });
      for (const amount of tile) sketch.accept(amount);
      all.merge(sketch);
    }
    return all.getValueAtQuantile(0.5);
  }
  assert.ok(Math.abs(ownMedian(amounts) / libraryMedian(amounts) - 1) < 0.02);

  // Most keys have few values, and a model should see those exactly.
  const [fewIds, fewAmounts] = [[ids[0].slice(0, 200)], [[10, 20, 30]]];
  const someIds = ids.slice(0, 2);
  return [
    {
      ...{
        piece: "approx_unique_count",
        library: "bloom-filters",
        ratio: await cpuRatio(
          () => ownCount(someIds),
          () => libraryCount(someIds),
          3,
        ),
      },
      fault: fault(
        "200 different ids",
        "200",
        () => ownCount(fewIds),
        () => libraryCount(fewIds),
      ),
    },
    {
      ...{
        piece: "approx_percentile",
        library: "@datadog/sketches-js",
        ratio: await cpuRatio(
          () => ownMedian(amounts),
          () => libraryMedian(amounts),
        ),
      },
      fault: fault(
        "the median of 10, 20 and 30",
        "20",
        () => ownMedian(fewAmounts),
        () => libraryMedian(fewAmounts),
      ),
    },
  ];
}

export const compareAlgorithms = async (load) => [
  await compareLz4(load("lz4js")),
  await compareCrc(),
  ...(await compareRegex(load("re2js"))),
  ...(await compareSketches(load("bloom-filters"), load("@datadog/sketches-js"))),
];
