import { join } from "node:path";
import { loadJob } from "../../shared/job/load-job.ts";
import { root } from "../../test/support/cli.ts";

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const CARDS = 10_000;
const MERCHANTS = 200;
export const PARTITIONS = 4;

const FEATURES = {
  card: ["amount_sum_1h", "amount_sum_30d", "payments_1h", "payments_30d", "declines_1h", "spend_ratio"],
  merchant: ["amount_average_1w", "cards_1w"],
};
/** A sketch may be off by four standard errors. A sum may differ only by the order of its additions. */
const toleranceOf = (label) => (label === "cards_1w" ? 0.065 : 1e-9);

/** The windows of examples/fraud, which FraudJob.java has in Flink. */
export function fraudJob({ id, topic }, source, store) {
  const { windows } = loadJob(join(root, "examples", "fraud", "job.ts")).job;
  return {
    name: id,
    source: { topics: [source] },
    windows: windows.with(0, { ...windows[0], store }),
    sink: { topic },
  };
}

/** The same payments as flat rows of a card, with no windows. */
export const flatJob = ({ id, topic }, source) => ({
  name: id,
  source: { topics: [source] },
  entity: "card",
  sink: { topic },
});

const pathOf = (entity, label, type) => ({
  ...{ "entity-label": entity, "feature-group-label": type === "FP64" ? "risk" : "text", "feature-label": label },
  ...{ "data-type": `DataType${type}`, "default-value": "0" },
});
const mappingOf = (paths) => ({
  data: [{ "base-path": [{ "data-paths": paths }] }],
  keys: { card: ["card_id"], merchant: ["merchant_id"] },
});

export const MAPPING = mappingOf(
  Object.entries(FEATURES).flatMap(([entity, labels]) => labels.map((label) => pathOf(entity, label, "FP64"))),
);
export const FLAT_MAPPING = mappingOf([
  ...["amount", "ts"].map((label) => pathOf("card", label, "FP64")),
  ...["txn_id", "merchant_id", "status", "country"].map((label) => pathOf("card", label, "String")),
]);

/** A rank below `count` whose frequency falls as 1 / rank, from a fraction. */
const skewed = (fraction, count) => Math.floor((count + 1) ** fraction) - 1;
const fractionOf = (n, step) => (n * step) % 1;

/**
 * Makes payments, and keeps the features that they should give. No payment is near the old end of a window, so those
 * stay the same for as long as a run lasts.
 */
export function createPayments() {
  const cards = new Map();
  const merchants = new Map();
  let made = 0;

  function payment(card_id, merchant_id, age) {
    const n = ++made;
    const event = {
      txn_id: `t${n}`,
      card_id,
      merchant_id,
      amount: 1 + ((n * 7919) % 20_000) / 100,
      status: n % 11 === 0 ? "declined" : "approved",
      country: "IN",
      ts: Date.now() - age,
    };
    const card = cards.get(card_id) ?? { hour: 0, month: 0, inHour: 0, inMonth: 0, declines: 0 };
    cards.set(card_id, card);
    card.month += event.amount;
    card.inMonth++;
    if (age < HOUR) {
      card.hour += event.amount;
      card.inHour++;
      if (event.status === "declined") card.declines++;
    }
    if (age < 7 * DAY) {
      const { sum = 0, count = 0, seen = new Set() } = merchants.get(merchant_id) ?? {};
      merchants.set(merchant_id, { sum: sum + event.amount, count: count + 1, seen: seen.add(card_id) });
    }
    return event;
  }

  const ordinary = (age) =>
    payment(`c${skewed(fractionOf(made, Math.SQRT2), CARDS)}`, `m${skewed(fractionOf(made, Math.PI), MERCHANTS)}`, age);

  return {
    /** The last 28 days, oldest first. */
    history: (count) =>
      Array.from({ length: count }, (_, n) => 2 * HOUR + Math.floor(26 * DAY * (1 - n / count))).map((age) =>
        ordinary(age > 6 * DAY ? age + 2 * DAY : age),
      ),
    /** The last five days, oldest first, which every key set's windows cover. */
    lastDays: (count) => Array.from({ length: count }, (_, n) => ordinary(Math.floor(5 * DAY * (1 - n / count)))),
    /** Payments of this moment, one in a hundred of them sent twice. */
    live: (count) =>
      Array.from({ length: count }, () => ordinary(0)).flatMap((event, n) =>
        n % 100 === 0 ? [event, event] : [event],
      ),
    /** A payment whose card and merchant are new, so that their Queries show that it has been processed. */
    marker: (card) => payment(card, card, 0),
    /** The first feature in `published`, a map from each Kafka key to its last values, that is not what it should be. */
    firstFault(published) {
      const wanted = [
        ...Array.from(cards, ([id, { hour, month, inHour, inMonth, declines }]) => [
          "card",
          id,
          [hour, month, inHour, inMonth, declines, hour / month],
        ]),
        ...Array.from(merchants, ([id, { sum, count, seen }]) => ["merchant", id, [sum / count, seen.size]]),
      ];
      for (const [entity, id, values] of wanted) {
        for (const [index, label] of FEATURES[entity].entries()) {
          const found = published.get(`${entity}:${id}`)?.[label];
          if (!(Math.abs(found - values[index]) <= values[index] * toleranceOf(label)))
            return `${label} of ${id} is ${found}, not ${values[index]}`;
        }
      }
      return undefined;
    },
  };
}
