import { ByteWriter } from "../../../base/byte-writer.ts";
import { didYouMean } from "../../../base/text/nearest.ts";
import { show } from "../../../base/values.ts";
import { EntityKeys } from "../../../core/entity-keys.ts";
import type { Rejected } from "../../../core/result.ts";
import { KeyValues } from "./key-values.ts";

/** An entity's keys, with their part of a Query. */
export class QueryKeys extends EntityKeys {
  /** A Query's `entity_label` and `keys_schema`, encoded. */
  readonly schema = new ByteWriter();
  /** The entity's label, with which a Kafka key starts. */
  readonly label = new ByteWriter();
  /** Those of the row in hand. */
  readonly values = new KeyValues(this.names.length);

  constructor(entity: string, names: readonly string[]) {
    super(entity, names);
    this.label.utf8(entity);
    this.schema.text(1, entity);
    for (const name of this.names) this.schema.text(2, name);
  }

  /** The store joins a composite key's values with "|" and does not escape it, so two entities would share a row. */
  isAmbiguous(value: string): boolean {
    return this.names.length > 1 && value.includes("|");
  }

  override read(source: Readonly<Record<string, unknown>>): string[] | Rejected {
    const values = super.read(source);
    const at = "status" in values ? -1 : values.findIndex((value) => this.isAmbiguous(value));
    if (at < 0) return values;
    return this.mismatch(
      `has "|" in its key ${show(this.names[at])}. The store joins a composite key's values with "|", so it could not tell this entity from another. Replace that character.`,
    );
  }

  /** Like `read`, for a FeatureEvent, whose `keys` and `keysSchema` must name the entity's keys and no others. */
  readExactly(keys: Readonly<Record<string, unknown>>, keysSchema: readonly string[] = []): string[] | Rejected {
    const known = new Set(this.names);
    const extra = Object.keys(keys).find((name) => !known.has(name)) ?? keysSchema.find((name) => !known.has(name));
    if (extra !== undefined && known.size > 0) {
      const hint = didYouMean(extra, known);
      return this.mismatch(`has no key ${show(extra)}. Its keys are ${this.names.join(", ")}.${hint}`);
    }
    if (keysSchema.length > 0 && new Set(keysSchema).size < known.size) {
      return this.mismatch(`has the keys ${this.names.join(", ")}, but keysSchema lists only some. List them all.`);
    }
    return this.read(keys);
  }
}
