import { createSuggester } from "../../../base/text/suggester.ts";
import { isFields, show } from "../../../base/values.ts";
import { type FeatureColumns, knownColumns, planColumns, respellColumns } from "../../../core/column-plan.ts";
import type { EntityColumns } from "../../../core/encoder.ts";
import type { Mapping } from "../../../core/mapping.ts";
import { createSpellingCheck, type SpellingCheck } from "../../../core/misspelled-columns.ts";
import { reject } from "../../../core/rejection.ts";
import type { Conversion, ConverterOptions, Rejected } from "../../../core/result.ts";
import type { DataType } from "./data-types.ts";
import type { FeaturePlan } from "./group-plan.ts";
import type { GroupValues } from "./group-values.ts";
import { MappingPlan } from "./mapping-plan.ts";
import { QueryWriter } from "./query-writer.ts";

export interface RowConverterOptions extends ConverterOptions, EntityColumns {}

export interface RowConverter {
  /** Converts one flat row to one Query, with every group that the row has a column for. Bad input is a result. */
  convertValue(row: unknown): Conversion;
}

/** By `entity/group/feature`, the elements that fill the places which a short list leaves. */
type Paddings = ReadonlyMap<string, readonly unknown[]>;

type Fields = Readonly<Record<string, unknown>>;

interface Feed {
  readonly group: GroupValues | Rejected;
  readonly checkSpelling: SpellingCheck;
  readonly features: readonly (FeatureColumns & {
    readonly plan: FeaturePlan | undefined;
    readonly padding: readonly unknown[] | undefined;
  })[];
}

const MAX_NAMES_SEARCHED = 32;

/**
 * Validates flat rows of one entity and encodes them. Keep one for as long as the mapping stays the same.
 *
 * @example
 * const result = createRowConverter(mapping, { entity: "user" }).convert({ user_id: 42, age: 31 });
 */
export function createRowConverter(mapping: Mapping, options: RowConverterOptions, paddings?: Paddings): RowConverter {
  const entity = new MappingPlan(mapping, options).entity(options.entity);
  if ("status" in entity) return { convertValue: () => entity };
  const mapped = mapping.entities.findLast(({ label }) => label === options.entity) as Mapping["entities"][number];
  const known = knownColumns(mapped);
  const suggest = createSuggester([...known]);
  const feedsNothing = (fault: string, column: string) => {
    const remedy = suggest(column) || " Add it to the job's mapping in Horizon, or leave it out.";
    return reject("unknown-feature", fault + remedy, `${mapped.label}/${column}`);
  };

  const spellings = respellColumns(known, options.anyCaseColumns);
  const named = options.namedColumns?.map((column) => spellings.get(column) ?? column);
  const respelled = (row: Fields): Fields => ({
    ...row,
    ...Object.fromEntries([...spellings].map(([written, name]) => [name, row[written]])),
  });

  const stray = named?.find((column) => !known.has(column));
  if (stray !== undefined) {
    const rejected = feedsNothing(`The column ${show(stray)} feeds no key or feature of ${mapped.label}.`, stray);
    return { convertValue: () => rejected };
  }

  const writer = new QueryWriter(options);
  const feeds = planColumns(mapped, named).map(({ label, features }): Feed => {
    const group = entity.group(label);
    const plans = "status" in group ? undefined : group.plan.byLabel;
    return {
      group,
      checkSpelling: createSpellingCheck(`${mapped.label}/${label}`, features, known),
      features: features.map((feature) => ({
        ...feature,
        plan: plans?.get(feature.label),
        padding: paddings?.get(`${mapped.label}/${label}/${feature.label}`),
      })),
    };
  });

  function noFeatures(row: Fields): Rejected {
    const others = Object.keys(row).filter((column) => !known.has(column));
    const column = others.slice(0, MAX_NAMES_SEARCHED).find(suggest) ?? others[0];
    if (column === undefined) return reject("malformed", "The row has only keys. Send at least one feature.");
    return feedsNothing(`No column feeds a feature of ${mapped.label}. One of them is ${show(column)}.`, column);
  }

  return {
    convertValue(given) {
      if (!isFields(given)) return reject("malformed", `A row must be an object, got ${show(given)}.`);
      const row = spellings.size === 0 ? given : respelled(given);
      const keyValues = entity.keys.read(row);
      if ("status" in keyValues) return keyValues;
      const groups: GroupValues[] = [];
      for (const feed of feeds) {
        const rejected = fill(feed, row, groups);
        if (rejected !== undefined) return rejected;
      }
      return groups.length > 0 ? writer.write(entity.keys, keyValues, groups) : noFeatures(row);
    },
  };
}

/** Sets the group's values and adds it to `groups`, if the row has any of its columns. */
function fill({ group, features, checkSpelling }: Feed, row: Fields, groups: GroupValues[]): Rejected | undefined {
  let values: GroupValues | undefined;
  let given = 0;
  for (const { column, fallback, plan, padding } of features) {
    let value = columnOf(row, column);
    if (value === undefined && fallback !== undefined) value = columnOf(row, fallback);
    if (value === undefined) continue;
    given++;
    if (padding && Array.isArray(value) && value.length < padding.length)
      value = [...value, ...padding.slice(value.length)];
    if (values === undefined) {
      if ("status" in group) return group;
      values = group;
      values.clear();
      groups.push(values);
    }
    const rejected = values.set(
      plan as FeaturePlan,
      typeof value === "object" ? withoutDates(value, values.plan.type) : value,
    );
    if (rejected !== undefined) return rejected;
  }
  return values && ((given < features.length ? checkSpelling(row) : undefined) ?? values.lacking());
}

function columnOf(row: Fields, name: string): unknown {
  const value = row[name];
  // All that a plain object inherits is functions, and `__proto__`.
  return (typeof value === "function" || name === "__proto__") && !Object.hasOwn(row, name) ? undefined : value;
}

/** A time is ISO 8601 text in a String feature, and epoch milliseconds in a numeric one. */
function withoutDates(value: unknown, type: DataType): unknown {
  if (Array.isArray(value) && value[0] instanceof Date) return value.map((element) => withoutDates(element, type));
  if (!(value instanceof Date) || Number.isNaN(value.getTime()) || type.kind === "bool") return value;
  return type.kind === "string" ? value.toISOString() : value.getTime();
}
