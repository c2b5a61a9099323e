import { createHash } from "node:crypto";
import type { RowTransform } from "../../core/rows.ts";
import type { TimeUnit } from "./event-time.ts";
import { OPERATIONS, type OperationKind, type OperationName } from "./operations/catalog.ts";
import { compose } from "./operations/compose.ts";
import { latestGroups } from "./operations/latest.ts";
import type { Operation } from "./operations/operation.ts";
import { DAY, durationOf, floorTo, HOUR, hopOf, leavesAt, MINUTE, windowStart } from "./spans.ts";

export interface AggregationSpec {
  readonly column: string;
  readonly operation: OperationName;
  readonly windows?: readonly string[];
  readonly bucket?: string;
  readonly buckets?: readonly string[];
  readonly k?: number;
  readonly percentiles?: readonly number[];
  readonly where?: string;
  readonly as?: string;
}

/** One key set of a job's `windows`, as plain data. */
export interface WindowsSpec {
  readonly timeColumn: string;
  readonly timeUnit: TimeUnit;
  readonly keys?: readonly string[];
  readonly entity?: string;
  readonly tiled: boolean;
  readonly history: string;
  readonly aggregations: readonly AggregationSpec[];
  readonly dedupe?: { readonly column: string; readonly within: string; readonly maxDelay?: string };
  readonly incomplete?: "publish" | "withhold";
  readonly noEarlierHistory?: boolean;
  readonly redefine?: Readonly<Record<string, "keep" | "reset">>;
}

/** A compiled `where` or `derive`. A `where` gives no row if it is not true, and a `derive` gives the column `value`. */
export interface Expression {
  /** The text of a `where`, or the name of a derived feature. */
  readonly name: string;
  /** The columns that it reads, in lower case. */
  readonly reads: readonly string[];
  readonly run: RowTransform;
}

/** A key set, with what the rest of its job adds to it. */
export interface KeySet {
  readonly spec: WindowsSpec;
  readonly conditions?: readonly Expression[];
  readonly derivations?: readonly Expression[];
  /** Whether the records are row changes, so that rows can be taken back out. */
  readonly changes?: boolean;
  /** Whether it keeps the newest flat row of each feature group, in place of windows. */
  readonly latestRows?: boolean;
  /** Digests of the SQL behind the rows' columns, by name in lower case. A column that is passed on unchanged has none. */
  readonly definitions?: Readonly<Record<string, string>>;
}

/** What a tile holds one IR for. Windows share it. */
export interface Aggregation {
  /** Follows from what the IR means, never from its place in the job, so that a job can change around it. */
  readonly meaning: string;
  /** What its IRs are stored under. It is `meaning`, unless the job has reset the aggregation. */
  readonly id: string;
  /** Its place among the plan's aggregations. */
  readonly index: number;
  readonly name: OperationName;
  readonly kind: OperationKind;
  readonly column: string;
  readonly bucket: string | undefined;
  /** The text of its `where`, and the column of an event that is true if the row passed it. */
  readonly where: { readonly text: string; readonly column: string } | undefined;
  readonly operation: Operation;
}

export interface Feature {
  readonly name: string;
  readonly aggregation: Aggregation;
  readonly window: number;
  /** The most elements in a result that is a list. */
  readonly length: number;
  readonly finish: Operation["finish"];
}

export const ID_BYTES = 6;

export const idOf = (text: string) => createHash("sha256").update(text).digest().toString("hex", 0, ID_BYTES);

/** The aggregations, features and spans of one key set. */
export class WindowPlan {
  readonly set: KeySet;
  readonly spec: WindowsSpec;
  readonly features: readonly Feature[];
  readonly aggregations: readonly Aggregation[];
  /** The columns that aggregations take their values and buckets from. */
  readonly columns: readonly string[];
  /** Those of them that an operation reads as numbers, or orders by size. */
  readonly numericColumns: ReadonlySet<string>;
  /** Each `where`, and the column of an event that holds its outcome. */
  readonly conditions: readonly { readonly condition: Expression; readonly column: string }[];
  /** The span of a tile. */
  readonly hop: number;
  readonly hasAllTime: boolean;
  /** How far apart in event time an id and its repeat can be, or 0 if events have no ids. */
  readonly dedupeWithin: number;
  /** How long after its time an event with an id is still accepted, unless it is late for every window by then. */
  readonly maxDelay: number;
  /** Whether a derived feature reads a key column. */
  readonly derivesFromKeys: boolean;
  /** Null for each of `names`. A copy of it is quicker to fill than an empty object. */
  readonly emptyFeatures: Readonly<Record<string, null>>;
  readonly #boundedWindows: readonly number[];
  readonly #history: number;

