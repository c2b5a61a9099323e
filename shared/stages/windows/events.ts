import { messageOf } from "../../base/errors.ts";
import { show } from "../../base/values.ts";
import { reject } from "../../core/rejection.ts";
import type { Rejected } from "../../core/result.ts";
import { CHANGE_ID, isRetracted, type Row } from "../../core/rows.ts";
import { type Cell, cellOf, isCellMap, isScalar, mapValues, sizeOfCell } from "./cell.ts";
import { isoOf, readTime } from "./event-time.ts";
import { passes } from "./expressions.ts";
import type { KeyReader } from "./keys.ts";
import type { Aggregation, WindowPlan } from "./plan.ts";
import { HOUR } from "./spans.ts";

/** An event a little ahead of the clock is kept, and counts once its time has come. */
const MAX_FUTURE_MS = HOUR;
export const MAX_ROW_BYTES = 64 * 1024;

/** Stands for a value that is no cell, of which `count` can still tell that it is there. Other operations refuse it. */
const OPAQUE: Cell = new Uint8Array();
/** The column of an event that is true if the event takes a row back out. */
const RETRACTS = "\0retracts";
/** How JSON writers spell the numbers that JSON lacks. */
const NON_FINITE_TEXT = /^[+-]?(?:nan|inf(?:inity)?)$/i;

/** What one key set needs of a row. */
export interface WindowEvent {
  readonly key: string;
  readonly time: number;
  /** The aggregated columns that are not null, and the outcome of each `where`. */
  readonly columns: Readonly<Record<string, Cell>>;
  /** For each of the plan's aggregations. Undefined where the row has nothing for it. */
  readonly irs: readonly (Cell | undefined)[];
  /** The value of the `dedupe` column as text, or the id of the row's change. Undefined if it has neither. */
  readonly id: string | undefined;
  /** How many NaNs and infinities were taken as null. */
  readonly nonFinite: number;
}

/** Reads the rows of one key set. */
export interface EventReader {
  readonly plan: WindowPlan;
  /** Undefined if neither the job nor the mapping names them. */
  readonly keyNames: readonly string[] | undefined;
  readonly readKey: KeyReader;
  /** `timestamp` is that of the row's record at its source. */
  read(row: Row, now: number, timestamp: number): WindowEvent | Rejected;
}

export function createEventReader(
  plan: WindowPlan,
  keyNames: readonly string[] | undefined,
  readKey: KeyReader,
): EventReader {
  return { plan, keyNames, readKey, read: (row, now) => readEvent(row, plan, readKey, now) };
}

/** An event, with the places of its key set in the job and of its row in the record. */
export interface SetEvent {
  readonly set: number;
  readonly row: number;
  readonly event: WindowEvent;
}

/** Inherits no property, and unlike `Object.create(null)` is not a hash table, which would take far more memory. */
class Columns {}
Object.setPrototypeOf(Columns.prototype, null);
Reflect.deleteProperty(Columns.prototype, "constructor");

export const emptyColumns = () => new Columns() as Record<string, Cell>;

export const columnOf = <T>(row: Readonly<Record<string, T>>, name: string) =>
  Object.hasOwn(row, name) ? (row[name] ?? null) : null;

/** Says which row is at fault, in a record that has several. */
export function inRow(rows: readonly Row[], row: number, { reason, detail, label }: Rejected): Rejected {
  const change = isRetracted(rows[row] as Row) ? "The row before the change: " : "";
  return reject(reason, (change || (rows.length > 1 ? `Row ${row + 1} of ${rows.length}: ` : "")) + detail, label);
}

/**
 * A record's events in every key set, and its first fault. A null key leaves a row out of its own set, unless the row
 * is then in none. A fault leaves the record no events, except with `changes`: there each row must stand alone, or a
 * later change would take out a row that was never put in.
 */
export function readRecord(rows: readonly Row[], readers: readonly EventReader[], now: number, timestamp: number) {
  const events = new Array<SetEvent>(rows.length * readers.length);
  let count = 0;
  let fault: Rejected | undefined;
  for (let row = 0; row < rows.length; row++) {
    const columns = rows[row] as Row;
    for (let set = 0; set < readers.length; set++) {
      const reader = readers[set] as EventReader;
      const event = reader.read(columns, now, timestamp);
      if (!("status" in event)) {
        events[count++] = { set, row, event };
        continue;
      }
      if (isLeftOut(columns, reader, readers)) continue;
      fault ??= inRow(rows, row, event);
      if (!reader.plan.set.changes) return { events: [], fault };
    }
  }
  if (count < events.length) events.length = count;
  return { events: readers[0]?.plan.set.latestRows ? withoutReplaced(events, rows) : events, fault };
}

/** Whether the row has a null key in this set, and whole keys in another. */
function isLeftOut(row: Row, reader: EventReader, readers: readonly EventReader[]): boolean {
  const keyed = ({ keyNames = [] }: EventReader) => keyNames.every((name) => columnOf(row, name) !== null);
  return !keyed(reader) && readers.some(keyed);
}

/** An update that keeps a flat row's key replaces the row, and does not delete it first. */
function withoutReplaced(events: readonly SetEvent[], rows: readonly Row[]): SetEvent[] {
  const isWritten = ({ row }: SetEvent) => !isRetracted(rows[row] as Row);
  const replaced = ({ event }: SetEvent) => events.some((other) => isWritten(other) && other.event.key === event.key);
  return events.filter((one) => isWritten(one) || !replaced(one));
}

