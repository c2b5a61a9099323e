import type { Runtime } from "../../../base/runtime.ts";
import type { PackedOutputs } from "../../../core/packed-outputs.ts";
import type { OutputRecord } from "../../../core/records.ts";
import type { Sink, WriteOptions } from "../../../core/sink.ts";
import { BufferPool } from "../client/buffer-pool.ts";
import { cached } from "../client/cached.ts";
import type { KafkaClient } from "../client/client.ts";
import { loadCodec } from "../codecs/load-codec.ts";
import { PartialWrite } from "./partial-write.ts";
import { PartitionQueues } from "./partition-queues.ts";
import { produce } from "./produce.ts";
import type { ProducerSettings } from "./producer-settings.ts";
import { createIdempotentSequencer, type Sequencer, UNSEQUENCED } from "./sequencer.ts";
import { createTopicLimits, type TopicLimits } from "./topic-limits.ts";
import { createTurns } from "./write-turns.ts";

export interface KafkaSinkOptions {
  /** Shared, so whoever made it closes it. The sink holds nothing else that needs closing. */
  readonly client: KafkaClient;
  readonly settings: ProducerSettings;
  /** Lets the retry of a failed write leave out what was stored. Only for outputs that depend on their record alone. */
  readonly resumes?: boolean | undefined;
  /** A transaction gives its own. The default follows `settings.idempotent`. */
  readonly sequencer?: Sequencer;
  /** Saves each of several sinks from reading the topics' size limits. */
  readonly limits?: TopicLimits;
  /** Saves each of several sinks from keeping its own. */
  readonly memory?: BufferPool;
}

export type KafkaSinkWriter = Required<Pick<Sink, "write" | "writePacked">>;

export function createKafkaSink(options: KafkaSinkOptions, runtime: Runtime): KafkaSinkWriter {
  const { client, settings, limits = createTopicLimits(client), memory = new BufferPool() } = options;
  const sequencer = options.sequencer ?? (settings.idempotent ? createIdempotentSequencer(client) : UNSEQUENCED);
  const codec = cached(() => loadCodec(settings.compression));
  const inTurn = createTurns();
  let partial: PartialWrite | undefined;

  async function writeNow(packed: PackedOutputs | undefined, records: readonly OutputRecord[], write: WriteOptions) {
    const context = { client, limits, memory, codec: await codec.get(), batchSize: settings.batchSize };
    const retry = partial?.divide([...(packed?.unpackAll() ?? []), ...records]);
    const queues = new PartitionQueues(context, write, retry ? undefined : packed);
    partial = undefined;
    try {
      await queues.addPacked();
      await queues.add(retry?.rest ?? records);
      await produce(queues, { client, settings, sequencer, logger: runtime.logger, deadline: write.deadline });
    } catch (error) {
      if (options.resumes) partial = new PartialWrite([...(retry?.stored ?? []), ...queues.stored()]);
      throw error;
    }
  }

  async function writePacked(packed: PackedOutputs | undefined, records: readonly OutputRecord[], write: WriteOptions) {
    if (packed?.count || records.length > 0) await inTurn(write.deadline, () => writeNow(packed, records, write));
  }

  return { writePacked, write: (records, write) => writePacked(undefined, records, write) };
}
