import { inParallel } from "../../base/in-parallel.ts";
import type { Runtime } from "../../base/runtime.ts";
import { pause } from "../../base/waiting.ts";
import type { Mapping } from "../../core/mapping.ts";
import { assemble } from "../../core/part.ts";
import type { Output } from "../../core/processor.ts";
import type { SourceRecord } from "../../core/records.ts";
import type { LoadedJob } from "../../job/load-job.ts";
import { createOfflineProcessor } from "../../job/offline.ts";
import { wireStore } from "../../job/wire-processor.ts";
import { wireRowReader } from "../../stages/rows/wire.ts";
import { createPublication } from "../../stages/windows/publish/publication.ts";
import { withheldAt } from "../../stages/windows/state/completeness.ts";
import { readTotals } from "../../stages/windows/state/read-totals.ts";
import type { StoredHead } from "../../stages/windows/state/table.ts";
import { openJobWindows } from "../../stages/windows/wire.ts";
import { type Comparison, compareWrites } from "../../stores/feast/online/compare.ts";
import { openOnlineStore } from "../../stores/feast/provision.ts";
import type { FeastSettings } from "../../stores/feast/schema.ts";

const POLL_MS = 2000;
const READ_MS = 60_000;

export interface FeastVerifyOptions {
  readonly loaded: LoadedJob;
  readonly mapping: Mapping;
  /** Records that the job has read, each partition's in order. */
  readonly records: readonly SourceRecord[];
  /** How many keys to compare for each view. */
  readonly keys: number;
  /** How long a value may take to appear. */
  readonly waitMs: number;
}

/**
 * Compares Feast's online store with what the job makes of some records. For a job with windows, the records choose
 * the keys, and the window store gives their values. It changes nothing.
 */
export async function verifyFeast(
  options: FeastVerifyOptions,
  runtime: Runtime,
): Promise<Comparison & { ok: boolean }> {
  const { loaded, keys, waitMs } = options;
  const settings = loaded.job.store as FeastSettings;
  const byRecord = !loaded.job.windows && "last wins";
  const timed = settings.timeColumn === undefined ? byRecord : "first wins";
  const online = openOnlineStore(settings, runtime);
  const expected = await (loaded.job.windows ? publications : flatWrites)(options, runtime);
  try {
    for (const end = Date.now() + waitMs; ; await pause(POLL_MS)) {
      const result = await compareWrites(await expected.now(), online, { keys, timed, deadline: Date.now() + READ_MS });
      const { matched, mismatched } = result.rows;
      if (mismatched === 0 || Date.now() >= end) return { ok: matched > 0 && mismatched === 0, ...result };
    }
  } finally {
    await Promise.all([online.close(), expected.close()]);
  }
}

interface Expected {
  now(): Promise<readonly Output[]>;
  close(): Promise<unknown>;
}

async function flatWrites({ loaded, mapping, records }: FeastVerifyOptions, runtime: Runtime): Promise<Expected> {
  const processor = createOfflineProcessor({ job: loaded, mapping }, runtime);
  const outputs: Output[] = [];
  for await (const outcomes of (await processor.begin(Date.now() + READ_MS))(records)) {
    for (const { result } of outcomes) if (result.status === "ok") outputs.push(result);
  }
  return { now: async () => outputs, close: async () => processor.close?.() };
}

async function publications(
  { loaded, mapping, records, keys }: FeastVerifyOptions,
  runtime: Runtime,
): Promise<Expected> {
  const reader = assemble(wireRowReader(loaded), runtime);
  const rows = (await (await reader.begin(Date.now() + READ_MS))(records)).flatMap(({ rows = [] }) => rows);
  await reader.close?.();
  const windows = openJobWindows(loaded, { env: runtime.env });
  const sets = windows.plans.map((plan) => {
    const encoder = assemble(wireStore(loaded.job).entityEncoder({ entity: plan.spec.entity as string }), runtime);
    const publication = createPublication(plan, encoder(mapping));
    const all = rows.map(publication.readKey).filter((key) => typeof key === "string");
    return { publication, sampled: [...new Set(all)].slice(-keys) };
  });

  async function publish({ publication, sampled }: (typeof sets)[number]) {
    const [{ plan, keyNames = [] }, now] = [publication, runtime.now()];
    const { table, heads } = await windows.open({ plan, keyNames, deadline: Date.now() + READ_MS }, sampled);
    return inParallel(sampled, async (key, index) => {
      const head = heads[index] as StoredHead;
      if (head instanceof Error) throw head;
      return publication.convert(key, await readTotals(table, key, head, now, now), withheldAt(table, now).names, now);
    });
  }
  const now = async () =>
    (await inParallel(sets, publish)).flat().flatMap((result) => (result?.status === "ok" ? result : []));
  return { now, close: windows.close };
}
