import { CLOSE_OBJECT, COMMA, JsonError, type JsonReader, OPEN_OBJECT } from "../../../base/json/json-reader.ts";
import { LabelTable } from "../../../base/json/label-table.ts";
import { LayoutTrie, type TracedValue } from "../../../base/json/layout-trie.ts";
import { MAX_EVENT_BYTES } from "../../../base/limits.ts";
import type { PackedOutputs } from "../../../core/packed-outputs.ts";
import type { SourceRecord } from "../../../core/records.ts";
import type { Converted } from "../../../core/result.ts";
import { SNAKE_CASE } from "../encode/feature-event.ts";
import type { FeaturePlan } from "../encode/group-plan.ts";
import type { GroupValues } from "../encode/group-values.ts";
import type { EntityPlan, MappingPlan } from "../encode/mapping-plan.ts";
import type { QueryKeys } from "../encode/query-keys.ts";
import type { QueryWriter } from "../encode/query-writer.ts";
import { NameTracker } from "./name-tracker.ts";
import { scanFeature, scanKey } from "./scan-value.ts";

const MAX_LABELS = 16_384;
const MAX_FIELDS = 1024;
const MAX_FIELD_NAME_LENGTH = 256;

/** Both spellings of each field, to its camelCase name. */
const FIELDS: ReadonlyMap<string, string> = new Map(
  Object.entries(SNAKE_CASE).flatMap(([name, other]) => [[name, name] as const, [other, name] as const]),
);

interface ScannedEntity {
  readonly keys: QueryKeys;
  /** Each key's place in `keys.names`. */
  readonly keyNames: NameTracker<number>;
  readonly groups: LabelTable<ScannedGroup>;
}

interface ScannedGroup {
  readonly values: GroupValues;
  readonly target: Target;
  readonly features: NameTracker<FeaturePlan>;
}

/** What holds an event's keys and values once it is read. */
interface Target {
  readonly keys: QueryKeys;
  readonly groups: readonly [GroupValues];
}

/** A field that came before the entity or group that gives it meaning, and is read afterwards. */
interface EarlyField {
  readonly field: string;
  readonly start: number;
  readonly end: number;
}

/**
 * The fast path: from an event's bytes to its Query, with no object built for the event. It rejects nothing: whatever
 * it does not take goes to the general path, which alone defines the rules. It exists because `JSON.parse` followed by
 * `convertValue` measured twice the CPU, on 20 FP32 features and on an embedding of 256 alike.
 *
 * An event whose layout has been accepted before is matched by `layouts`, and only its values are read.
 */
export class EventScanner {
  private readonly reader: JsonReader;
  private readonly writer: QueryWriter;
  private readonly entities: LabelTable<ScannedEntity>;
  private readonly layouts = new LayoutTrie<Target>();
  /** The values read so far, if the event in hand is being traced for `layouts`. */
  private trace: TracedValue[] | undefined;
  private fields = fieldTracker();
  private entity: ScannedEntity | undefined;
  private group: ScannedGroup | undefined;

  constructor(plan: MappingPlan, reader: JsonReader, writer: QueryWriter) {
    this.reader = reader;
    this.writer = writer;
    this.entities = tableOf((label) => {
      const entity = plan.findEntity(label);
      return entity && scannedEntity(entity);
    });
  }

  scan(json: Uint8Array | string): Converted | undefined {
    const target = this.read(json);
    return target && this.writer.write(target.keys, target.keys.values.toStrings(), target.groups);
  }

  /** Like `scan`, but it appends the output to `packed`. Returns whether it took the event. */
  pack(json: Uint8Array, source: SourceRecord, packed: PackedOutputs): boolean {
    const target = this.read(json);
    if (target) this.writer.pack(target.keys, target.groups, source, packed);
    return target !== undefined;
  }

  private read(json: Uint8Array | string): Target | undefined {
    // A character takes at most three bytes.
    if (json.length > (typeof json === "string" ? MAX_EVENT_BYTES / 3 : MAX_EVENT_BYTES)) return undefined;
    try {
      this.reader.load(json);
      const start = this.reader.at;
      const target = this.layouts.match(this.reader) ?? this.readByNames(start);
      return target?.groups[0].lacking() === undefined ? target : undefined;
    } catch (error) {
      if (error instanceof JsonError) return undefined;
      throw error;
    }
  }

  private readByNames(start: number): Target | undefined {
    const { reader, layouts } = this;
    reader.at = start;
    this.trace = layouts.wantsTrace() ? [] : undefined;
    if (!this.scanFields()) return undefined;
    const { entity, group, trace } = this;
    if (entity === undefined || group === undefined || !group.features.listMatchesValues()) return undefined;
    if (entity.keyNames.given !== entity.keys.names.length || !entity.keyNames.listMatchesValues()) return undefined;
    if (trace) {
      const end = reader.input.bytes.lastIndexOf(CLOSE_OBJECT, reader.input.length - 1) + 1;
      layouts.offer(reader.input, start, end, trace, group.target);
    }
    return group.target;
  }

