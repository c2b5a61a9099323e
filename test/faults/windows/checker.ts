import { isDeepStrictEqual } from "node:util";
import { readQuery } from "../../support/persist.ts";
import { until } from "../cluster.ts";
import { isBad } from "../source.ts";

export const CHECKPOINT_KEY = "checkpoint";

/**
 * Reads the output with Kafka's Java consumer, read_committed. At each checkpoint's record in it, each key's last value
 * must be what that checkpoint expects. It counts:
 * - `lost`, `twice`: keys whose count of all time was too low, or too high.
 * - `wrong`: keys with any other feature that differed.
 * - `lettersLost`, `lettersWrong`: bad events with no dead letter, and dead letters of good events.
 * - `wentBack`: values with a lower count than the one before. Only a stale handler or request may cause one.
 */
export async function checkWindows(kafka, job, checkpoints, numbers) {
  const counts = { compared: 0, lost: 0, twice: 0, wrong: 0, lettersLost: 0, lettersWrong: 0, wentBack: 0 };
  const read = async (topic) => {
    await until(`${topic} has no open transaction`, async () => !(await kafka.hasOpenTransaction(topic)));
    return kafka.readTopic(topic, { isolation: "read_committed" });
  };
  const latest = new Map();
  let firstFault = null;
  for (const record of await read(job.sink.topic)) {
    const key = record.key.toString();
    if (key !== CHECKPOINT_KEY) {
      const { values } = readQuery(record.value);
      if (values.ever < latest.get(key)?.ever) counts.wentBack++;
      latest.set(key, values);
      continue;
    }
    for (const [name, expected] of checkpoints[Number(record.value)]) {
      const found = latest.get(name) ?? { ever: 0 };
      counts.compared++;
      if (isDeepStrictEqual(found, expected)) continue;
      counts[found.ever < expected.ever ? "lost" : found.ever > expected.ever ? "twice" : "wrong"]++;
      firstFault ??= { checkpoint: Number(record.value), key: name, found, expected };
    }
  }
  const letters = new Set((await read(job.deadLetter.topic)).map(({ value }) => JSON.parse(value).n));
  counts.lettersLost = numbers.filter((n) => isBad(n) && !letters.has(n)).length;
  counts.lettersWrong = [...letters].filter((n) => !isBad(n)).length;
  const violations = ["lost", "twice", "wrong", "lettersLost", "lettersWrong"].filter((name) => counts[name] > 0);
  return { counts, violations, firstFault };
}
