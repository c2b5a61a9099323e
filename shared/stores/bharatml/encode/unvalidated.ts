import { ByteWriter } from "../../../base/byte-writer.ts";
import { integerOf, NumberText } from "../../../base/json/exact-number.ts";
import { createExactReader } from "../../../base/json/parse-json.ts";
import { isList, own, show } from "../../../base/values.ts";
import type { EncoderFactory, EventEncoder } from "../../../core/encoder.ts";
import { reject } from "../../../core/rejection.ts";
import type { Conversion, Converter, ConverterOptions, Reason } from "../../../core/result.ts";
import { VALUES_FIELDS, type WireField } from "./data-types.ts";
import { convertJson, readFeatureEvent } from "./feature-event.ts";
import { QueryKeys } from "./query-keys.ts";
import { type EncodedGroup, QueryWriter } from "./query-writer.ts";

/** Events can name any entity and keys, so the cache of them is bounded. */
const MAX_KNOWN_KEYS = 256;
const MAX_KEYS_ID_LENGTH = 1024;

/**
 * Converts with no mapping. As in the Java SDK, each value's own type picks its wire field and a list is flattened,
 * so the store can use the result for only 7 of its 30 types. No default is filled in and no label is checked.
 *
 * @example
 * const result = createUnvalidatedConverter().convert(event);
 */
export function createUnvalidatedConverter(options: ConverterOptions = {}): Converter {
  const writer = new QueryWriter(options);
  const reader = createExactReader();
  const group = new InferredGroup();
  const knownKeys = new Map<string, QueryKeys>();

  function keysOf(entity: string, names: readonly string[]): QueryKeys {
    const id = JSON.stringify([entity, names]);
    if (id.length > MAX_KEYS_ID_LENGTH) return new QueryKeys(entity, names);
    if (knownKeys.size >= MAX_KNOWN_KEYS) knownKeys.clear();
    if (!knownKeys.has(id)) knownKeys.set(id, new QueryKeys(entity, names));
    return knownKeys.get(id) as QueryKeys;
  }

  function convertValue(value: unknown): Conversion {
    const event = readFeatureEvent(value);
    if ("status" in event) return event;
    const { entityLabel, keysSchema, featureGroupLabel, featureLabels } = event;
    const names = keysSchema?.length ? keysSchema : Object.keys(event.keys);
    if (names.length === 0)
      return reject("key-mismatch", "The event has no keys. Send the entity's keys.", entityLabel);
    if (![...names, ...featureLabels].every((name) => name.isWellFormed())) {
      return reject("malformed", "A label has half of a surrogate pair. Send whole characters.", entityLabel);
    }
    const keys = keysOf(entityLabel, names);
    const keyValues = keys.readExactly(event.keys);
    if ("status" in keyValues) return keyValues;

    const path = `${entityLabel}/${featureGroupLabel}`;
    group.start(featureGroupLabel);
    for (const label of featureLabels) {
      const given = own(event.featureValues, label);
      // The Java SDK keeps the label of a null, which pairs each later value with the wrong label.
      if (given === null || given === undefined || Number.isNaN(given)) continue;
      const reason = group.add(label, given);
      if (reason === undefined) continue;
      const remedy =
        "Send a finite number, an Int64, whole text, a boolean or a list of one such kind, or use a mapping.";
      return reject(
        reason,
        `${path}/${label} has no type that can be inferred, got ${show(given)}. ${remedy}`,
        `${path}/${label}`,
      );
    }
    if (group.isEmpty())
      return reject("malformed", `${path} has only nulls, and without a mapping there are no defaults.`, path);
    return writer.write(keys, keyValues, [group]);
  }

  return { convert: (event) => convertJson(reader, event, convertValue), convertValue };
}

class InferredGroup implements EncodedGroup {
  private readonly schema = new ByteWriter();
  private readonly fields = {
    fp64_values: new ByteWriter(),
    int32_values: new ByteWriter(),
    int64_values: new ByteWriter(),
    string_values: new ByteWriter(),
    bool_values: new ByteWriter(),
  };
  private readonly values = new ByteWriter();

  start(label: string): void {
    this.schema.length = 0;
    for (const field of Object.values(this.fields)) field.length = 0;
    this.values.length = 0;
    this.schema.text(1, label);
  }

  isEmpty(): boolean {
    return Object.values(this.fields).every((field) => field.length === 0);
  }

  /** Returns the reason if the value cannot be sent. */
  add(label: string, value: unknown): Reason | undefined {
    this.schema.text(2, label);
    if (!isList(value)) return isWrittenAsInteger(value) ? this.addInteger(value) : this.addElement(value);
    if (value.length === 0) return "length-mismatch";
    for (const element of Array.from(value)) {
      const reason = kindOf(element) === kindOf(value[0]) ? this.addElement(element) : "type-mismatch";
      if (reason !== undefined) return reason;
    }
    return undefined;
  }

  schemaSize(): number {
    return this.schema.length;
  }

  writeSchema(out: ByteWriter): void {
    out.copy(this.schema);
  }

  valuesSize(): number {
    return this.encodedValues().length;
  }

  writeValues(out: ByteWriter): void {
    out.copy(this.encodedValues());
  }

  private encodedValues(): ByteWriter {
    if (this.values.length > 0) return this.values;
    for (const [name, field] of Object.entries(this.fields)) {
      if (field.length > 0 && name !== "string_values")
        this.values.header(VALUES_FIELDS[name as WireField], field.length);
      this.values.copy(field);
    }
    return this.values;
  }

  private addInteger(value: unknown): Reason | undefined {
    const integer = integerOf(value);
    if (integer === undefined || integer < -(2n ** 63n) || integer >= 2n ** 63n) return "out-of-range";
    this.fields[integer >= -(2 ** 31) && integer < 2 ** 31 ? "int32_values" : "int64_values"].integer(integer);
    return undefined;
  }

  private addElement(value: unknown): Reason | undefined {
    if (typeof value === "string") {
      if (!value.isWellFormed()) return "malformed";
      this.fields.string_values.text(VALUES_FIELDS.string_values, value);
    } else if (typeof value === "boolean") {
      this.fields.bool_values.varint(Number(value));
    } else {
      const float = kindOf(value) === "number" ? Number(value instanceof NumberText ? value.text : value) : Number.NaN;
      if (!Number.isFinite(float)) return Number.isNaN(float) ? "type-mismatch" : "out-of-range";
      this.fields.fp64_values.double(float);
    }
    return undefined;
  }
}

function kindOf(value: unknown): string {
  return typeof value === "bigint" || value instanceof NumberText ? "number" : typeof value;
}

/** Java's JSON readers make `3` an Integer and `3.0` a Double. */
function isWrittenAsInteger(value: unknown): boolean {
  if (value instanceof NumberText) return !/[.eE]/.test(value.text);
  return typeof value === "bigint" || Number.isSafeInteger(value);
}

/** For `validate: false`. It ignores the mapping. */
export function createUnvalidatedEncoder(options: ConverterOptions): EncoderFactory<EventEncoder> {
  const { convert, convertValue } = createUnvalidatedConverter(options);
  return () => ({ event: convert, row: convertValue });
}
