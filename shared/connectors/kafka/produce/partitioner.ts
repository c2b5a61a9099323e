import type { OutputRecord } from "../../../core/records.ts";

const M = 0x5bd1e995;

/** Kafka's murmur2 of the bytes from `start` up to `end`, signed. */
export function murmur2(bytes: Uint8Array, start = 0, end = bytes.length): number {
  let hash = 0x9747b28c ^ (end - start);
  let at = start;
  for (; at + 4 <= end; at += 4) {
    const low = (bytes[at] as number) | ((bytes[at + 1] as number) << 8);
    const word = Math.imul(low | ((bytes[at + 2] as number) << 16) | ((bytes[at + 3] as number) << 24), M);
    hash = Math.imul(hash, M) ^ Math.imul(word ^ (word >>> 24), M);
  }
  if (at < end) {
    for (let shift = 0; at < end; shift += 8) hash ^= (bytes[at++] as number) << shift;
    hash = Math.imul(hash, M);
  }
  hash = Math.imul(hash ^ (hash >>> 13), M);
  return hash ^ (hash >>> 15);
}

/** The partition that Kafka's Java client gives this key. Text counts as UTF-8. */
export function partitionForKey(key: Uint8Array | string, partitions: number): number {
  return partitionForHash(murmur2(typeof key === "string" ? Buffer.from(key) : key), partitions);
}

export function partitionForHash(hash: number, partitions: number): number {
  return (hash & 0x7fffffff) % partitions;
}

/** With no key, a record follows its source partition, which keeps its order, or else a hash of its value. */
export function partitionWithoutKey({ source, value }: OutputRecord, partitions: number): number {
  if (source) return (source.partition >>> 0) % partitions;
  return value ? partitionForKey(value, partitions) : 0;
}
