import { ByteWriter, fieldSize } from "../../../base/byte-writer.ts";
import { shortLived } from "../../../base/short-lived.ts";
import type { PackedOutputs } from "../../../core/packed-outputs.ts";
import type { SourceRecord } from "../../../core/records.ts";
import type { Converted, ConverterOptions } from "../../../core/result.ts";
import type { QueryKeys } from "./query-keys.ts";

const SLAB_SIZE = 64 * 1024;
/** A varint reserves its longest form, which must not make a slab grow. */
const VARINT_ROOM = 10;
const COLON = 0x3a;

const Query = shortLived<Converted, [string, Uint8Array]>(function (key, value) {
  this.status = "ok";
  this.key = key;
  this.value = value;
});

/** One group's part of a Query. Each `write` appends exactly as many bytes as its `size` said. */
export interface EncodedGroup {
  schemaSize(): number;
  /** The body of a `FeatureGroupSchema`. */
  writeSchema(out: ByteWriter): void;
  valuesSize(): number;
  /** The body of a `Values`. */
  writeValues(out: ByteWriter): void;
}

/**
 * Encodes Queries of one row. It stands in for protobufjs because labels and defaults can then be encoded once for
 * each mapping, not for each event. The results of `write` are views into slabs that are never reused, so they stay valid.
 */
export class QueryWriter {
  private slab = new ByteWriter(0);
  private readonly labelAsKey: boolean;

  constructor(options: ConverterOptions = {}) {
    this.labelAsKey = options.key === "entity-label";
  }

  /** `keyValues` are in the order of `keys.names`. */
  write(keys: QueryKeys, keyValues: readonly string[], groups: readonly EncodedGroup[]): Converted {
    keys.values.clear();
    for (let index = 0; index < keyValues.length; index++) keys.values.setText(index, keyValues[index] as string);
    let room = keys.schema.length + fieldSize(rowSize(keys, groups)) + VARINT_ROOM;
    for (const group of groups) room += fieldSize(group.schemaSize());
    if (this.slab.room < room) this.slab = new ByteWriter(Math.max(SLAB_SIZE, room));

    const out = this.slab;
    const start = out.length;
    writeQuery(out, keys, groups);
    return new Query(this.kafkaKey(keys.entity, keyValues), out.bytes.subarray(start, out.length));
  }

  /** Appends the key and the value that `write` would give for `keys.values`. */
  pack(keys: QueryKeys, groups: readonly EncodedGroup[], source: SourceRecord, packed: PackedOutputs): void {
    const out = packed.data;
    out.copy(keys.label);
    if (!this.labelAsKey) {
      out.byte(COLON);
      keys.values.writeJoined(out);
    }
    const valueStart = out.length;
    writeQuery(out, keys, groups);
    packed.accept(source, valueStart);
  }

  private kafkaKey(entity: string, keyValues: readonly string[]): string {
    if (this.labelAsKey) return entity;
    return `${entity}:${keyValues.length === 1 ? keyValues[0] : keyValues.join("|")}`;
  }
}

function rowSize(keys: QueryKeys, groups: readonly EncodedGroup[]): number {
  let size = keys.values.fieldsSize();
  for (const group of groups) size += fieldSize(fieldSize(group.valuesSize()));
  return size;
}

function writeQuery(out: ByteWriter, keys: QueryKeys, groups: readonly EncodedGroup[]): void {
  out.copy(keys.schema);
  for (const group of groups) {
    out.header(3, group.schemaSize());
    group.writeSchema(out);
  }
  out.header(4, rowSize(keys, groups));
  keys.values.writeFields(out);
  for (const group of groups) {
    const size = group.valuesSize();
    out.header(2, fieldSize(size));
    out.header(1, size);
    group.writeValues(out);
  }
}
