import { formatTable } from "../../cli/table.ts";
import { cpuOf, cpuRatio, mean, pairedRatio, rateOf, rateRatio } from "./statistics.ts";

const TEXT_COLUMNS = ["Workload", "Contender", "Delivery", "Measure", "Target", "Figures", "Result"];

const fixed = (number, digits = 0) =>
  number.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const withMargin = ({ value, margin }) =>
  `${fixed(value, value < 10 ? 2 : 0)}${margin > 0 ? ` ±${Math.ceil(margin * 100)}%` : ""}`;

const raceTable = (races) => ({
  titles: ["Workload", "Contender", "CPU µs/event", "Ratio", "Events/s", "Ratio", "Peak MB"],
  rows: races.flatMap((race) =>
    race.rows.map(({ contender, peakMb, cpuMicrosByRound }, index) => [
      [race.workload, `${cpuMicrosByRound.length} rounds`][index] ?? "",
      contender,
      fixed(cpuOf(race, contender), 2),
      withMargin(cpuRatio(race, contender, race.rows[0].contender)),
      fixed(rateOf(race, contender)),
      withMargin(rateRatio(race, contender, race.rows[0].contender)),
      fixed(peakMb),
    ]),
  ),
});

const TIMED_REQUESTS = ["AddPartitionsToTxn", "Produce", "EndTxn"];

const tripTable = (modes) => ({
  titles: ["Delivery", ...TIMED_REQUESTS, "Whole batch"],
  rows: modes.map(({ delivery, requestMs, batchMs }) => [
    delivery,
    ...TIMED_REQUESTS.map((name) => (name in requestMs ? fixed(requestMs[name], 2) : "")),
    fixed(batchMs, 2),
  ]),
});

const loadTable = (load) => ({
  titles: ["Contender", "ms", "Ratio"],
  rows: load.map(({ contender, msByRun }) => [
    contender,
    fixed(mean(msByRun), 1),
    withMargin(pairedRatio(msByRun, load[0].msByRun)),
  ]),
});

const memoryTable = (runs) => ({
  titles: ["Contender", "Batches", "Peak MB at a fifth", "At the end", "Live MB at a fifth", "At the end"],
  rows: runs.map(({ contender, batches, early, late }) => [
    contender,
    fixed(batches),
    ...[early, late].map(({ peakMb }) => fixed(peakMb)),
    ...[early, late].map(({ liveMb }) => fixed(liveMb, 1)),
  ]),
});

const costTable = (costs) => ({
  titles: ["Workload", "Events a batch", "Dollars a million", "Flink is cheaper above, events/s"],
  rows: costs.map(({ workload, eventsPerBatch, dollarsAMillion, flinkCheaperAbove: rate }) => [
    workload,
    fixed(eventsPerBatch),
    dollarsAMillion.toPrecision(2),
    rate === null ? "never" : fixed(Number(rate.toPrecision(2))),
  ]),
});

const targetTable = (targets) => ({
  titles: ["Measure", "Target", "Figures", "Result"],
  rows: targets.map(({ measure, target, figures, result }) => [
    measure,
    target,
    figures.map(withMargin).join(", "),
    result,
  ]),
});

const SECTIONS = {
  full: ["Handlers, on full batches", raceTable],
  small: ["Handlers, on batches of 100", raceTable],
  trips: ["Milliseconds of a batch of 100, by request", tripTable],
  sql: ["A 5-column SELECT with a filter", raceTable],
  flink: ["Consuming too", raceTable],
  load: ["Loading the bundle", loadTable],
  memory: ["Memory over a long run", memoryTable],
  costs: ["Cost", costTable],
  targets: ["Targets", targetTable],
};

/** `{ name, heading, titles, rows }` for each section that was run. */
export const tablesOf = (results) =>
  Object.entries(SECTIONS).flatMap(([name, [heading, table]]) =>
    results[name]?.length ? [{ name, heading, ...table(results[name]) }] : [],
  );

export function formatReport(results) {
  const tables = tablesOf(results).map(({ heading, titles, rows }) => {
    const columns = titles.map((title) => ({ title, align: TEXT_COLUMNS.includes(title) ? "left" : "right" }));
    return `${heading}\n${formatTable(columns, rows)}`;
  });
  const legend = "Means of paired rounds. Ratios are to each workload's first row, with their 95% intervals.";
  const caution = results.quick ? " A quick run is not warm: its figures only show that the benchmark works." : "";
  return [`${results.machine}. ${legend}${caution}\n`, ...tables].join("\n");
}
