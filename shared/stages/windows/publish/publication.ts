import { show } from "../../../base/values.ts";
import type { EntityEncoder } from "../../../core/encoder.ts";
import { EntityKeys } from "../../../core/entity-keys.ts";
import { reject } from "../../../core/rejection.ts";
import type { Conversion, Rejected } from "../../../core/result.ts";
import type { Row } from "../../../core/rows.ts";
import { isMissing, type ValueType } from "../../../core/value-checks.ts";
import { type Cell, isCellMap, toJson, type WindowValue } from "../cell.ts";
import { createEventReader, type EventReader, type WindowEvent } from "../events.ts";
import { DeriveError } from "../expressions.ts";
import { keyReaderOf, keysOf } from "../keys.ts";
import type { Feature, WindowPlan } from "../plan.ts";
import type { Total } from "../state/model.ts";
import { finishTotals } from "../totals.ts";
import { isMap, isText, keysFault, type Target, takesJson, targetsOf } from "./targets.ts";

/** How one key set meets one mapping. */
export interface Publication extends EventReader {
  /** Why no key can be published, if none can. */
  readonly fault: Rejected | undefined;
  /** Finds a value that would spoil its key's result for as long as a window held it. */
  screen(event: WindowEvent): Rejected | undefined;
  /**
   * A key's write. Every window is in it, the empty ones as null, because a write replaces whole groups. It leaves out
   * each group with a `withheld` feature, and is undefined if no group is left.
   */
  convert(key: string, totals: readonly Total[], withheld: ReadonlySet<string>, now: number): Conversion | undefined;
}

/** `stray` is the fault of a column that the job's SELECT names to no purpose, which refuses every event. */
export function createPublication(plan: WindowPlan, encoder: EntityEncoder, stray?: string): Publication {
  const label = plan.spec.entity ?? "";
  const entity = "status" in encoder.keys ? undefined : encoder.keys;
  const mismatch = entity && keysFault(plan, entity);
  let fault = "status" in encoder.keys ? encoder.keys : undefined;
  if (mismatch) fault = reject("key-mismatch", mismatch, label);

  const keyNames = plan.spec.keys ?? entity?.names;
  const targets = targetsOf(plan, encoder);
  const screens = targets.flatMap((target) => screenOf(target));
  const blank = blankRow([...targets.map(({ name }) => name), ...(keyNames ?? [])]);
  // The store's own reader also refuses the keys that it could not tell apart.
  const keyColumns = fault ? keyNames && new EntityKeys(label, keyNames) : entity;
  return {
    ...createEventReader(plan, keyNames, keyColumns ? keyReaderOf(keyColumns) : () => fault as Rejected),
    fault,
    screen(event) {
      if (stray) return reject("unknown-feature", stray, label);
      for (const screen of screens) {
        const rejected = screen(event);
        if (rejected) return rejected;
      }
      return undefined;
    },
    convert(key, totals, withheld, now) {
      if (fault) return fault;
      const published = withheld.size > 0 ? withoutGroupsOf(withheld, targets) : targets;
      if (published.length === 0 && targets.length > 0) return undefined;
      try {
        const values = finishTotals(plan, key, totals);
        // With no targets, the encoder's rejection names a window that feeds nothing.
        const row =
          targets.length > 0 ? shapeRow(published, values, published === targets ? blank : undefined) : values;
        return encoder.row(Object.assign(row, keysOf(key)), now);
      } catch (error) {
        if (error instanceof DeriveError) return reject("transform-failed", error.message, label);
        throw error;
      }
    },
  };
}

/** A column that one withheld group lacks would be reset in any other group that it feeds, so that is withheld too. */
function withoutGroupsOf(withheld: ReadonlySet<string>, targets: readonly Target[]): Target[] {
  const groups = new Set(targets.filter(({ name }) => withheld.has(name)).map(({ group }) => group));
  const names = new Set([...withheld, ...targets.filter(({ group }) => groups.has(group)).map(({ name }) => name)]);
  return names.size > withheld.size ? withoutGroupsOf(names, targets) : targets.filter(({ name }) => !names.has(name));
}

const blankRow = (names: readonly string[]): Row => Object.fromEntries(names.map((name) => [name, null]));

/** A key's features as the columns that their targets take. It fills a copy of `blank`, which has those columns. */
export function shapeRow(
  targets: readonly Target[],
  values: Readonly<Record<string, WindowValue>>,
  blank = blankRow(targets.map(({ name }) => name)),
): Row {
  const row = { ...blank };
  for (const target of targets) row[target.name] = shape(target, values[target.name] ?? null);
  return row;
}

function shape({ type, feature, padding }: Target, value: WindowValue): unknown {
  if (typeof value !== "object" || value === null || !type) return value;
  if (isText(type)) return toJson(value);
  if (!feature?.aggregation.kind.list || !Array.isArray(value)) return value;
  if (!type.vector) return feature.length === 1 ? value[0] : value;
  // A vector's length is fixed, so places that the window cannot fill yet take their defaults.
  const length = Math.max(value.length, padding.length);
  return Array.from({ length }, (_, index) => (isMissing(type, value[index]) ? padding[index] : value[index]));
}

function screenOf(target: Target): ((event: WindowEvent) => Rejected | undefined)[] {
  const { path, type, feature } = target;
  if (!type || !feature || isMap(feature) || takesJson(target)) return [];
  const { column, kind, name, index } = feature.aggregation;
  const subject = `The ${name} of ${show(column)} feeds ${path}, which is ${type.name}`;
  const check = valueCheck(target, type, feature, subject);
  return [
    ({ columns, irs }) => {
      const given = columns[column] as Cell;
      if (irs[index] === undefined || (isText(type) && typeof given === "object" && !Array.isArray(given)))
        return undefined;
      if (isCellMap(given)) {
        return reject("type-mismatch", `${subject}, got a map. Use a String, which takes the result as JSON.`, path);
      }
      if (kind.gives === "picked") return isText(type) && Array.isArray(given) ? undefined : check(given);
      if (kind.gives !== "sum" && kind.gives !== "ranked") return undefined;
      return Array.isArray(given) ? given.map(check).find(Boolean) : check(given);
    },
  ];
}

function valueCheck(target: Target, type: ValueType, { aggregation: { kind } }: Feature, subject: string) {
  const numeric = type.kind === "float" || type.kind === "integer";
  return (given: Cell): Rejected | undefined => {
    if (isMissing(type, given)) return undefined;
    if (kind.gives === "ranked" && numeric && typeof given === "string") {
      const remedy = "Text is ordered by its characters, so cast it to a number.";
      return reject("type-mismatch", `${subject}, got ${show(given)}. ${remedy}`, target.path);
    }
    const value = kind.gives === "sum" && typeof given === "boolean" ? 0 : given;
    const fault = target.check(value, kind.list ? "element" : "whole");
    // One term may lie outside the range of a sum.
    if (!fault || (kind.gives === "sum" && fault.reason === "out-of-range")) return undefined;
    return reject(fault.reason, `${subject}${fault.allowed}, got ${fault.got}. ${fault.remedy}`, target.path);
  };
}

export function countedButRejected({ reason, detail, label }: Rejected): Rejected {
  return reject(reason, `The event is counted, but its key's windows cannot be published: ${detail}`, label);
}
