// The CPU of `convert` on a file of payments with windows, against the same file as flat rows.
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { bin } from "../../test/support/cli.ts";
import { cpuMicrosOf } from "../cpu-time.ts";
import { createPayments, FLAT_MAPPING, flatJob, fraudJob, MAPPING } from "../fraud/workload.ts";
import { mean, pairedRatio } from "../ingest/statistics.ts";

const NAMES = { id: "bench", topic: "out" };

export function timeConvert(quick) {
  const [events, rounds] = quick ? [10_000, 2] : [200_000, 12];
  const folder = mkdtempSync(join(tmpdir(), "featurepipe-bench-"));
  const save = (name, text) => {
    writeFileSync(join(folder, name), text);
    return join(folder, name);
  };
  const fraud = fraudJob(NAMES, "payments", undefined);
  const { dedupe: _, derive: __, ...cards } = fraud.windows[0];
  const jobs = {
    "flat rows": [flatJob(NAMES, "payments"), FLAT_MAPPING],
    "the cards' windows alone": [{ ...fraud, windows: cards }, MAPPING],
    "the fraud example": [fraud, MAPPING],
  };
  const fileOf = (count) =>
    save(
      `${count}.jsonl`,
      createPayments()
        .lastDays(count)
        .map((one) => JSON.stringify(one))
        .join("\n"),
    );

  function cpuOf([job, mapping], file) {
    const flags = [
      "--job",
      save("job.json", JSON.stringify(job)),
      "--mapping",
      save("mapping.json", JSON.stringify(mapping)),
    ];
    const before = cpuMicrosOf(process.pid).children;
    const { status, stderr } = spawnSync(process.execPath, [bin, "convert", file, ...flags, "--json"], {
      stdio: ["ignore", "ignore", "pipe"],
    });
    if (status !== 0) throw new Error(`convert failed: ${stderr}`);
    return cpuMicrosOf(process.pid).children - before;
  }

  try {
    const [file, longFile] = [fileOf(events), fileOf(5 * events)];
    const times = Array.from({ length: rounds }, () => Object.values(jobs).map((job) => cpuOf(job, file)));
    const timesOf = (index) => times.map((round) => round[index]);
    return Object.entries(jobs).map(([name, job], index) => {
      const { value, margin } = pairedRatio(timesOf(index), timesOf(0));
      return {
        job: name,
        events,
        cpuMicrosAnEvent: Number((mean(timesOf(index)) / events).toFixed(1)),
        ratio: Number(value.toFixed(2)),
        margin: Number(margin.toFixed(2)),
        atFiveTimesTheEvents: Number((cpuOf(job, longFile) / (5 * events)).toFixed(1)),
      };
    });
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
