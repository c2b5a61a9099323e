// Why no record is written twice:
// - A source partition's output, dead letters and ledger entry are one transaction, under that partition's own id.
// - The first transaction of an epoch commits only once the ledger, read after the fence, confirms what it skipped.
// - Later ones need no reading. Any other instance must fence before it commits, and the broker then refuses this epoch.

import { FeaturepipeError, messageOf } from "../../../base/errors.ts";
import type { Runtime } from "../../../base/runtime.ts";
import type { Delivery, Transaction } from "../../../core/delivery.ts";
import type { OutputRecord, SourceRecord } from "../../../core/records.ts";
import { BufferPool } from "../client/buffer-pool.ts";
import type { KafkaClient } from "../client/client.ts";
import { KafkaError } from "../client/errors.ts";
import { backOff } from "../client/retry.ts";
import { isThrottled } from "../client/throttle.ts";
import type { ProducerSettings } from "../produce/producer-settings.ts";
import { createKafkaSink, type KafkaSinkWriter } from "../produce/sink.ts";
import { createTopicLimits } from "../produce/topic-limits.ts";
import { createLedger, type Reading } from "./ledger.ts";
import { type LedgerEntry, lastOffsetOf, type Plan, planBatch } from "./ledger-entry.ts";
import { type ExactlyOnceSettings, transactionalIdOf } from "./settings.ts";
import { needsNewProducer, TransactionalProducer } from "./transactional-producer.ts";

/** Two live instances with one partition would otherwise fence each other until their deadlines. */
const MAX_ATTEMPTS = 5;
const ABORT_TIMEOUT_MS = 5000;

export interface ExactlyOnceOptions extends ExactlyOnceSettings {
  /** Shared, so whoever made it closes it. */
  readonly client: KafkaClient;
  readonly settings: ProducerSettings;
}

/** The records of one source partition in a batch. */
type PartitionBatch = readonly [SourceRecord, ...SourceRecord[]];

/** A producer epoch that this instance holds, as far as it knows, and the ledger entry that it last committed. */
interface HeldEpoch {
  readonly producer: TransactionalProducer;
  readonly sink: KafkaSinkWriter;
  readonly entry: LedgerEntry | undefined;
  /** Where `entry` came from, until the epoch's first commit. */
  readonly unconfirmed?: Reading;
}

