// A source of payments whose keys cross its partitions, and the features that they should give.

import { MINUTE } from "../../stages/windows/rig.ts";
import { isBad, PARTITIONS, triggerRecord } from "../source.ts";

const CARDS = 10;
const SHOPS = 2;
const HOP = 5 * MINUTE;
const FEATURES = ["ever", "total", "recent", "distinct"];

const keySet = (entity) => ({
  entity,
  keys: [entity],
  timeColumn: "ts",
  dedupe: { column: "txn", within: "1h" },
  aggregations: [
    { column: "txn", operation: "count", as: "ever" },
    { column: "amount", operation: "sum", windows: ["30d"], as: "total" },
    { column: "txn", operation: "count", windows: ["10m"], as: "recent" },
    // Its total is large enough for an item of its own.
    { column: "txn", operation: "unique_count", windows: ["1h"], as: "distinct" },
  ],
});

export const WINDOWS = [keySet("card"), keySet("shop")];

export const MAPPING = {
  data: [
    {
      "base-path": [
        {
          "data-paths": ["card", "shop"].flatMap((entity) =>
            FEATURES.map((label) => ({
              ...{ "entity-label": entity, "feature-group-label": "risk", "feature-label": label },
              ...{ "data-type": "DataTypeInt32", "default-value": "0" },
            })),
          ),
        },
      ],
    },
  ],
  keys: { card: ["card"], shop: ["shop"] },
};

/** A payment is made when it is first asked for, up to 12 minutes before `now()`. */
export function createPayments(now) {
  const payments = [];

  function paymentOf(n) {
    // One event in 13 is a producer's repeat, on another partition.
    if (n % 13 === 12 && !isBad(n) && !isBad(n - PARTITIONS - 1)) return paymentOf(n - PARTITIONS - 1);
    payments[n] ??= {
      txn: `payment-${n}`,
      card: `c${(n * n + (n >> 3)) % CARDS}`,
      shop: `s${(n >> 2) % SHOPS}`,
      amount: isBad(n) ? "many" : 1 + (n % 97),
      ts: now() - 1 - ((n * 7919) % (12 * MINUTE)),
    };
    return payments[n];
  }

  return {
    recordOf: (n) => ({
      ...triggerRecord(n),
      value: Buffer.from(JSON.stringify({ ...paymentOf(n), n })).toString("base64"),
    }),

    /** By Kafka key, the features at `now()` of the events with these numbers. */
    expected(numbers) {
      const covers = (minutes, ts) => Number(ts >= Math.floor((now() - minutes * MINUTE) / HOP) * HOP);
      const byKey = new Map();
      for (const { card, shop, amount, ts } of new Set(numbers.filter((n) => !isBad(n)).map(paymentOf))) {
        for (const key of [`card:${card}`, `shop:${shop}`]) {
          const { ever = 0, total = 0, recent = 0, distinct = 0 } = byKey.get(key) ?? {};
          byKey.set(key, {
            ever: ever + 1,
            total: total + amount,
            recent: recent + covers(10, ts),
            distinct: distinct + covers(60, ts),
          });
        }
      }
      return byKey;
    },
  };
}
