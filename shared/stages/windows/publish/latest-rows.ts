import { NumberText } from "../../../base/json/exact-number.ts";
import { didYouMean } from "../../../base/text/nearest.ts";
import { show } from "../../../base/values.ts";
import { respellColumns } from "../../../core/column-plan.ts";
import type { EntityColumns, EntityEncoder } from "../../../core/encoder.ts";
import { reject } from "../../../core/rejection.ts";
import type { Rejected } from "../../../core/result.ts";
import { isRetracted, type Row } from "../../../core/rows.ts";
import { type Cell, type CellMap, cellOf, isCellMap, mapValues, sizeOfCell } from "../cell.ts";
import { readTime } from "../event-time.ts";
import { columnOf, MAX_ROW_BYTES } from "../events.ts";
import { keyReaderOf, keysOf } from "../keys.ts";
import type { LatestGroups } from "../operations/latest.ts";
import type { WindowPlan } from "../plan.ts";
import type { Publication } from "./publication.ts";

/**
 * Flat rows with a `timeColumn`. A key's state is the newest row of each feature group, so an older row changes
 * nothing, whichever partition or replay it comes from. The windows' leases then keep the writes in order.
 */
export function createLatestRowPublication(
  plan: WindowPlan,
  encoder: EntityEncoder,
  { namedColumns = [], anyCaseColumns }: Omit<EntityColumns, "entity">,
): Publication {
  const { keys } = encoder;
  const { timeColumn, timeUnit } = plan.spec;
  const fault = "status" in keys ? keys : undefined;
  const readKey = "status" in keys ? () => keys : keyReaderOf(keys);
  const features = encoder.features();
  const keyNames = "status" in keys ? undefined : keys.names;
  const known = new Set([
    ...(keyNames ?? []),
    timeColumn,
    ...features.flatMap(({ column, fallback = column }) => [column, fallback]),
  ]);
  const spellings = [...respellColumns(known, anyCaseColumns)];
  const stray = namedColumns.find((column) => !known.has(column) && !spellings.some(([written]) => written === column));

  /** The groups that the row has a column for, each with its features' values by label. */
  function groupsOf(row: Row): Map<string, Record<string, Cell>> {
    const groups = new Map<string, Record<string, Cell>>();
    for (const { group, label, column, fallback = column } of features) {
      const value = Object.hasOwn(row, column) ? row[column] : Object.hasOwn(row, fallback) ? row[fallback] : undefined;
      if (value !== undefined)
        groups.set(group, { ...groups.get(group), [label]: isRetracted(row) ? null : store(value) });
    }
    return groups;
  }

  return {
    plan,
    readKey,
    fault,
    keyNames,
    read(given, now, timestamp) {
      if (stray !== undefined && !fault) return feedsNothing(stray, known, plan.spec.entity);
      const row = { ...given, ...Object.fromEntries(spellings.map(([written, name]) => [name, given[written]])) };
      const key = readKey(row);
      if (typeof key !== "string") return key;
      const time = readTime(columnOf(row, timeColumn), timeColumn, timeUnit, now);
      if (typeof time !== "number") return time;
      const written = isRetracted(row) ? undefined : encoder.row(row, time);
      if (written?.status === "rejected") return written;
      const ir: LatestGroups = Object.fromEntries(
        Array.from(groupsOf(row), ([group, values]) => [group, [time, timestamp, values]]),
      );
      return sizeOfCell(ir) > MAX_ROW_BYTES
        ? tooLarge()
        : { key, time, columns: {}, irs: [ir], id: undefined, nonFinite: 0 };
    },
    screen: () => undefined,
    convert(key, [total]) {
      if (fault) return fault;
      if (!total || !isCellMap(total.ir)) return undefined;
      const groups = total.ir as LatestGroups;
      const stored = features.filter(({ group }) => Object.hasOwn(groups, group));
      if (stored.length === 0) return undefined;
      const columns = stored.map(({ group, label, column }) => [
        column,
        restore(columnOf(groups[group]?.[2] ?? {}, label)),
      ]);
      const time = Math.max(...Object.values(groups).map(([at]) => at));
      return encoder.row({ ...Object.fromEntries(columns), ...keysOf(key) }, time);
    },
  };
}

function feedsNothing(column: string, known: ReadonlySet<string>, entity: string | undefined): Rejected {
  const remedy = didYouMean(column, known) || " Add the feature, or leave the column out.";
  return reject(
    "unknown-feature",
    `The column ${show(column)} feeds no key or feature of ${entity}.${remedy}`,
    `${entity}/${column}`,
  );
}

const tooLarge = (): Rejected =>
  reject("too-large", `With timeColumn, a row's features may take ${MAX_ROW_BYTES} bytes. Shorten them, or remove it.`);

/** A row's value as a cell that keeps its kind, since a store encodes a time, bytes and a number's text in their own ways. */
function store(value: unknown): Cell {
  if (value instanceof Uint8Array) return value;
  if (value instanceof Date) return { time: value.getTime() };
  if (value instanceof NumberText) return { number: value.text };
  if (Array.isArray(value) || ArrayBuffer.isView(value)) return Array.from(value as ArrayLike<unknown>, store);
  if (typeof value === "object" && value !== null) return { fields: mapValues(value as Row, store) };
  return cellOf(value) ?? null;
}

function restore(cell: Cell): unknown {
  if (Array.isArray(cell)) return cell.map(restore);
  if (!isCellMap(cell)) return cell;
  if (typeof cell.time === "number") return new Date(cell.time);
  return typeof cell.number === "string" ? new NumberText(cell.number) : mapValues(cell.fields as CellMap, restore);
}
