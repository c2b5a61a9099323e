import { expect, test } from "vitest";
import { pairedRatio, race } from "../../bench/ingest/statistics.ts";
import { targetsOf } from "../../bench/ingest/targets.ts";
import { verifyOutput } from "../../bench/ingest/verify.ts";
import { seeded, WORKLOADS } from "../../bench/ingest/workloads.ts";
import { createConverter } from "../../shared/stores/bharatml/encode/converter.ts";
import { parseMapping } from "../../shared/stores/bharatml/horizon/parse.ts";

const [integers] = WORKLOADS;
const events = integers.events(3000);
const converter = createConverter(parseMapping(integers.mapping()));

/** Checks a contender that converts the events' texts after `spoil`, and whose topics then pass through `lose`. */
function verify({ spoil = (text) => text, lose = (topics) => topics }) {
  const results = events.map(({ text }) => converter.convert(spoil(text)));
  const [out, dead] = ["ok", "rejected"].map((wanted) => results.filter(({ status }) => status === wanted));
  const topics = lose({ out, dead });
  const contender = { name: "It", topic: "out", deadLetterTopic: "dead" };
  return verifyOutput({ readTopic: async (topic) => topics[topic] }, contender, events);
}

test("the output check passes the right output", async () => {
  await expect(verify({})).resolves.toBeUndefined();
});

test.each([
  ["64-bit integers rounded to doubles", { spoil: (text) => text.replace(/\d{17,}/, (n) => `${BigInt(Number(n))}`) }],
  ["another key", { lose: ({ out, dead }) => ({ out: out.with(0, { ...out[0], key: "user" }), dead }) }],
  ["a lost record", { lose: ({ out, dead }) => ({ out: out.slice(1), dead }) }],
  ["a repeated record", { lose: ({ out, dead }) => ({ out: [...out, out[0]], dead }) }],
  ["lost dead letters", { lose: ({ out }) => ({ out, dead: [] }) }],
])("the output check fails %s", async (_, fault) => {
  await expect(verify(fault)).rejects.toThrow(/^It wrote/);
});

test("a target is missed if one workload misses it, and undecided if an interval contains its limit", () => {
  const row = (contender, cpuMicrosByRound) => ({ contender, cpuMicrosByRound });
  const against = (...flinkMicros) => ({ rows: [row("featurepipe run", [4, 8, 4, 8]), row("Flink", flinkMicros)] });
  const resultOf = (...flink) => targetsOf({ flink })[0].result;
  // Both slow down in the same rounds, which pairing cancels.
  expect(resultOf(against(8, 16, 8, 16))).toBe("met");
  expect(resultOf(against(16, 8, 16, 8))).toBe("undecided");
  expect(resultOf(against(16, 8, 16, 8), against(3, 6, 3, 6))).toBe("missed");
});

test("a round adds up its turns, and leaves out the warm-up", async () => {
  function contender(name, every) {
    let turns = 0;
    return { name, every, turn: async () => ({ events: 1, cpuMicros: ++turns, wallMs: 1, peakMb: turns }) };
  }
  expect(await race([contender("often"), contender("seldom", 2)], { warmUps: 2, passes: 4, rounds: 2 })).toMatchObject([
    { contender: "often", cpuMicrosByRound: [4.5, 8.5], peakMb: 10 },
    { contender: "seldom", cpuMicrosByRound: [2.5, 4.5], peakMb: 5 },
  ]);
});

test("about 95% of the intervals contain the true ratio", () => {
  const random = seeded(1);
  const covers = () => {
    const speeds = Array.from({ length: 12 }, () => 1 + random());
    const noisy = (factor) => speeds.map((speed) => factor * speed * (0.8 + 0.4 * random()));
    const { value, margin } = pairedRatio(noisy(3), noisy(2));
    return Math.abs(value - 1.5) <= value * margin;
  };
  expect(Array.from({ length: 4000 }, covers).filter(Boolean).length / 4000).toBeCloseTo(0.95, 1.4);
});
