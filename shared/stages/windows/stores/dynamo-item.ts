import { deflateSync, inflateSync } from "node:zlib";
import type { AttributeValue } from "@aws-sdk/client-dynamodb";
import { WINDOW_TABLE } from "../settings.ts";
import type { ItemId, NewItem, StoredItem } from "./store.ts";

/**
 * A write is billed for each KB of its item, and one more KB costs hundreds of times what compressing it does. A
 * smaller value than this leaves room in one KB for the item's keys.
 */
const MIN_COMPRESSED_BYTES = 850;

const { partitionKey, sortKey, timeToLiveAttribute, dueIndex } = WINDOW_TABLE;

export type Attributes = Record<string, AttributeValue>;

export function keyAttributes({ key, sort }: ItemId): Attributes {
  return { [partitionKey.name]: { S: key }, [sortKey.name]: { S: sort } };
}

/** `v` is the value and `n` the version. An item with `z` has its value compressed by zlib. */
export function attributesOf(item: NewItem): Attributes {
  const { value, version, expiresAt, due } = item;
  const compressed = value.length < MIN_COMPRESSED_BYTES ? value : deflateSync(value);
  return {
    ...keyAttributes(item),
    ...(compressed.length < value.length ? { v: { B: compressed }, z: { BOOL: true } } : { v: { B: value } }),
    n: { N: String(version) },
    ...(expiresAt !== undefined && { [timeToLiveAttribute]: { N: String(Math.ceil(expiresAt / 1000)) } }),
    ...(due && { [dueIndex.partitionKey.name]: { S: due.shard }, [dueIndex.sortKey.name]: { N: String(due.at) } }),
  };
}

export function itemOf(attributes: Attributes): StoredItem {
  const stored = attributes.v?.B as Uint8Array;
  return {
    key: attributes[partitionKey.name]?.S as string,
    sort: attributes[sortKey.name]?.S as string,
    value: attributes.z ? inflated(stored) : stored,
    version: Number(attributes.n?.N),
  };
}

/** A damaged value is given as empty, which no reader takes. Throwing here would hold up the other keys of the call. */
function inflated(stored: Uint8Array): Uint8Array {
  try {
    return inflateSync(stored);
  } catch {
    return new Uint8Array();
  }
}