/** Null where the row has nothing for the aggregation, and undefined where it has something of the wrong type. */
export function liftRow(aggregation: Aggregation, columns: WindowEvent["columns"], time: number): Cell | undefined {
  const { column, bucket, where, operation } = aggregation;
  if (where && columns[where.column] !== true) return null;
  const value = columnOf(columns, column);
  const name = bucket === undefined ? "" : columnOf(columns, bucket);
  if (value === null || name === null) return null;
  if (!isScalar(name) || (value instanceof Uint8Array && aggregation.name !== "count")) return undefined;
  return operation.lift(bucket === undefined ? value : [String(name), value], time, columns[RETRACTS] === true);
}

/** The cell with null in place of each NaN and infinity. `skipped` counts them. */
export function withoutNonFinite(cell: Cell, numeric: boolean, skipped?: { count: number }): Cell {
  if (typeof cell === "object") return withoutNonFiniteWithin(cell, numeric, skipped);
  const bad =
    typeof cell === "number" ? !Number.isFinite(cell) : numeric && typeof cell === "string" && isNonFiniteText(cell);
  if (!bad) return cell;
  if (skipped) skipped.count++;
  return null;
}

function withoutNonFiniteWithin(cell: Cell, numeric: boolean, skipped: { count: number } | undefined): Cell {
  const clean = (value: Cell) => withoutNonFinite(value, numeric, skipped);
  return Array.isArray(cell) ? cell.map(clean) : isCellMap(cell) ? mapValues(cell, clean) : cell;
}

const isNonFiniteText = (text: string) => NON_FINITE_TEXT.test(text) || Math.abs(Number(text)) === Infinity;

function readEvent(row: Row, plan: WindowPlan, readKey: KeyReader, now: number): WindowEvent | Rejected {
  const key = readKey(row);
  if (typeof key !== "string") return key;
  const { timeColumn, timeUnit, dedupe } = plan.spec;
  const time = readTime(columnOf(row, timeColumn), timeColumn, timeUnit, now);
  if (typeof time !== "number") return time;
  const id = dedupe ? cellOf(columnOf(row, dedupe.column)) : ((row as { [CHANGE_ID]?: string })[CHANGE_ID] ?? null);
  if (dedupe && (id === undefined || (id !== null && !isScalar(id)))) {
    const fault = `The dedupe column ${show(dedupe.column)} needs text or a number, got ${show(row[dedupe.column])}.`;
    return reject("type-mismatch", `${fault} Cast it, or fix the producer.`);
  }

  const columns = emptyColumns();
  let size = 0;
  const skipped = { count: 0 };
  for (const name of plan.columns) {
    const given = cellOf(columnOf(row, name));
    const cell = given === undefined ? OPAQUE : withoutNonFinite(given, plan.numericColumns.has(name), skipped);
    if (cell !== null) columns[name] = cell;
    size += sizeOfCell(cell);
  }
  if (size > MAX_ROW_BYTES) {
    return reject("too-large", `The aggregated columns take more than ${MAX_ROW_BYTES} bytes. Shorten or hash them.`);
  }
  if (plan.set.changes && isRetracted(row)) columns[RETRACTS] = true;
  for (const { condition, column } of plan.conditions) {
    try {
      if (passes(condition, row)) columns[column] = true;
    } catch (error) {
      return reject("transform-failed", `An aggregation's where, ${condition.name}, failed. ${messageOf(error)}`);
    }
  }

  const irs = new Array<Cell | undefined>(plan.aggregations.length);
  for (const aggregation of plan.aggregations) {
    const ir = liftRow(aggregation, columns, time);
    if (ir === undefined) return wrongType(aggregation, row, columns);
    irs[aggregation.index] = ir ?? undefined;
  }
  return { key, time, columns, irs, id: id === null || id === "" ? undefined : String(id), nonFinite: skipped.count };
}

function wrongType({ name, kind, column, bucket }: Aggregation, row: Row, columns: WindowEvent["columns"]): Rejected {
  const badBucket = bucket !== undefined && !isScalar(columns[bucket] as Cell);
  const at = badBucket ? bucket : column;
  let wanted = "a number, a boolean or well-formed text";
  if (!badBucket && (kind.gives === "sum" || kind.gives === "fraction")) wanted = "a number";
  if (!badBucket) wanted += ", or an array or a map of such values";
  const user = badBucket ? "The bucket" : `The ${name} of`;
  return reject(
    "type-mismatch",
    `${user} ${show(at)} needs ${wanted}, got ${show(row[at])}. Cast it, or fix the producer.`,
  );
}

export function inFuture(time: number, now: number): Rejected | undefined {
  if (time <= now + MAX_FUTURE_MS) return undefined;
  const fault = `The event's time, ${isoOf(time)}, is more than an hour in the future: the clock says ${isoOf(now)}.`;
  return reject("out-of-range", `${fault} Check the producer's clock, time zone and unit.`);
}

export function late(time: number, horizon: number): Rejected | undefined {
  if (time >= horizon) return undefined;
  return reject(
    "late",
    `The event's time, ${isoOf(time)}, is before every window: the longest starts at ${isoOf(horizon)}.`,
  );
}

/** Ids are forgotten after `dedupe.maxDelay`, so an event that comes later than that cannot be told from a repeat. */
export function tooDelayed(time: number, now: number, maxDelay: number): Rejected | undefined {
  if (time >= now - maxDelay) return undefined;
  const fault = `The event's time, ${isoOf(time)}, is more than dedupe.maxDelay ago, so it may repeat an id that has been forgotten.`;
  return reject("late", `${fault} Run a backfill to count it.`);
}
