import type { FeatureColumns } from "./column-plan.ts";
import type { EntityKeys } from "./entity-keys.ts";
import type { Mapping } from "./mapping.ts";
import type { PackedOutputs } from "./packed-outputs.ts";
import type { SourceRecord } from "./records.ts";
import type { Conversion, Rejected } from "./result.ts";
import type { ValueFault, ValueType } from "./value-checks.ts";

/** Checks values against one mapping, and encodes them as its store's writes. Bad input is a result, never a throw. */
export interface Encoder {
  /** `eventTime` is in epoch milliseconds, for a store that orders its writes by it. */
  row(row: unknown, eventTime: number): Conversion;
}

/** Its rows are FeatureEvents, each of which names its own entity and group. */
export interface EventEncoder extends Encoder {
  /** The fast path, which reads the JSON's bytes and builds no object. */
  event(json: Uint8Array): Conversion;
  /** Like `event`, but it appends the output to `packed` and gives undefined. */
  pack?(json: Uint8Array, source: SourceRecord, packed: PackedOutputs): Rejected | undefined;
}

/** Its rows are flat rows of one entity. */
export interface EntityEncoder extends Encoder {
  /** Reads a row's keys. It is a rejection if the mapping lacks the entity. */
  readonly keys: EntityKeys | Rejected;
  /** The features that a row can feed, for a stage that must check a value before it has a whole row. */
  features(): readonly StoredFeature[];
}

/** A feature as the store holds it. */
export interface StoredFeature extends FeatureColumns {
  /** `entity/group/feature`. */
  readonly path: string;
  readonly group: string;
  /** Undefined where the mapping is at fault, which `row` reports. */
  readonly type: ValueType | undefined;
  /** The most UTF-8 bytes in a string, if there is a limit. */
  readonly stringLength: number | undefined;
  /** For a vector, the default of each of its elements. Otherwise empty. */
  readonly padding: readonly unknown[];
  /** Why the feature cannot take the value, whole or as one element of its vector. Undefined if it can. */
  check(value: unknown, as: "whole" | "element"): ValueFault | undefined;
}

/** Compiles a mapping. The engine calls it again only when the mapping changes. */
export type EncoderFactory<T extends Encoder> = (mapping: Mapping) => T;

/** Which entity a job's flat rows are of, and which columns its query names. */
export interface EntityColumns {
  readonly entity: string;
  /** Columns that were asked for by name. If one feeds nothing, rows are rejected. Other such columns are ignored. */
  readonly namedColumns?: readonly string[];
  /** Those of them that match a key or a feature in any case. */
  readonly anyCaseColumns?: readonly string[];
}
