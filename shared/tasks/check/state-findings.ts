import { messageOf } from "../../base/errors.ts";
import type { Environment } from "../../base/runtime.ts";
import { error, type Finding, warning } from "../../core/finding.ts";
import type { Mapping } from "../../core/mapping.ts";
import type { LoadedJob } from "../../job/load-job.ts";
import { requireDecisions, subjectOf } from "../../stages/windows/definitions.ts";
import { isoOf } from "../../stages/windows/event-time.ts";
import { localWindowEnv } from "../../stages/windows/local.ts";
import type { WindowPlan } from "../../stages/windows/plan.ts";
import {
  bindPlan,
  completeAt,
  completeFrom,
  type Lineage,
  storedAs,
  withBatch,
} from "../../stages/windows/state/lineage.ts";
import { readLineage } from "../../stages/windows/state/table.ts";
import { openJobWindows } from "../../stages/windows/wire.ts";

const TIMEOUT_MS = 20_000;

/** What starting this job would do to the windows that are in its store. A job that has never run gives none. */
export async function stateFindings(
  loaded: LoadedJob,
  mapping: Mapping | undefined,
  env: Environment,
  now: number,
): Promise<Finding[]> {
  if (!loaded.job.windows) return [];
  const windows = openJobWindows(loaded, { env: { ...env, ...localWindowEnv(loaded, env) } });
  const findings: Finding[] = [];
  try {
    for (const plan of windows.plans) {
      const keyNames = plan.spec.keys ?? mapping?.entities.findLast(({ label }) => label === plan.spec.entity)?.keys;
      if (!keyNames) continue;
      const deadline = Date.now() + TIMEOUT_MS;
      const lineage = await readLineage({ store: await windows.store(), job: windows.job, plan, keyNames, deadline });
      findings.push(...changeFindings(lineage, plan, now));
    }
  } catch (fault) {
    findings.push(warning(`The stored windows were not compared with the job. ${messageOf(fault)}`));
  } finally {
    await windows.close();
  }
  return findings;
}

function changeFindings(lineage: Lineage, given: WindowPlan, now: number): Finding[] {
  const changes = given.aggregations.flatMap((aggregation) => storedAs(lineage, given, aggregation).changes);
  try {
    requireDecisions(changes);
  } catch (refusal) {
    return [error(messageOf(refusal))];
  }
  if (!lineage.stream) return [];
  const plan = bindPlan(lineage, given);
  const after = withBatch(lineage, plan, [], now);
  const kept = new Set(changes.filter(({ decision }) => decision === "keep").map(({ column }) => column));
  const added = plan.features.filter((feature) => completeFrom(lineage, plan, feature) === Infinity);
  const dropped = Object.keys(after.windows).filter(
    (name) => lineage.windows[name]?.fedSince !== undefined && after.windows[name]?.fedSince === undefined,
  );
  return [
    ...[...kept].map(
      (column) =>
        `Tiles are kept through a change in ${subjectOf(column)}, so its windows may mix old values with new.`,
    ),
    ...added.flatMap((feature) => {
      const time = completeAt(after, plan, feature);
      if (time <= now) return [];
      const end = time < Infinity ? `until ${isoOf(time)}, or until a backfill` : "until a backfill";
      return `${feature.name} lacks its older data, and will be incomplete ${end}.`;
    }),
    ...(dropped.length > 0
      ? [`Stored windows that the job will stop feeding: ${dropped.length}. Their tiles are kept until they expire.`]
      : []),
  ].map(warning);
}
