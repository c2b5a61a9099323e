import type { Runtime } from "../../../base/runtime.ts";
import { unlessAborted } from "../../../base/waiting.ts";
import { positionOf } from "../../../core/records.ts";
import type { Batch, OpenSource, Source, SourceOptions } from "../../../core/source.ts";
import { createKafkaClient } from "../client/client.ts";
import type { FetchedRecord } from "./fetched-record.ts";
import { type GroupMember, joinAsSoleMember } from "./group-member.ts";
import { fetchCommitted } from "./group-offsets.ts";
import { MAX_PAYLOAD_BYTES, payloadSize } from "./payload-size.ts";
import { partitionName } from "./protocol-fields.ts";
import { TopicReader } from "./reader.ts";

/** The most that Lambda's trigger sends. */
const MAX_BATCH_SIZE = 10_000;
const MAX_PATIENCE_MS = 10_000;

export interface KafkaSourceOptions {
  readonly job: string;
  readonly topics: readonly string[];
}

/** Reads as Lambda's Kafka trigger does, with its limits on a batch, from the cluster that the environment names. */
export function createKafkaSource(options: KafkaSourceOptions, runtime: Runtime): OpenSource {
  return (run) => openSource(options, run, runtime);
}

function openSource({ job, topics }: KafkaSourceOptions, options: SourceOptions, runtime: Runtime): Source {
  const { group = job, batchSize = MAX_BATCH_SIZE, untilIdle, reuseMemory, deadline } = options;
  const { logger } = runtime;
  const client = createKafkaClient({ clientId: "featurepipe-run" }, runtime);
  const limits = { maxRecords: batchSize, maxSize: MAX_PAYLOAD_BYTES, sizeOf: payloadSize };
  const committed = new Map<string, number>();
  const reader = new TopicReader(client, {
    topics,
    logger,
    reuseMemory,
    patienceMs: Math.min(deadline() - Date.now(), MAX_PATIENCE_MS),
    start: (partitions) => fetchCommitted(client, partitions, { group, deadline: deadline() }),
  });
  let member: GroupMember | undefined;
  /** Polled, and not yet acknowledged. */
  let inHand: readonly FetchedRecord[] | undefined;

  async function ack(by: number): Promise<void> {
    inHand = undefined;
    // A poll of only transaction markers or aborted records moves the positions too.
    const moved = reader.positions.filter((position) => committed.get(partitionName(position)) !== position.offset);
    if (moved.length > 0) await member?.commit(moved, by);
    for (const position of moved) committed.set(partitionName(position), position.offset);
  }

  async function* read(stop: AbortSignal): AsyncGenerator<Batch> {
    member ??= await unlessAborted(joinAsSoleMember(client, topics, { group, deadline: deadline() }), stop);
    if (!member) return;
    const signal = AbortSignal.any([stop, member.lost]);
    while (!signal.aborted) {
      inHand ??= await unlessAborted(reader.poll(limits), signal);
      if (!inHand) break;
      const [first] = inHand;
      if (first && payloadSize(first) > MAX_PAYLOAD_BYTES) {
        logger.warn(
          `${positionOf(first)} is beyond Lambda's 6 MB payload: a deployed function would never receive it.`,
        );
      }
      yield { records: inHand, ack, nack: async () => {} };
      if (untilIdle && reader.lag === 0) return;
    }
    member.lost.throwIfAborted();
  }

  return {
    read,
    get lag() {
      return reader.lag;
    },
    async close() {
      await member?.release();
      await client.close();
    },
  };
}
