import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { noKafka } from "../support/kafka.ts";
import { noValkey } from "../support/valkey.ts";
import { startCluster } from "./cluster.ts";
import { FAULTS } from "./faults.ts";
import { runFaults } from "./run.ts";
import { WINDOW_FAULTS } from "./windows/faults.ts";
import { WINDOWS } from "./windows/payments.ts";
import { runWindowFaults } from "./windows/run.ts";

describe.skipIf(noKafka)("under faults, on three brokers", { timeout: 600_000 }, () => {
  let cluster = null;
  beforeAll(async () => {
    cluster = await startCluster();
  });
  afterAll(() => cluster?.stop());

  const run = (options) => runFaults(cluster, { seed: "ci", delivery: "exactly-once", events: 1000, ...options });
  const kinds = Object.keys(FAULTS);

  test("exactly-once loses nothing, duplicates nothing and keeps each key's order", async () => {
    const report = await run({ faults: kinds.length, events: 20_000 });
    expect(Object.keys(report.faults).sort()).toEqual(kinds.toSorted());
    expect(report).toMatchObject({ violations: [], unexpected: [] });
    expect(report.counts.written + report.counts.deadLetters).toBe(report.events);
    expect(report.counts.deadLetters).toBeGreaterThan(0);
    expect(report.skipped).toBeGreaterThan(0);
    expect(report.afterFreeze.map(Number.isFinite)).toEqual([true]);
  });

  test("at-least-once loses nothing, and duplicates only what was redelivered", async () => {
    const report = await run({ delivery: "at-least-once", faults: kinds.length - 1, events: 20_000 });
    expect(report).toMatchObject({ violations: [], unexpected: [] });
    expect(report.counts.duplicates).toBeGreaterThan(0);
    expect(report.afterFreeze.map(Number.isFinite)).toEqual([true]);
  });

  test("with the ledger switched off, the checker finds duplicates", async () => {
    const report = await run({ faults: 2, kinds: ["source offsets not committed"], ledgerOff: true });
    expect(report.violations).toContain("duplicates");
    expect(report.counts.lost).toBe(0);
  });

  test.each([
    ["a record", 100],
    ["a dead letter", 82],
  ])("with %s withheld, the checker finds the loss", async (_, withhold) => {
    const report = await run({ faults: 0, withhold });
    expect(report).toMatchObject({ violations: ["lost"], counts: { lost: 1 } });
  });

  describe.skipIf(noValkey)("windows", () => {
    const windowKinds = Object.keys(WINDOW_FAULTS);

    test.each([
      ["valkey", "exactly-once"],
      ["dynamodb", "at-least-once"],
    ])("on %s, %s, lose nothing and count nothing twice", async (store, delivery) => {
      const report = await runWindowFaults(cluster, { seed: "ci", store, delivery, faults: windowKinds.length });
      expect(Object.keys(report.faults).sort()).toEqual(windowKinds.toSorted());
      expect(report).toMatchObject({ violations: [], unexpected: [], firstFault: null });
      expect(report.counts.compared).toBeGreaterThan(20);
    });

    test.each([
      ["lost", "an event withheld", { withhold: 1 }],
      ["twice", "no dedupe", { windows: WINDOWS.map((set) => ({ ...set, dedupe: undefined })) }],
    ])("the checker finds %s with %s", async (violation, _, options) => {
      const common = { seed: "ci", store: "valkey", delivery: "at-least-once", faults: 1 };
      expect((await runWindowFaults(cluster, { ...common, ...options })).violations).toEqual([violation]);
    });
  });
});
