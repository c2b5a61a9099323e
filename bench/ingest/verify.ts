import { readQuery } from "../../test/support/persist.ts";

const sorted = (record) => Object.entries(record).sort(([a], [b]) => (a < b ? -1 : 1));

function line(key, { entity, keys, group, values }) {
  const pairs = (record) => sorted(record).map(([name, value]) => `${name}=${value}`);
  return `${key} ${entity} ${pairs(keys)} ${group} ${pairs(values)}`;
}

/** Reads a contender's topics with Kafka's Java consumer. Throws unless they hold just what the events should give. */
export async function verifyOutput(kafka, contender, events) {
  const keyOf = ({ entity, keys }) =>
    `${entity}:${sorted(keys)
      .map(([, value]) => value)
      .join("|")}`;
  const wanted = events.flatMap(({ expected }) => (expected ? [line(keyOf(expected), expected)] : [])).sort();
  const [outputs, { length: rejected }] = await Promise.all(
    [contender.topic, contender.deadLetterTopic].map((topic) => kafka.readTopic(topic)),
  );
  const written = outputs.map(({ key, value }) => line(key, readQuery(value))).sort();
  const wrong = wanted.findIndex((text, index) => text !== written[index]);
  if (wrong >= 0) throw new Error(`${contender.name} wrote\n${written[wrong]}\ninstead of\n${wanted[wrong]}`);
  if (written.length !== wanted.length || written.length + rejected !== events.length) {
    throw new Error(`${contender.name} wrote ${written.length} and rejected ${rejected} of ${events.length} events.`);
  }
}
