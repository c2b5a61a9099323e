import { util } from "../../../base/built-ins.ts";
import { JsonError, type JsonReader } from "../../../base/json/json-reader.ts";
import { readJson } from "../../../base/json/parse-json.ts";
import { MAX_EVENT_BYTES } from "../../../base/limits.ts";
import { didYouMean } from "../../../base/text/nearest.ts";
import { isFields, own, show } from "../../../base/values.ts";
import { reject, tooLarge } from "../../../core/rejection.ts";
import type { Conversion, Rejected } from "../../../core/result.ts";

type Fields = Readonly<Record<string, unknown>>;

/** A FeatureEvent of the right shape, not yet checked against a mapping. */
export interface FeatureEvent {
  readonly entityLabel: string;
  readonly keysSchema: readonly string[] | undefined;
  readonly keys: Fields;
  readonly featureGroupLabel: string;
  /** The labels selected, each once: those of `featureValues` unless the event lists its own. */
  readonly featureLabels: readonly string[];
  readonly featureValues: Fields;
}

/** Each field's other spelling. */
export const SNAKE_CASE = {
  entityLabel: "entity_label",
  keysSchema: "keys_schema",
  keys: "keys",
  featureGroupLabel: "feature_group_label",
  featureLabels: "feature_labels",
  featureValues: "feature_values",
} as const;

type FieldName = keyof typeof SNAKE_CASE;

const FIELD_NAMES = Object.keys(SNAKE_CASE) as FieldName[];
const MAX_NAMES_SEARCHED = 32;

/** Parses an event's text or bytes and passes the value on, unless it is too large or not JSON. */
export function convertJson(
  reader: JsonReader,
  source: Uint8Array | string,
  convert: (event: unknown) => Conversion,
): Conversion {
  const size = typeof source === "string" ? Buffer.byteLength(source) : source.length;
  if (size > MAX_EVENT_BYTES) return tooLarge(size);
  try {
    return convert(readJson(reader, source));
  } catch (error) {
    if (error instanceof JsonError) return reject("malformed", error.message);
    throw error;
  }
}

export function readFeatureEvent(event: unknown): FeatureEvent | Rejected {
  if (!isFields(event)) return reject("malformed", `An event must be a JSON object, got ${show(event)}.`);
  for (const name of FIELD_NAMES) {
    const other = own(event, SNAKE_CASE[name]) ?? undefined;
    if (other !== undefined && !util.isDeepStrictEqual(field(event, name), other)) {
      return reject("malformed", `The event has both ${name} and ${SNAKE_CASE[name]}, and they differ. Send one.`);
    }
  }

  const entityLabel = field(event, "entityLabel");
  if (!isLabel(entityLabel)) return misshapen(event, "entityLabel", "non-empty text");
  const featureGroupLabel = field(event, "featureGroupLabel");
  if (!isLabel(featureGroupLabel)) return misshapen(event, "featureGroupLabel", "non-empty text");
  const keys = field(event, "keys") ?? {};
  if (!isFields(keys)) return misshapen(event, "keys", "an object of values by key name");
  const keysSchema = field(event, "keysSchema");
  if (keysSchema !== undefined && !isLabels(keysSchema)) return misshapen(event, "keysSchema", "an array of key names");
  const featureValues = field(event, "featureValues");
  if (!isFields(featureValues)) return misshapen(event, "featureValues", "an object of values by feature label");
  const selected = field(event, "featureLabels");
  if (selected !== undefined && !isLabels(selected)) return misshapen(event, "featureLabels", "an array of labels");

  // A write replaces the whole group, so an event that gives nothing would reset every feature.
  const given = Object.keys(featureValues);
  if (given.length === 0) return reject("malformed", "featureValues is empty. Send at least one feature.");
  if (selected?.length === 0) return reject("malformed", "featureLabels is empty. List a feature, or leave it out.");
  const featureLabels = selected === undefined ? given : [...new Set(selected)];
  return { entityLabel, keysSchema, keys, featureGroupLabel, featureLabels, featureValues };
}

/** A field in either spelling. Null is the same as absent. */
function field(event: Fields, name: FieldName): unknown {
  return own(event, name) ?? own(event, SNAKE_CASE[name]) ?? undefined;
}

function misshapen(event: Fields, name: FieldName, shape: string): Rejected {
  const value = field(event, name);
  if (value !== undefined) return reject("malformed", `${name} must be ${shape}, got ${show(value)}.`);
  const known: string[] = Object.entries(SNAKE_CASE).flat();
  const others = Object.keys(event).slice(0, MAX_NAMES_SEARCHED);
  const slip = others.find((other) => !known.includes(other) && didYouMean(other, [name]) !== "");
  const remedy = slip === undefined ? `Send it as ${shape}.` : `Rename ${show(slip)}.`;
  return reject("malformed", `The event has no ${name}. ${remedy}`);
}

function isLabel(value: unknown): value is string {
  return typeof value === "string" && value !== "" && value.isWellFormed();
}

function isLabels(value: unknown): value is string[] {
  return Array.isArray(value) && value.findIndex((label) => typeof label !== "string") < 0;
}
