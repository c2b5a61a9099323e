import { UsageError } from "../../base/errors.ts";
import { createRuntime, type Environment } from "../../base/runtime.ts";
import { assemble, Given, type Part, part, type Wired } from "../../core/part.ts";
import type { Processor } from "../../core/processor.ts";
import type { StoreParts } from "../../core/store.ts";
import type { RowJob } from "../rows/schema.ts";
import { compileRows } from "../rows/wire.ts";
import type { CompiledQuery } from "../sql/compile.ts";
import { wireSql } from "../sql/wire.ts";
import { compileCondition, compileDerivation, definitionsOf } from "./compile.ts";
import { TRANSFORM, UNKNOWN_CODE } from "./definitions.ts";
import { createJobWindows, type JobWindows } from "./job-windows.ts";
import { keySetsOf, ordersRows, ownStoreOf, redisOf, type StatefulJob } from "./key-sets.ts";
import type { KeySet } from "./plan.ts";
import { createWindowProcessor } from "./processor.ts";
import type { WindowStore } from "./stores/store.ts";

/** The part of a LoadedJob that windows depend on. */
export type WindowJob = RowJob & { readonly job: StatefulJob; readonly transformDigest?: string };

const wireExpression = (name: string, query: CompiledQuery) => ({
  name,
  reads: query.reads ?? [],
  run: wireSql(query),
});

function wireKeySets(loaded: WindowJob): Wired<KeySet>[] {
  const { job } = loaded;
  if (ordersRows(job)) {
    const { timeColumn = "", timeUnit = "milliseconds", entity } = job;
    const aggregations = [{ column: "\0row", operation: "last" as const }];
    return [{ spec: { timeColumn, timeUnit, entity, tiled: true, history: "1d", aggregations }, latestRows: true }];
  }
  const definitions = job.transform
    ? { [TRANSFORM]: loaded.transformDigest ?? UNKNOWN_CODE }
    : definitionsOf(job.sql === undefined ? undefined : compileRows(loaded).query);
  return keySetsOf(job).map(({ store: _store, derive = {}, ...spec }) => {
    const conditions = new Set(spec.aggregations.flatMap(({ where }) => where ?? []));
    return {
      spec,
      conditions: Array.from(conditions, (text) => wireExpression(text, compileCondition(text))),
      derivations: Object.keys(derive).map((name) => wireExpression(name, compileDerivation(spec, derive, name))),
      changes: job.changes !== undefined,
      definitions,
    };
  });
}

function requireWindows({ job }: WindowJob): void {
  if (!job.windows)
    throw new UsageError("no-windows", `The job ${job.name} has no windows. Add them, or give another job.`);
}

function wireState(loaded: WindowJob, given?: Wired<WindowStore>): Part<JobWindows> {
  const { job } = loaded;
  const own = ownStoreOf(job);
  const store = given ?? (own && new Given(own.store, own.path));
  return part("stages/windows/job-windows", createJobWindows, {
    job: job.name,
    sets: wireKeySets(loaded),
    redis: redisOf(job),
    store,
  });
}

/** A job's key sets and their store. Throws a UsageError if the job has no windows. */
export function wireJobWindows(loaded: WindowJob, store?: WindowStore): Part<JobWindows> {
  requireWindows(loaded);
  return wireState(loaded, store && new Given(store));
}

/** The same, built in this process for a command or a task. */
export function openJobWindows(
  loaded: WindowJob,
  { env = {}, store }: { env?: Environment; store?: WindowStore | undefined } = {},
): JobWindows {
  return assemble(wireJobWindows(loaded, store), createRuntime({ env }));
}

/** The options that the processor and the sweep share. */
export function wireWindows(loaded: WindowJob, output: StoreParts) {
  const { job } = loaded;
  if (!ordersRows(job)) requireWindows(loaded);
  const entities = ordersRows(job) ? [job.entity] : keySetsOf(job).map(({ entity }) => entity);
  const encoders = entities.map((entity) => {
    if (entity === undefined) {
      throw new UsageError(
        "no-entity",
        `The job ${job.name} has windows, and no entity to publish them for. Set entity.`,
      );
    }
    return output.entityEncoder({ entity });
  });
  const windows = wireState(loaded);
  return { windows, encoders, mapping: output.mapping };
}

export function wireWindowProcessor(loaded: WindowJob, output: StoreParts, preview = false): Part<Processor> {
  const { reader, namedColumns, anyCaseColumns } = compileRows(loaded, ordersRows(loaded.job));
  const options = { ...wireWindows(loaded, output), reader, namedColumns, anyCaseColumns, preview };
  return part("stages/windows/processor", createWindowProcessor, options);
}
