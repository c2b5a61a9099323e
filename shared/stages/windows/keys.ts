import { UsageError } from "../../base/errors.ts";
import { show } from "../../base/values.ts";
import { EntityKeys } from "../../core/entity-keys.ts";
import { reject } from "../../core/rejection.ts";
import type { Rejected } from "../../core/result.ts";
import type { Row } from "../../core/rows.ts";

const MAX_KEY_BYTES = 1024;

/** Gives a row's key: its key columns as a JSON object, in order of name. So two key sets never share a key. */
export type KeyReader = (row: Row) => string | Rejected;

export const createKeyReader = (owner: string, names: readonly string[]) => keyReaderOf(new EntityKeys(owner, names));

export function keyReaderOf(keys: EntityKeys): KeyReader {
  const labels = keys.names.map((name, index) => `${index === 0 ? "{" : ","}${JSON.stringify(name)}:`);
  return (row) => {
    const values = keys.read(row);
    if ("status" in values) return values;
    let key = "";
    for (let index = 0; index < values.length; index++) key += labels[index] + JSON.stringify(values[index]);
    key += "}";
    if (3 * key.length <= MAX_KEY_BYTES || Buffer.byteLength(key) <= MAX_KEY_BYTES) return key;
    return reject("too-large", `The keys take more than ${MAX_KEY_BYTES} bytes. Shorten or hash them.`, keys.entity);
  };
}

/** A key that a caller asks for. Throws a UsageError unless it has just these columns. */
export function givenKey(owner: string, names: readonly string[], fields: Row): string {
  const extra = Object.keys(fields).find((field) => !names.includes(field));
  if (extra !== undefined || names.length === 0) {
    const fault = extra === undefined ? "A key has no columns." : `${owner} has no key ${show(extra)}.`;
    throw new UsageError("window-key", `${fault} Give ${names.join(", ") || "the entity's keys"}.`);
  }
  const key = createKeyReader(owner, names)(fields);
  if (typeof key !== "string") throw new UsageError("window-key", key.detail);
  return key;
}

/**
 * The key of each key set whose columns a caller gives, or undefined for the other sets. A set with no columns of its
 * own takes those given. Throws a UsageError if a given column completes no set's key.
 */
export function givenKeys(owner: string, sets: readonly (readonly string[] | undefined)[], fields: Row) {
  if (sets.length === 1) return [givenKey(owner, sets[0] ?? Object.keys(fields), fields)];
  const whole = sets.map((names = []) => (names.every((name) => Object.hasOwn(fields, name)) ? names : undefined));
  const unused = Object.keys(fields).find((field) => !whole.some((names) => names?.includes(field)));
  if (unused !== undefined || !whole.some(Boolean)) {
    const fault = unused === undefined ? "A key has no columns." : `${show(unused)} completes no key of ${owner}.`;
    throw new UsageError("window-key", `${fault} Give ${sets.map((names) => names?.join(" and ")).join(", or ")}.`);
  }
  const pick = (names: readonly string[]) => Object.fromEntries(names.map((name) => [name, fields[name]]));
  return whole.map((names) => names && givenKey(owner, names, pick(names)));
}

export const keysOf = (key: string): Record<string, string> => JSON.parse(key);

/** Names a key set by its columns, whatever their order. */
export const keySetName = (names: readonly string[]) => JSON.stringify([...new Set(names)].sort());

export const hasColumns = (key: string, names: readonly string[]) =>
  keySetName(Object.keys(keysOf(key))) === keySetName(names);
