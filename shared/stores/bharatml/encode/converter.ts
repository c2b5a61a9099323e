import { createExactReader } from "../../../base/json/parse-json.ts";
import { own } from "../../../base/values.ts";
import type { EncoderFactory, EventEncoder } from "../../../core/encoder.ts";
import type { Mapping } from "../../../core/mapping.ts";
import type { Conversion, Converter, ConverterOptions } from "../../../core/result.ts";
import { EventScanner } from "../scan/event-scanner.ts";
import { convertJson, readFeatureEvent } from "./feature-event.ts";
import { MappingPlan } from "./mapping-plan.ts";
import { QueryWriter } from "./query-writer.ts";

/**
 * Validates FeatureEvents against a mapping and encodes them. Keep one for as long as the mapping stays the same.
 *
 * @example
 * const result = createConverter(mapping).convert(event);
 * if (result.status === "rejected") console.error(result.reason, result.detail);
 */
export function createConverter(mapping: Mapping, options: ConverterOptions = {}): Converter {
  const { event, row } = compileEncoder(mapping, options);
  return { convert: event, convertValue: row };
}

export function createEventEncoder(options: ConverterOptions): EncoderFactory<EventEncoder> {
  return (mapping) => compileEncoder(mapping, options);
}

function compileEncoder(mapping: Mapping, options: ConverterOptions) {
  const plan = new MappingPlan(mapping, options);
  const writer = new QueryWriter(options);
  const reader = createExactReader();
  const scanner = new EventScanner(plan, reader, writer);

  function convertValue(value: unknown): Conversion {
    const event = readFeatureEvent(value);
    if ("status" in event) return event;
    const entity = plan.entity(event.entityLabel);
    if ("status" in entity) return entity;
    const keyValues = entity.keys.readExactly(event.keys, event.keysSchema);
    if ("status" in keyValues) return keyValues;
    const group = entity.group(event.featureGroupLabel);
    if ("status" in group) return group;

    group.clear();
    for (const label of event.featureLabels) {
      const feature = group.plan.byLabel.get(label);
      if (feature === undefined) return group.unknownFeature(label);
      const rejected = group.set(feature, own(event.featureValues, label));
      if (rejected !== undefined) return rejected;
    }
    return group.lacking() ?? writer.write(entity.keys, keyValues, [group]);
  }

  return {
    row: convertValue,
    event: (json: Uint8Array | string) => scanner.scan(json) ?? convertJson(reader, json, convertValue),
    pack(json, source, packed) {
      if (scanner.pack(json, source, packed)) return undefined;
      const result = convertJson(reader, json, convertValue);
      return result.status === "ok" ? void packed.add(source, result) : result;
    },
  } satisfies EventEncoder;
}