  private scanFields(): boolean {
    const { reader } = this;
    this.entity = undefined;
    this.group = undefined;
    // Fields that we ignore can have any name, and a flood of them must not shut out the ones to come.
    if (this.fields.isFull()) this.fields = fieldTracker();
    this.fields.startEvent();
    if (!reader.take(OPEN_OBJECT)) return false;
    let early: EarlyField[] | undefined;
    do {
      const field = this.fields.readName(reader);
      if (field === undefined) return false;
      if (this.canScan(field)) {
        if (!this.scanField(field)) return false;
      } else {
        // The text before this field's values does not say how to read them.
        this.trace = undefined;
        early ??= [];
        early.push({ field, start: reader.at, end: reader.skip() });
      }
    } while (reader.take(COMMA));
    return reader.take(CLOSE_OBJECT) && reader.atEnd() && (early === undefined || this.scanEarly(early));
  }

  private canScan(field: string): boolean {
    if (field === "featureValues" || field === "featureLabels") return this.group !== undefined;
    return this.entity !== undefined || (field !== "keys" && field !== "keysSchema" && field !== "featureGroupLabel");
  }

  private scanEarly(early: readonly EarlyField[]): boolean {
    const { reader } = this;
    const isGroup = ({ field }: EarlyField) => field === "featureGroupLabel";
    for (const { field, start, end } of [...early.filter(isGroup), ...early.filter((other) => !isGroup(other))]) {
      reader.at = start;
      if (!this.scanField(field)) return false;
      reader.peek();
      if (reader.at !== end) return false;
    }
    return true;
  }

  private scanField(field: string): boolean {
    const { reader, entity, group } = this;
    switch (field) {
      case "entityLabel":
        this.entity = this.entities.read(reader);
        this.entity?.keyNames.startEvent();
        return this.entity !== undefined;
      case "featureGroupLabel":
        this.group = entity?.groups.read(reader);
        this.group?.features.startEvent();
        return this.group !== undefined;
      case "keysSchema":
        return reader.takeNull() || (entity?.keyNames.readList(reader) ?? false);
      case "featureLabels":
        return reader.takeNull() || (group?.features.readList(reader) ?? false);
      case "keys":
        return entity !== undefined && this.scanKeys(entity);
      case "featureValues":
        return group !== undefined && this.scanFeatures(group);
      default:
        return this.scanIgnored();
    }
  }

  private scanKeys({ keys, keyNames }: ScannedEntity): boolean {
    const { reader } = this;
    keys.values.clear();
    if (!reader.take(OPEN_OBJECT)) return false;
    do {
      const index = keyNames.readName(reader);
      const start = reader.at;
      if (index === undefined || !scanKey(reader, keys, index)) return false;
      this.trace?.push({ start, end: reader.at, read: keyReader(reader, keys, index, keyNames.given === 1) });
    } while (reader.take(COMMA));
    return reader.take(CLOSE_OBJECT);
  }

  private scanFeatures({ values, features }: ScannedGroup): boolean {
    const { reader } = this;
    values.clear();
    if (!reader.take(OPEN_OBJECT)) return false;
    do {
      const feature = features.readName(reader);
      const start = reader.at;
      if (feature === undefined || !scanFeature(reader, values, feature)) return false;
      this.trace?.push({ start, end: reader.at, read: featureReader(reader, values, feature, features.given === 1) });
    } while (reader.take(COMMA));
    return reader.take(CLOSE_OBJECT);
  }

  private scanIgnored(): boolean {
    const { reader } = this;
    const start = reader.at;
    skipValue(reader);
    this.trace?.push({ start, end: reader.at, read: ignoredReader(reader) });
    return true;
  }
}

const keyReader = (reader: JsonReader, keys: QueryKeys, index: number, isFirst: boolean) => () => {
  if (isFirst) keys.values.clear();
  return scanKey(reader, keys, index);
};

const featureReader = (reader: JsonReader, values: GroupValues, feature: FeaturePlan, isFirst: boolean) => () => {
  if (isFirst) values.clear();
  return scanFeature(reader, values, feature);
};

const ignoredReader = (reader: JsonReader) => () => skipValue(reader);

/** Moves past a field's value, and throws unless it is valid JSON. */
function skipValue(reader: JsonReader): true {
  reader.value(1);
  return true;
}

function fieldTracker(): NameTracker<string> {
  return new NameTracker(MAX_FIELDS, (name) =>
    name.length > MAX_FIELD_NAME_LENGTH ? undefined : (FIELDS.get(name) ?? name),
  );
}

function scannedEntity(entity: EntityPlan): ScannedEntity {
  const { names } = entity.keys;
  return {
    keys: entity.keys,
    keyNames: new NameTracker(names.length, (name) => (names.includes(name) ? names.indexOf(name) : undefined)),
    groups: tableOf((label) => {
      const values = entity.findGroup(label);
      if (values === undefined || "status" in values) return undefined;
      const { byLabel } = values.plan;
      const target = { keys: entity.keys, groups: [values] } as const;
      return { values, target, features: new NameTracker(byLabel.size, (name) => byLabel.get(name)) };
    }),
  };
}

/** A table that builds each label's value once, however the label is spelled. */
function tableOf<T>(build: (label: string) => T | undefined): LabelTable<T> {
  const built = new Map<string, T>();
  return new LabelTable(MAX_LABELS, (label) => {
    const value = label === "" ? undefined : (built.get(label) ?? build(label));
    if (value !== undefined) built.set(label, value);
    return value;
  });
}
