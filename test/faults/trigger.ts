import { numberAt, PARTITIONS, SOURCE_TOPIC, triggerRecord } from "./source.ts";

/** Lambda's part: it cuts batches from the committed offsets, with new boundaries each time. */
export function createTrigger(random, { withhold, recordOf = triggerRecord }) {
  const partitions = Array.from({ length: PARTITIONS }, (_, partition) => ({ partition, committed: 0, sent: 0 }));
  /** By event number. */
  const deliveries = [];
  return {
    deliveries,
    done: () => partitions.reduce((sum, { committed }) => sum + committed, 0),
    /** The partitions with records that have been handed over and not committed. */
    behind: () => partitions.filter(({ committed, sent }) => committed < sent).map(({ partition }) => partition),
    /** Whether some record has been handed over and not committed, or the one to withhold is still to come. */
    owing: () =>
      partitions.some(({ committed, sent }) => committed < sent) || (withhold !== undefined && !deliveries[withhold]),

    /** About `size` records on average, from some of these partitions. `commit()` moves the offsets past them. */
    nextBatch(size, among = partitions.keys()) {
      const allowed = Array.from(among, (partition) => partitions[partition]);
      const chosen = allowed.filter(() => random.chance(0.8));
      const shares = (chosen.length > 0 ? chosen : allowed).map((state) => {
        const count = random.between(1, random.chance(0.1) ? 3 : Math.ceil((2.8 * size) / PARTITIONS));
        const numbers = Array.from({ length: count }, (_, i) => numberAt(state.partition, state.committed + i));
        for (const n of numbers) deliveries[n] = (deliveries[n] ?? 0) + 1;
        state.sent = Math.max(state.sent, state.committed + count);
        return { state, count, records: numbers.filter((n) => n !== withhold).map((n) => recordOf(n)) };
      });
      const records = shares.map(({ state, records }) => [`${SOURCE_TOPIC}-${state.partition}`, records]);
      return {
        event: { eventSource: "SelfManagedKafka", records: Object.fromEntries(records) },
        commit() {
          for (const { state, count } of shares) state.committed += count;
        },
      };
    },
  };
}