export function exactlyOnce(options: ExactlyOnceOptions, runtime: Runtime): Delivery {
  const { client, settings } = options;
  const { logger, metrics } = runtime;
  const ledger = createLedger(client, options.ledgerTopic, logger);
  const limits = createTopicLimits(client);
  const memory = new BufferPool();
  const epochs = new Map<string, HeldEpoch>();
  /** By id, the most records in a transaction, once a quota has kept a larger one from ending in time. */
  const sizeLimits = new Map<string, number>();
  const keyOf = (id: string) => `${id}:${options.generation}`;

  /** Undefined if every record is done. It then skips fencing, so a stale instance cannot abort the owner's transaction. */
  async function epochFor(id: string, batch: PartitionBatch, deadline: number): Promise<HeldEpoch | undefined> {
    const held = epochs.get(id);
    epochs.delete(id);
    if (held?.entry && batch[0].offset > lastOffsetOf(held.entry) && held.producer.canContinue(deadline)) return held;
    const reading = await ledger.read(keyOf(id), deadline);
    if (planBatch(reading.entry, batch).fresh.length === 0) {
      if (held) epochs.set(id, held);
      return undefined;
    }
    const producer = new TransactionalProducer(client, id);
    await producer.fence(deadline);
    const sink = createKafkaSink({ client, settings, limits, memory, sequencer: producer }, runtime);
    return { producer, sink, entry: reading.entry, unconfirmed: reading };
  }

  function transactionFor(whole: PartitionBatch, deadline: number): Transaction {
    /** What this batch's earlier transactions have left. */
    let batch = whole;
    const id = transactionalIdOf(options, batch[0]);
    let open: { epoch: HeldEpoch; plan: Plan; sink: ReturnType<typeof withLedgerEntry> } | undefined;
    let attempt = 0;
    return {
      async begin() {
        attempt++;
        open = undefined;
        const epoch = await epochFor(id, batch, deadline);
        if (!epoch) return void report(batch, { fresh: [] });
        let plan = planBatch(epoch.entry, batch);
        const end = batch.length - Math.max(0, plan.fresh.length - (sizeLimits.get(id) ?? Infinity));
        // A recreated topic may show only in the later records, so the first transaction after one takes them all.
        if (end < batch.length && !plan.restart) plan = planBatch(epoch.entry, batch.slice(0, end));
        open = { epoch, plan, sink: withLedgerEntry(epoch.sink, ledger.recordOf(keyOf(id), plan.entry)) };
        await epoch.producer.begin(plan.fresh.length, deadline);
        return { records: plan.fresh, sink: open.sink };
      },

      async commit() {
        const { epoch, plan, sink } = open as NonNullable<typeof open>;
        const { producer, unconfirmed } = epoch;
        await sink.finish(deadline);
        if (unconfirmed && !(await ledger.confirm(unconfirmed, producer, deadline))) {
          throw new KafkaError("ledger-moved", "Another instance has just committed records of this partition.");
        }
        await producer.commit(deadline);
        epochs.set(id, { producer, sink: epoch.sink, entry: plan.entry });
        const end = batch.lastIndexOf(plan.fresh.at(-1) as SourceRecord) + 1;
        report(batch.slice(0, end), plan);
        const [next, ...others] = batch.slice(end);
        if (next) [batch, attempt] = [[next, ...others], 0];
        else if (sizeLimits.has(id)) sizeLimits.set(id, Math.ceil(1.25 * (sizeLimits.get(id) as number)));
        return next !== undefined;
      },

      async abort(error) {
        if (isThrottled(error) && open?.epoch.producer.hasWritten)
          sizeLimits.set(id, Math.ceil(open.plan.fresh.length / 2));
        await open?.epoch.producer.abandon(error, Math.min(deadline, Date.now() + ABORT_TIMEOUT_MS));
        if (!needsNewProducer(error) && !(error instanceof KafkaError && error.code === "ledger-moved")) {
          ledger.forget();
          throw error;
        }
        // An old epoch can expire with no rival instance, so the second attempt does not wait.
        const again = attempt === 1 || (attempt < MAX_ATTEMPTS && (await backOff(attempt, deadline)));
        if (!again) throw contested(id, error);
      },
    };
  }

  function report(batch: readonly SourceRecord[], { fresh, restart }: Omit<Plan, "entry">): void {
    const { topic, partition, offset: from } = batch[0] as SourceRecord;
    const skipped = batch.length - fresh.length;
    if (skipped > 0) {
      const fields = { topic, partition, from, to: batch[skipped - 1]?.offset };
      logger.warn("Skipped records that the ledger has as done. To process them again, raise sink.generation", fields);
    }
    if (restart) {
      const fields = { topic, partition, from, reason: restart };
      logger.warn("The source topic was recreated, truncated or rewound, so its ledger entry starts again", fields);
      metrics.add("LedgerRestarts", 1, "Count");
    }
  }

  return {
    divide: (records, deadline) => byPartition(records).map((batch) => transactionFor(batch, deadline)),
    close: async () => epochs.clear(),
  };
}

/** A sink whose first write also writes the ledger's entry, which saves two round trips. */
function withLedgerEntry(inner: KafkaSinkWriter, entry: OutputRecord) {
  const writes: Promise<void>[] = [];
  function track(records: readonly OutputRecord[], write: (all: readonly OutputRecord[]) => Promise<void>) {
    const writing = write(writes.length === 0 ? [...records, entry] : records);
    writes.push(writing);
    return writing;
  }
  const sink: KafkaSinkWriter = {
    write: (records, options) => track(records, (all) => inner.write(all, options)),
    writePacked: (packed, records, options) => track(records, (all) => inner.writePacked(packed, all, options)),
  };
  /** Rejects if any write did, even one whose failure the caller ignored. */
  const finish = (deadline: number) => (writes.length === 0 ? sink.write([], { deadline }) : Promise.all(writes));
  return { ...sink, finish };
}

function byPartition(records: readonly SourceRecord[]): PartitionBatch[] {
  const batches = new Map<string, [SourceRecord, ...SourceRecord[]]>();
  let batch: [SourceRecord, ...SourceRecord[]] | undefined;
  for (const record of records) {
    const { topic, partition, offset } = record;
    if (batch?.[0].partition !== partition || batch[0].topic !== topic) batch = batches.get(`${topic}/${partition}`);
    const previous = batch?.at(-1)?.offset ?? -1;
    if (!Number.isSafeInteger(offset) || offset <= previous) {
      const message = `Exactly-once needs each partition's offsets in rising order, but ${topic}/${partition} has ${offset}${batch ? ` after ${previous}` : ""}. Invoke this function from a Kafka trigger.`;
      throw new FeaturepipeError("offsets-out-of-order", message);
    }
    if (batch) batch.push(record);
    else {
      batch = [record];
      batches.set(`${topic}/${partition}`, batch);
    }
  }
  return [...batches.values()];
}

function contested(id: string, cause: unknown): KafkaError {
  const message = `Lost the transactional id "${id}" again and again. If that goes on, check that only one trigger runs this job, or give each its own sink.transactionalIdPrefix. ${messageOf(cause)}`;
  return new KafkaError("kafka-fenced", message, { retriable: true, cause });
}
