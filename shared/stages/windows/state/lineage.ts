import { FeaturepipeError, UsageError } from "../../../base/errors.ts";
import {
  type Definition,
  definitionOf,
  type Redefinition,
  redefinitions,
  requireDecisions,
  withKnownCode,
} from "../definitions.ts";
import { type Aggregation, type Feature, idOf, WindowPlan } from "../plan.ts";
import { hopOf, MINUTE, windowStart } from "../spans.ts";
import type { PartitionBatch } from "./offsets.ts";

/** A batch whose newest record is older than this shows that the job is catching up. */
const MAX_LAG_MS = 5 * MINUTE;
/** The job has caught up once no batch has been behind for this long. */
const CATCH_UP_MS = 2 * MINUTE;

/** What the store knows about one window of one aggregation. */
interface Coverage {
  /** Since when the stream has fed it without a break: a time, or `start` for the key set's first batch. */
  readonly fedSince?: number | "start";
  /** The widest tiles that it was fed in. */
  readonly hop: number;
  /** The event times that its last finished backfill supplied. */
  readonly history?: { readonly from: number; readonly until: number };
}

/**
 * One item for each key set, which says what its stored aggregations mean and how far back they are complete. It is
 * stored as JSON. Every batch reads it together with its heads, and writes it only when it changes.
 */
export interface Lineage {
  readonly format: 1;
  /** For each aggregation's meaning: the SQL that it has had, the latest last, and the id that each is stored under. */
  readonly definitions: Readonly<Record<string, readonly { readonly sql: Definition; readonly id: string }[]>>;
  /** By `<aggregation id>/<window>`. */
  readonly windows: Readonly<Record<string, Coverage>>;
  readonly stream?: {
    readonly startedAt: number;
    /** The digests of the source partitions that have been read. */
    readonly partitions: readonly string[];
    /** The latest timestamp among the partitions' first records, from before `startedAt`. */
    readonly firstRecordAt?: number;
    /** The same among partitions that were not read from their first offset. */
    readonly missingBefore?: number;
  };
  /** Until then the job is taken to be catching up on its source. Only a job that withholds sets it. */
  readonly behindUntil?: number;
  readonly backfillsBegun: number;
  readonly backfillsFinished: number;
  /** By aggregation id: the last backfill that began, and the last that finished. */
  readonly backfills: Readonly<Record<string, Backfill & { readonly finished?: Backfill }>>;
}

export interface Backfill {
  readonly generation: number;
  readonly until: number;
}

export const NEW_LINEAGE: Lineage = {
  format: 1,
  definitions: {},
  windows: {},
  backfillsBegun: 0,
  backfillsFinished: 0,
  backfills: {},
};

export const encodeLineage = (lineage: Lineage) => Buffer.from(JSON.stringify(lineage));

export function decodeLineage(bytes: Uint8Array, key: string): Lineage {
  try {
    const lineage = JSON.parse(Buffer.from(bytes).toString());
    if (lineage.format !== 1) throw new Error(`It has format ${lineage.format}.`);
    return lineage;
  } catch (cause) {
    const message = `The window item ${key} is damaged, or from a later release. Upgrade featurepipe, or restore it.`;
    throw new FeaturepipeError("window-format", message, { cause });
  }
}

const nameOf = ({ aggregation, window }: Feature) => `${aggregation.id}/${window}`;

/** How an aggregation's SQL differs from what was last stored, and the id that it is stored under. */
export function storedAs(lineage: Lineage, plan: WindowPlan, aggregation: Aggregation) {
  const known = lineage.definitions[aggregation.meaning] ?? [];
  const last = known.at(-1);
  const sql = withKnownCode(definitionOf(plan, aggregation), last?.sql);
  const same = known.findLast((one) => redefinitions(one.sql, sql).length === 0);
  if (same || !last) return { sql, id: same?.id ?? aggregation.meaning, changes: [] as Redefinition[] };
  const changes = redefinitions(last.sql, sql, plan.spec.redefine);
  const resets = changes.some(({ decision }) => decision === "reset");
  return { sql, id: resets ? idOf(JSON.stringify([last.id, Object.entries(sql).sort()])) : last.id, changes };
}

/** The plan with the ids that its aggregations are stored under. Throws a UsageError if a change needs a decision. */
export function bindPlan(lineage: Lineage, plan: WindowPlan): WindowPlan {
  const stored = plan.aggregations.map((aggregation) => ({ aggregation, ...storedAs(lineage, plan, aggregation) }));
  requireDecisions(stored.flatMap(({ changes }) => changes));
  if (stored.every(({ aggregation, id }) => aggregation.id === id)) return plan;
  return new WindowPlan(plan.set, new Map(stored.map(({ aggregation, id }) => [aggregation.meaning, id])));
}

function withDefinitions(lineage: Lineage, plan: WindowPlan): Lineage {
  const definitions = { ...lineage.definitions };
  for (const aggregation of plan.aggregations) {
    const { sql, id } = storedAs(lineage, plan, aggregation);
    const others = definitions[aggregation.meaning]?.filter((one) => redefinitions(one.sql, sql).length > 0) ?? [];
    definitions[aggregation.meaning] = [...others, { sql, id }];
  }
  return { ...lineage, definitions };
}

