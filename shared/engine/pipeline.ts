// The engine. Every batch goes through `run`, from top to bottom, whichever source or command feeds it.

import type { Runtime } from "../base/runtime.ts";
import { shortLived } from "../base/short-lived.ts";
import type { Delivery, Transaction } from "../core/delivery.ts";
import { PackedOutputs } from "../core/packed-outputs.ts";
import type { Outcome, Process, Processor } from "../core/processor.ts";
import type { OutputRecord, SourceRecord } from "../core/records.ts";
import type { Sink } from "../core/sink.ts";
import { DeadLetter, type DeadLetterTarget, oversizedReplacer } from "./dead-letter.ts";
import { createReporter } from "./report.ts";
import { addSummary, type BatchSummary, countRejected, emptySummary } from "./summary.ts";

export interface PipelineOptions {
  /** Where output goes. */
  readonly topic: string;
  readonly deadLetter: DeadLetterTarget;
  readonly processor: Processor;
  readonly delivery: Delivery;
  /** Connections that the parts share, closed after them. */
  readonly connections?: readonly { close(): Promise<void> }[];
}

export interface Pipeline {
  /** Resolves once output and dead letters are both durable. After a rejection, the batch must come again. */
  run(records: readonly SourceRecord[], deadline: number): Promise<BatchSummary>;
  close(): Promise<void>;
}

/** The most memory that is kept between batches for packed outputs. */
const MAX_SPARE_BYTES = 16 * 2 ** 20;

type Accepted = Extract<Outcome["result"], { status: "ok" }>;

const Output = shortLived<OutputRecord, [string, Accepted, SourceRecord]>(function (topic, result, source) {
  this.topic = result.destination?.topic ?? topic;
  this.key = result.key;
  this.value = result.value;
  this.headers = result.destination?.headers;
  this.source = source;
});

export function createPipeline(options: PipelineOptions, runtime: Runtime): Pipeline {
  const { topic, deadLetter, processor, delivery } = options;
  const reporter = createReporter(runtime);
  const spare: PackedOutputs[] = [];

  async function run(records: readonly SourceRecord[], deadline: number): Promise<BatchSummary> {
    const process = await processor.begin(deadline);
    const transactions = delivery.divide(records, deadline);
    // Every transaction ends before the batch fails, so that none is left open in a frozen instance.
    const ended = await Promise.allSettled(transactions.map((one) => transact(one, process, deadline)));
    const total = emptySummary();
    let produceMs = 0;
    for (const end of ended) {
      if (end.status === "rejected") throw end.reason;
      addSummary(total, end.value);
      produceMs = Math.max(produceMs, end.value.produceMs);
    }
    const skipped = total.skipped + records.length - total.received;
    const summary = { ...total, received: records.length, skipped, produceMs };
    reporter.batch(records, summary);
    return summary;
  }

  async function transact(transaction: Transaction, process: Process, deadline: number): Promise<BatchSummary> {
    const committed = emptySummary();
    for (let more = true; more; ) {
      const summary = emptySummary();
      const packed = spare.pop() ?? new PackedOutputs(topic);
      try {
        const open = await transaction.begin();
        if (!open) break;
        summary.received = open.records.length;
        for await (const outcomes of process(open.records, open.sink.writePacked && packed)) {
          await write(outcomes, packed, open.sink, summary, deadline);
          packed.clear();
        }
        more = await timed(summary, () => transaction.commit());
        addSummary(committed, summary);
      } catch (error) {
        await transaction.abort(error);
      } finally {
        keep(packed);
      }
    }
    return committed;
  }

  function keep(packed: PackedOutputs): void {
    packed.clear();
    if (spare.reduce((sum, { data }) => sum + data.room, packed.data.room) <= MAX_SPARE_BYTES) spare.push(packed);
  }

  async function write(
    outcomes: readonly Outcome[],
    packed: PackedOutputs,
    sink: Sink,
    summary: BatchSummary,
    deadline: number,
  ) {
    const outputs: OutputRecord[] = [];
    const letters: DeadLetter[] = [];
    for (const { record, result } of outcomes) {
      if (result.status === "ok") {
        outputs.push(new Output(topic, result, record));
      } else if (result.status === "rejected") {
        const letter = new DeadLetter(deadLetter, record, result);
        outputs.push(letter);
        letters.push(letter);
      } else if (result.status === "filtered") summary.filtered++;
      else if (result.status === "aggregated") summary.aggregated++;
      else summary.tombstones++;
    }
    const count = packed.count + outputs.length;
    if (count === 0) return;

    // An output that is too large for its topic becomes one more dead letter.
    const replaceOversized = oversizedReplacer(deadLetter, letters);
    const tally = { repeats: 0 };
    const options = { deadline, replaceOversized, tally };
    await timed(summary, () => sink.writePacked?.(packed, outputs, options) ?? sink.write(outputs, options));
    summary.written += count - letters.length - tally.repeats;
    summary.skipped += tally.repeats;
    for (const { source, rejection } of letters) {
      countRejected(summary, rejection.reason);
      reporter.sample(source, rejection);
    }
  }

  async function close(): Promise<void> {
    await Promise.all([processor.close?.(), delivery.close()]);
    await Promise.all((options.connections ?? []).map((connection) => connection.close()));
  }

  return { run, close };
}

async function timed<T>(summary: BatchSummary, write: () => Promise<T>): Promise<T> {
  const start = performance.now();
  const result = await write();
  summary.produceMs += performance.now() - start;
  return result;
}
