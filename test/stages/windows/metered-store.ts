import { createMemoryStore } from "../../../shared/index.ts";
import { attributesOf } from "../../../shared/stages/windows/stores/dynamo-item.ts";

/** An item's size is that of its attributes' names and values. A number takes a byte for two digits, and one more. */
function measure(item) {
  const sizeOfValue = ({ S, B, N }) => (S ? Buffer.byteLength(S) : B ? B.length : N ? 1 + Math.ceil(N.length / 2) : 1);
  return Object.entries(attributesOf(item)).reduce((sum, [name, value]) => sum + name.length + sizeOfValue(value), 0);
}

const units = (bytes, size) => Math.max(1, Math.ceil(bytes / size));

/**
 * A memory store that adds up in `bill` what DynamoDB would charge, by the rules in its developer guide:
 * - A write costs a unit for each KB of the larger of the old item and the new, even if its condition fails.
 * - An index entry costs a unit to add or to remove, and two to move.
 * - A consistent read costs a unit for each 4 KB of each item, found or not, or of a whole query.
 */
export function createMeteredStore() {
  const inner = createMemoryStore();
  const bill = { writes: 0, tableUnits: 0, indexUnits: 0, readUnits: 0 };
  const sizes = new WeakMap();
  function sizeOf(item) {
    if (item && !sizes.has(item)) sizes.set(item, measure(item));
    return sizes.get(item) ?? 0;
  }

  async function put(item, maxVersion) {
    const reading = inner.get([item]);
    const written = await inner.put(item, maxVersion);
    const [old] = await reading;
    bill.writes++;
    bill.tableUnits += units(Math.max(sizeOf(old), sizeOf(item)), 1024);
    const moved = old?.due?.at !== item.due?.at || old?.due?.shard !== item.due?.shard;
    if (written && moved) bill.indexUnits += Number(Boolean(old?.due)) + Number(Boolean(item.due));
    return written;
  }

  return {
    ...inner,
    bill,
    put,
    putAll: async (items) => void (await Promise.all(items.map((item) => put(item, Infinity)))),
    async get(ids) {
      const items = await inner.get(ids);
      for (const item of items) bill.readUnits += units(sizeOf(item), 4096);
      return items;
    },
    async range(...args) {
      const items = await inner.range(...args);
      const bytes = items.reduce((sum, item) => sum + sizeOf(item), 0);
      bill.readUnits += units(bytes, 4096);
      return items;
    },
  };
}
