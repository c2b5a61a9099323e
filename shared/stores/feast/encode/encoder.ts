import { ByteWriter } from "../../../base/byte-writer.ts";
import { NumberText } from "../../../base/json/exact-number.ts";
import { parseJson } from "../../../base/json/parse-json.ts";
import type { Runtime } from "../../../base/runtime.ts";
import { createSuggester } from "../../../base/text/suggester.ts";
import { isFields, isList, show } from "../../../base/values.ts";
import { knownColumns, respellColumns } from "../../../core/column-plan.ts";
import type { EncoderFactory, EntityColumns, EntityEncoder, StoredFeature } from "../../../core/encoder.ts";
import type { EntityMapping } from "../../../core/mapping.ts";
import { createSpellingCheck } from "../../../core/misspelled-columns.ts";
import { reject } from "../../../core/rejection.ts";
import type { Conversion, Rejected } from "../../../core/result.ts";
import type { ValueFault } from "../../../core/value-checks.ts";
import { isoOf, readTime, type TimeUnit } from "../../../stages/windows/event-time.ts";
import type { FeatureView, ViewFeature } from "../mapping.ts";
import { beginSized, createKeyWriter, endSized, KEY_TYPES, raw, ViewKeys } from "./keys.ts";
import { SCALARS } from "./scalars.ts";
import { splitType } from "./type-names.ts";
import { type WriteValue, writerOf } from "./values.ts";
import type { ViewLayout } from "./write.ts";

/** A later time would keep every true event of its key out of the store until that time had passed. */
const MAX_FUTURE_MS = 3_600_000;
const MAX_NAMES_SEARCHED = 32;

export interface FeastEncoderOptions extends EntityColumns {
  readonly project: string;
  readonly keyVersion: 2 | 3;
  /** Without it, a row's time is its record's. */
  readonly timeColumn?: string | undefined;
  readonly timeUnit?: TimeUnit | undefined;
}

type Row = Readonly<Record<string, unknown>>;

/** Why a view cannot be written, if it cannot. */
export function viewFault({ label, keys, features }: FeatureView): string | undefined {
  const key = keys.find(({ dataType }) => !KEY_TYPES.includes(dataType));
  if (key) return `The key ${key.name} of ${label} is ${key.dataType}. Use one of ${KEY_TYPES.join(", ")}.`;
  const odd = features.find(({ dataType, inner }) => !writerOf(dataType, inner));
  return odd && `${label}/${odd.label} is ${odd.dataType}, which featurepipe cannot write. Give it a view of its own.`;
}

/** Encodes a flat row as one write for each view that it has a column of. A feature that it lacks is null. */
export function createFeastEncoder(
  options: FeastEncoderOptions,
  runtime: Pick<Runtime, "now">,
): EncoderFactory<EntityEncoder> {
  return ({ entities }) => {
    const entity = entities.find(({ label }) => label === options.entity);
    const fault = entity?.groups.map((view) => viewFault(view as FeatureView)).find(Boolean);
    if (entity && !fault) return encoderOf(entity, options, runtime);
    const labels = entities.map(({ label }) => label).join(", ");
    const unknown = `No view of store.views has the entity, name or keys ${show(options.entity)}. Use one of ${labels}.`;
    const rejected = reject(fault ? "type-mismatch" : "unknown-entity", fault ?? unknown, options.entity);
    return { keys: rejected, features: () => [], row: () => rejected };
  };
}