  /** `ids` gives the stored id of each meaning whose id is not itself. */
  constructor(set: KeySet, ids: ReadonlyMap<string, string> = new Map()) {
    const { spec } = set;
    const aggregations = new Map<string, Aggregation>();
    this.set = set;
    this.spec = spec;
    this.features = spec.aggregations.flatMap((one) => featuresOf(one, aggregations, set, ids));
    this.aggregations = [...aggregations.values()];
    this.columns = [...new Set(this.aggregations.flatMap(({ column, bucket }) => [column, bucket ?? column]))];
    const numeric = this.aggregations.filter(({ kind }) => ["sum", "fraction", "ranked"].includes(kind.gives));
    this.numericColumns = new Set(numeric.map(({ column }) => column));
    this.conditions = (set.conditions ?? []).map((condition) => ({ condition, column: outcomeColumn(condition.name) }));
    const windows = [...new Set(this.features.map(({ window }) => window))];
    this.hop = Math.min(...windows.map(hopOf));
    this.hasAllTime = windows.includes(Infinity);
    this.dedupeWithin = spec.dedupe ? durationOf(spec.dedupe.within) : set.changes ? MINUTE : 0;
    this.maxDelay = spec.dedupe?.maxDelay ? durationOf(spec.dedupe.maxDelay) : Infinity;
    this.#boundedWindows = windows.filter((window) => window < Infinity);
    this.#history = durationOf(spec.history);
    const derivedFrom = set.derivations?.flatMap(({ reads }) => reads) ?? [];
    this.derivesFromKeys = spec.keys?.some((name) => derivedFrom.includes(name.toLowerCase())) ?? false;
    this.emptyFeatures = Object.fromEntries(this.names.map((name) => [name, null]));
  }

  /** The names of the windows' features, and then of the derived ones. */
  get names(): string[] {
    return [...this.features, ...(this.set.derivations ?? [])].map(({ name }) => name);
  }

  /** The oldest event time that any window covers at `time`. */
  horizon(time: number): number {
    return this.hasAllTime ? -Infinity : this.#boundedHorizon(time);
  }

  /** When no window but an all-time one needs an event time any more, even for a fetch into the past. */
  boundedExpiry(eventTime: number): number {
    let leaves = eventTime + this.hop;
    for (const window of this.#boundedWindows) leaves = Math.max(leaves, leavesAt(window, eventTime));
    return leaves + this.#history;
  }

  /** When what is stored about an event time may be deleted: never, if a window is all time. */
  expiry(eventTime: number): number {
    return this.hasAllTime ? Infinity : this.boundedExpiry(eventTime);
  }

  /** When an event's id may be forgotten: once every repeat of it would be refused as late, by any writer's clock. */
  idExpiry(eventTime: number): number {
    const lastRepeat = eventTime + this.dedupeWithin;
    return Math.min(this.expiry(lastRepeat), lastRepeat + this.maxDelay) + HOUR;
  }

  /** When a head that was written at `time` may be deleted. Its events can be up to an hour ahead of that. */
  headExpiry(time: number): number {
    return this.expiry(time + HOUR + this.dedupeWithin);
  }

  /** At `time`, only all-time windows need the tiles before this, so those can be merged into one. */
  archiveBefore(time: number): number {
    if (this.set.latestRows) return Infinity;
    return this.hasAllTime && this.spec.tiled ? floorTo(this.#boundedHorizon(time - this.#history), DAY) : -Infinity;
  }

  #boundedHorizon(time: number): number {
    return Math.min(time, ...this.#boundedWindows.map((window) => windowStart(window, time)));
  }
}

/** SQL without the differences that mean nothing: case and spacing outside quoted text. */
function normalSql(text: string): string {
  const tokens = text.match(/'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|\w+|\S/gs) ?? [];
  return tokens.map((token) => (/^['"]/.test(token) ? token : token.toLowerCase())).join(" ");
}

const outcomeColumn = (where: string) => `\0where ${idOf(normalSql(where))}`;

function featuresOf(
  spec: AggregationSpec,
  known: Map<string, Aggregation>,
  { changes: reversible = false, latestRows }: KeySet,
  ids: ReadonlyMap<string, string>,
): Feature[] {
  const { column, operation: name, percentiles = [0.5] } = spec;
  const kind = OPERATIONS[name];
  const k = spec.k ?? (typeof kind.k === "number" ? kind.k : 0);
  const windows = spec.windows?.length ? spec.windows : [undefined];
  const buckets = spec.buckets?.length ? spec.buckets : [spec.bucket];
  const stem = spec.as ?? `${column}_${kind.k === "required" ? name.replace("_k", String(k)) : name}`;
  // A given name is whole, unless it must tell several features apart.
  const suffix = (lead: string, part: string | undefined, among: readonly unknown[]) =>
    part === undefined || (spec.as !== undefined && among.length === 1) ? "" : lead + part;
  const condition = spec.where === undefined ? null : normalSql(spec.where);
  const where = spec.where === undefined ? undefined : { text: spec.where, column: outcomeColumn(spec.where) };
  // Ids are stored, so what goes into them cannot change. A histogram keeps every count, whatever its k.
  const storedK = name === "histogram" || (kind.accuracy && k === kind.k) ? 0 : k;
  const qualifiers = where || reversible ? [condition, reversible] : [];

  return buckets.flatMap((bucket) => {
    const how = { bucketed: bucket !== undefined, reversible, opaqueElements: name === "count" };
    const operation: Operation = latestRows ? latestGroups : compose(kind, kind.create(k, percentiles), how);
    const meaning = idOf(JSON.stringify([name, column, bucket ?? null, storedK, ...qualifiers]));
    const id = ids.get(meaning) ?? meaning;
    const fresh = { meaning, id, index: known.size, name, kind, column, bucket, where, operation };
    const aggregation = known.get(meaning) ?? fresh;
    known.set(meaning, aggregation);
    return windows.map((window) => ({
      name: stem + suffix("_", window, windows) + suffix("_by_", bucket, buckets),
      aggregation,
      window: window === undefined ? Infinity : durationOf(window),
      length: name === "approx_percentile" ? percentiles.length : k,
      finish: operation.finish,
    }));
  });
}
