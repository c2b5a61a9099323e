import { integerOf } from "../../base/json/exact-number.ts";
import { isFields, show } from "../../base/values.ts";
import { asRetracted, CHANGE_ID, type Row, type RowTransform } from "../../core/rows.ts";
import { DecodeError, type Decoder } from "../formats/decoder.ts";
import { dateOf, decimalOf } from "../formats/values.ts";

/** What PostgreSQL's connector sends for a large value that an update left unchanged. */
const UNAVAILABLE = "__debezium_unavailable_value";
const FULL_ROWS = "Make the database log whole rows: in PostgreSQL, ALTER TABLE … REPLICA IDENTITY FULL.";
const DAY_MS = 86_400_000;

/** The part of a Kafka Connect schema that says how a value is encoded. */
interface FieldSchema {
  readonly field?: string;
  readonly name?: string;
  readonly parameters?: { readonly scale?: string };
  readonly fields?: readonly FieldSchema[];
  readonly items?: FieldSchema;
}

interface DebeziumOptions {
  readonly decode: Decoder;
  /** Whether an update must say what it replaced, as it must for windows. */
  readonly needsBefore: boolean;
}

/** Decodes a Debezium change event into a row with the columns `before` and `after`, either of which may be null, and `id`. */
export function createDebeziumDecoder({ decode, needsBefore }: DebeziumOptions): Decoder {
  return (value, record, deadline) => {
    const event = decode(value, record, deadline);
    const hasKey = needsBefore && record.key !== null;
    return event instanceof Promise
      ? event.then((row) => changeOf(row, needsBefore, hasKey))
      : changeOf(event, needsBefore, hasKey);
  };
}

function changeOf(event: Row, needsBefore: boolean, hasKey: boolean): Row {
  const wrapped = Object.hasOwn(event, "payload") && !Object.hasOwn(event, "op");
  const change = wrapped ? event.payload : event;
  // A tombstone that has been wrapped, or a message that is no row change.
  if (change === null || (isFields(change) && change.op === "m")) return { before: null, after: null };
  if (!isFields(change) || typeof change.op !== "string") {
    throw new DecodeError(
      'The record is no Debezium change: it has no "op". Send the whole event, not an unwrapped row.',
    );
  }
  const { op } = change;
  if (op === "t")
    throw new DecodeError("The table was truncated, which names no rows to take out. Rename the job to start afresh.");
  if (!["c", "r", "u", "d"].includes(op)) throw new DecodeError(`Debezium's op must be c, r, u or d, got ${show(op)}.`);

  const id = needsBefore ? idOfChange(change, hasKey) : undefined;
  const schema = wrapped && isFields(event.schema) ? (event.schema as FieldSchema) : undefined;
  const side = (name: "before" | "after", required: boolean) => {
    const row = change[name];
    if (isFields(row)) return decodeValue(row, fieldOf(schema, name), name);
    if (required)
      throw new DecodeError(`The change (op ${op}) has no "${name}" row.${name === "before" ? ` ${FULL_ROWS}` : ""}`);
    return null;
  };
  const before = op === "u" || op === "d" ? side("before", op === "d" || needsBefore) : null;
  const after = op === "d" ? null : (side("after", true) as Row);
  for (const [name] of Object.entries(after ?? {}).filter(([, value]) => value === UNAVAILABLE)) {
    const unchanged = isFields(before) ? before[name] : undefined;
    if (unchanged == null || unchanged === UNAVAILABLE)
      throw new DecodeError(`The change lacks the value of ${show(name)}. ${FULL_ROWS}`);
    (after as Row)[name] = unchanged;
  }
  return { before, after, id };
}

/** The fields of `source` that place a change in the log of PostgreSQL, MySQL, SQL Server or Db2, and Oracle. */
const POSITIONS = [["lsn"], ["file", "pos", "row"], ["change_lsn", "commit_lsn"], ["scn", "rs_id", "ssn"]];

/**
 * Text that is the same when Debezium sends a change again, as it does after a crash, and that differs for any other
 * change. A snapshot's row has no lasting position. A table with no key may hold equal rows, and PostgreSQL can insert
 * many at one position, so those have no id.
 */
function idOfChange({ op, source, before, after }: Row, hasKey: boolean): string | undefined {
  if (!isFields(source) || (!hasKey && (op === "c" || op === "r"))) return undefined;
  const position = POSITIONS.find((names) => names.every((name) => source[name] != null));
  if (!position) return undefined;
  const place = op === "r" ? [] : [...position, "event_serial_no"].map((name) => source[name]);
  const fields = [source.db, source.schema, source.table, place, op, before, after];
  return JSON.stringify(fields, (_, value) => (typeof value === "bigint" ? `${value}` : value));
}

const fieldOf = (schema: FieldSchema | undefined, name: string) =>
  Array.isArray(schema?.fields) ? (schema.fields as FieldSchema[]).find((one) => one?.field === name) : undefined;

/** Turns the decimals and times that Connect's JSON encodes into numbers and times. */
function decodeValue(value: unknown, schema: FieldSchema | undefined, column: string): unknown {
  if (!schema || value === null) return value;
  const time = (ticksPerMs: number) => {
    const ticks = integerOf(value);
    if (ticks !== undefined && ticks !== Infinity) return dateOf(ticks, ticksPerMs);
    throw new DecodeError(`The time ${show(column)} is no integer: ${show(value)}.`);
  };
  switch (schema.name) {
    case "org.apache.kafka.connect.data.Decimal":
      // With decimal.format=NUMERIC it is a number already.
      return typeof value === "string" ? decimal(value, Number(schema.parameters?.scale ?? 0), column) : value;
    case "io.debezium.data.VariableScaleDecimal":
      return isFields(value) ? decimal(String(value.value), Number(value.scale), column) : value;
    case "io.debezium.time.Date":
    case "org.apache.kafka.connect.data.Date":
      return typeof value === "number" ? new Date(value * DAY_MS) : value;
    case "io.debezium.time.Timestamp":
    case "org.apache.kafka.connect.data.Timestamp":
      return time(1);
    case "io.debezium.time.MicroTimestamp":
      return time(1e3);
    case "io.debezium.time.NanoTimestamp":
      return time(1e6);
    default:
      if (Array.isArray(value)) return value.map((element) => decodeValue(element, schema.items, column));
      if (!schema.fields || !isFields(value)) return value;
      return Object.fromEntries(
        Object.entries(value).map(([name, field]) => [name, decodeValue(field, fieldOf(schema, name), name)]),
      );
  }
}

function decimal(base64: string, scale: number, column: string): unknown {
  const bytes = Buffer.from(base64, "base64");
  if (bytes.toString("base64") === base64 && Number.isInteger(scale)) return decimalOf(bytes, scale);
  throw new DecodeError(`The decimal ${show(column)} is not base64 with a whole scale: ${show(base64)}.`);
}

/** Runs the job's query or function on both sides of a change. The rows of `before` come first, marked as retracted. */
export function createChangeTransform({
  transform = (row) => [row],
}: {
  readonly transform?: RowTransform;
}): RowTransform {
  return ({ before, after, id }, context) => {
    const rowsOf = (side: string, row: unknown) => {
      const rows = row ? transform(row as Row, context) : [];
      return id === undefined ? rows : rows.map((one) => ({ ...one, [CHANGE_ID]: side + id }));
    };
    return [...rowsOf("before", before).map(asRetracted), ...rowsOf("after", after)];
  };
}