/** The lineage once a bound plan has read these partitions. Windows that the plan lacks are no longer fed. */
export function withBatch(before: Lineage, plan: WindowPlan, batches: readonly PartitionBatch[], now: number): Lineage {
  const fed = new Set(plan.features.map(nameOf));
  const windows: Record<string, Coverage> = {};
  for (const [name, coverage] of Object.entries(before.windows)) {
    windows[name] = fed.has(name) ? coverage : { ...coverage, fedSince: undefined };
  }
  for (const feature of plan.features) {
    const known = before.windows[nameOf(feature)];
    const fedSince = known?.fedSince ?? (before.stream ? fedSinceAdded(before, plan, feature, now) : "start");
    windows[nameOf(feature)] = { ...known, fedSince, hop: Math.max(plan.hop, known?.hop ?? 0) };
  }

  let stream = before.stream ?? { startedAt: now, partitions: [] };
  for (const batch of batches) {
    const { source, firstOffset } = batch;
    if (stream.partitions.includes(source)) continue;
    stream = { ...stream, partitions: [...stream.partitions, source] };
    const first = batch.timestampAt(firstOffset) ?? now;
    // Kafka counts from 0, and NATS from 1.
    const skipped = firstOffset > 1;
    const from = Math.min(first, stream.startedAt);
    if (first < stream.startedAt || skipped)
      stream = { ...stream, firstRecordAt: Math.max(stream.firstRecordAt ?? 0, from) };
    if (skipped) stream = { ...stream, missingBefore: Math.max(stream.missingBefore ?? 0, from) };
  }

  const behind = plan.spec.incomplete === "withhold" && batches.some(({ latest }) => latest < now - MAX_LAG_MS);
  const renew = behind && (before.behindUntil ?? 0) < now + CATCH_UP_MS / 2;
  return { ...withDefinitions(before, plan), windows, stream, ...(renew && { behindUntil: now + CATCH_UP_MS }) };
}

/** A window that is added to an aggregation can use the tiles of its other windows, if those are narrow enough. */
function fedSinceAdded(lineage: Lineage, plan: WindowPlan, { aggregation, window }: Feature, now: number): number {
  const times = Object.entries(lineage.windows).flatMap(([name, coverage]) => {
    const [id, length] = name.split("/");
    if (id !== aggregation.id || coverage.fedSince === undefined || coverage.hop > hopOf(window)) return [];
    const kept = Number(length) === Infinity ? now : windowStart(Number(length), now);
    return Math.max(coveredFrom(lineage, plan, coverage), kept);
  });
  return Math.min(now, ...times);
}

/** The event time from which a feature of a bound plan has every event. Infinity if nothing has fed it yet. */
export function completeFrom(lineage: Lineage, plan: WindowPlan, feature: Feature): number {
  const coverage = lineage.windows[nameOf(feature)];
  return coverage ? coveredFrom(lineage, plan, coverage) : Infinity;
}

function coveredFrom({ stream }: Lineage, { spec }: WindowPlan, { fedSince, history }: Coverage): number {
  const beginning = (time: number) => (spec.noEarlierHistory ? -Infinity : time);
  if (!stream) return history ? beginning(history.from) : Infinity;
  if (fedSince === undefined) return Infinity;
  const gapEnds = fedSince === "start" ? (stream.missingBefore ?? -Infinity) : fedSince;
  if (history && history.until >= gapEnds) return beginning(history.from);
  if (fedSince !== "start") return fedSince;
  return history ? gapEnds : beginning(stream.firstRecordAt ?? stream.startedAt);
}

/** The first time at which the feature's whole window lies within its complete data. It may be either infinity. */
export function completeAt(lineage: Lineage, plan: WindowPlan, feature: Feature): number {
  const from = completeFrom(lineage, plan, feature);
  if (!Number.isFinite(from)) return from;
  const hop = hopOf(feature.window);
  return Math.ceil(from / hop) * hop + feature.window;
}

/** Records the start of a backfill of these aggregations of a bound plan. Its generation is `backfillsBegun`. */
export function withBackfillBegun(
  lineage: Lineage,
  plan: WindowPlan,
  aggregations: readonly Aggregation[],
  until: number,
): Lineage {
  const backfills = { ...lineage.backfills };
  for (const { id } of aggregations) {
    const earlier = backfills[id]?.until ?? -Infinity;
    if (until < earlier) {
      const time = new Date(earlier).toISOString();
      const fault = `An earlier backfill went until ${time}, and the stream has skipped its rows before then.`;
      throw new UsageError("backfill-until", `${fault} Give that time or a later one.`);
    }
    backfills[id] = { ...backfills[id], until, generation: lineage.backfillsBegun + 1 };
  }
  return { ...withDefinitions(lineage, plan), backfills, backfillsBegun: lineage.backfillsBegun + 1 };
}

/** Records that every key has its history, whose oldest event has the time `from`. */
export function withBackfillFinished(
  lineage: Lineage,
  plan: WindowPlan,
  aggregations: readonly Aggregation[],
  { from, ...finished }: Backfill & { readonly from: number },
): Lineage {
  const backfills = { ...lineage.backfills };
  const windows = { ...lineage.windows };
  for (const { id } of aggregations) {
    const known: Lineage["backfills"][string] = backfills[id] ?? finished;
    if ((known.finished?.generation ?? 0) > finished.generation) continue;
    backfills[id] = { ...known, finished };
    // The history of a window that this plan lacks has been replaced by tiles that may not reach back far enough.
    for (const [name, coverage] of Object.entries(windows)) {
      if (name.startsWith(`${id}/`))
        windows[name] = { ...coverage, history: { from: finished.until, until: finished.until } };
    }
    for (const feature of plan.features.filter(({ aggregation }) => aggregation.id === id)) {
      const coverage = windows[nameOf(feature)];
      windows[nameOf(feature)] = { hop: plan.hop, ...coverage, history: { from, until: finished.until } };
    }
  }
  return { ...lineage, backfills, windows, backfillsFinished: lineage.backfillsFinished + 1 };
}