function encoderOf(entity: EntityMapping, options: FeastEncoderOptions, { now }: Pick<Runtime, "now">): EntityEncoder {
  const { timeColumn, timeUnit = "milliseconds" } = options;
  const views = entity.groups as readonly FeatureView[];
  const keys = new ViewKeys(entity.label, views);
  const known = new Set([...knownColumns(entity), ...(timeColumn === undefined ? [] : [timeColumn])]);
  const writers = views.map((view) => viewWriter(view, keys, known, options));
  const spellings = [...respellColumns(known, options.anyCaseColumns)];
  const suggest = createSuggester([...known]);
  const feedsNothing = (fault: string, column: string) =>
    reject(
      "unknown-feature",
      fault + (suggest(column) || " Add it to a view in Feast, or leave it out."),
      `${entity.label}/${column}`,
    );
  const stray = options.namedColumns?.find(
    (name) => !known.has(name) && !spellings.some(([written]) => written === name),
  );
  const out = new ByteWriter(1024);

  function timeOf(row: Row, recordTime: number): number | Rejected {
    const clock = now();
    // Kafka gives -1 for a record with no timestamp.
    let time: number | Rejected = recordTime > 0 ? recordTime : clock;
    if (timeColumn !== undefined) {
      const given = Object.hasOwn(row, timeColumn) ? row[timeColumn] : undefined;
      time = readTime(given instanceof NumberText ? parseJson(given.text) : given, timeColumn, timeUnit, clock);
    }
    if (typeof time !== "number" || time <= clock + MAX_FUTURE_MS) return time;
    const fault = `The event's time, ${isoOf(time)}, is more than an hour in the future: the clock says ${isoOf(clock)}.`;
    return reject("out-of-range", `${fault} Check the producer's clock, time zone and unit.`);
  }

  function noFeatures(row: Row): Rejected {
    const others = Object.keys(row).filter((column) => !known.has(column));
    const column = others.slice(0, MAX_NAMES_SEARCHED).find(suggest) ?? others[0];
    if (column === undefined) return reject("malformed", "The row has only keys. Send at least one feature.");
    return feedsNothing(`No column feeds a feature of ${entity.label}. One of them is ${show(column)}.`, column);
  }

  function row(given: unknown, recordTime: number): Conversion {
    if (stray !== undefined)
      return feedsNothing(`The column ${show(stray)} feeds no key or feature of ${entity.label}.`, stray);
    if (!isFields(given)) return reject("malformed", `A row must be an object, got ${show(given)}.`);
    const fields =
      spellings.length === 0
        ? given
        : { ...given, ...Object.fromEntries(spellings.map(([written, name]) => [name, given[written]])) };
    const texts = keys.read(fields);
    if ("status" in texts) return texts;
    const time = timeOf(fields, recordTime);
    if (typeof time !== "number") return time;
    out.length = 0;
    for (const write of writers) {
      const rejected = write(out, fields, Math.round(time * 1000));
      if (rejected) return rejected;
    }
    if (out.length === 0) return noFeatures(fields);
    const value = Buffer.allocUnsafe(out.length);
    out.bytes.copy(value, 0, 0, out.length);
    return { status: "ok", key: `${entity.label}:${texts.join("|")}`, value };
  }

  return { keys, row, features: () => views.flatMap((view) => view.features.map((one) => storedFeature(view, one))) };
}

function viewWriter(
  view: FeatureView,
  keys: ViewKeys,
  known: ReadonlySet<string>,
  { project, keyVersion }: FeastEncoderOptions,
) {
  const layout: ViewLayout = {
    view: view.label,
    storedAs: view.storedAs,
    features: view.features.map(({ label }) => label),
  };
  const [header, suffix] = [new ByteWriter(), new ByteWriter()];
  const headerStart = beginSized(header);
  raw(header, JSON.stringify(layout));
  endSized(header, headerStart);
  raw(suffix, project);
  const writeKey = createKeyWriter(keys, view, keyVersion);
  const features = view.features.map((feature) => ({ ...feature, write: featureWriter(feature) }));
  const columns = layout.features.map((label) => ({ label, column: label, fallback: undefined }));
  const checkSpelling = createSpellingCheck(view.label, columns, known);

  return (out: ByteWriter, row: Row, micros: number): Rejected | undefined => {
    if (!layout.features.some((name) => Object.hasOwn(row, name) && row[name] !== undefined)) return undefined;
    const misspelled = layout.features.every((name) => Object.hasOwn(row, name)) ? undefined : checkSpelling(row);
    if (misspelled) return misspelled;
    out.copy(header);
    const keyStart = beginSized(out);
    const rejected = writeKey(out, row);
    if (rejected) return rejected;
    out.copy(suffix);
    endSized(out, keyStart);
    const contentStart = beginSized(out);
    out.double(micros);
    for (const { label, dataType, write } of features) {
      const start = beginSized(out);
      const fault = write(out, Object.hasOwn(row, label) ? row[label] : null);
      if (fault) {
        const path = `${view.label}/${label}`;
        return reject(fault.reason, `${path} is ${dataType}${fault.allowed}, got ${fault.got}. ${fault.remedy}`, path);
      }
      endSized(out, start);
    }
    endSized(out, contentStart);
    return undefined;
  };
}

function featureWriter({ dataType, inner, vectorLength }: ViewFeature): WriteValue {
  const write = writerOf(dataType, inner) as WriteValue;
  if (!vectorLength) return write;
  return (out, value): ValueFault | undefined => {
    if (!isList(value) || value.length === vectorLength) return write(out, value);
    const remedy = "Send that many, or change the feature's vector_length.";
    return { reason: "length-mismatch", allowed: ` (${vectorLength} elements)`, got: show(value), remedy };
  };
}

function storedFeature(view: FeatureView, feature: ViewFeature): StoredFeature {
  const { label, dataType: name } = feature;
  const { collection, element } = splitType(name);
  const range = SCALARS[element]?.range;
  const [whole, one] = [featureWriter(feature), writerOf(element)];
  return {
    label,
    column: label,
    fallback: undefined,
    path: `${view.label}/${label}`,
    group: view.label,
    type: range && { name, vector: collection !== undefined, ...range },
    stringLength: undefined,
    padding: [],
    check: (value, as) => (as === "element" ? one : whole)?.(new ByteWriter(), value),
  };
}
