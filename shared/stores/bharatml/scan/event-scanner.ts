import { CLOSE_OBJECT, COMMA, JsonError, type JsonReader, OPEN_OBJECT } from "../../../base/json/json-reader.ts";
import { LabelTable } from "../../../base/json/label-table.ts";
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
  readonly features: NameTracker<FeaturePlan>;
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
 */
export class EventScanner {
  private readonly reader: JsonReader;
  private readonly writer: QueryWriter;
  private readonly entities: LabelTable<ScannedEntity>;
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
    if (!this.read(json)) return undefined;
    const { keys } = this.entity as ScannedEntity;
    return this.writer.write(keys, keys.values.toStrings(), [(this.group as ScannedGroup).values]);
  }

  /** Like `scan`, but it appends the output to `packed`. Returns whether it took the event. */
  pack(json: Uint8Array, source: SourceRecord, packed: PackedOutputs): boolean {
    if (!this.read(json)) return false;
    this.writer.pack((this.entity as ScannedEntity).keys, [(this.group as ScannedGroup).values], source, packed);
    return true;
  }

  /** If it returns true, `entity` and `group` are the event's, and hold its keys and values. */
  private read(json: Uint8Array | string): boolean {
    // A character takes at most three bytes.
    if (json.length > (typeof json === "string" ? MAX_EVENT_BYTES / 3 : MAX_EVENT_BYTES)) return false;
    try {
      this.reader.load(json);
      if (!this.scanFields()) return false;
    } catch (error) {
      if (error instanceof JsonError) return false;
      throw error;
    }
    const { entity, group } = this;
    if (entity === undefined || group === undefined || !group.features.listMatchesValues()) return false;
    if (entity.keyNames.given !== entity.keys.names.length || !entity.keyNames.listMatchesValues()) return false;
    return group.values.lacking() === undefined;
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
        reader.value(1);
        return true;
    }
  }

  private scanKeys({ keys, keyNames }: ScannedEntity): boolean {
    const { reader } = this;
    keys.values.clear();
    if (!reader.take(OPEN_OBJECT)) return false;
    do {
      const index = keyNames.readName(reader);
      if (index === undefined || !scanKey(reader, keys, index)) return false;
    } while (reader.take(COMMA));
    return reader.take(CLOSE_OBJECT);
  }

  private scanFeatures({ values, features }: ScannedGroup): boolean {
    const { reader } = this;
    values.clear();
    if (!reader.take(OPEN_OBJECT)) return false;
    do {
      const feature = features.readName(reader);
      if (feature === undefined || !scanFeature(reader, values, feature)) return false;
    } while (reader.take(COMMA));
    return reader.take(CLOSE_OBJECT);
  }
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
      return { values, features: new NameTracker(byLabel.size, (name) => byLabel.get(name)) };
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
