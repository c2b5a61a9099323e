import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "../../../base/runtime.ts";
import { BufferPool } from "../client/buffer-pool.ts";
import type { KafkaClient } from "../client/client.ts";
import { brokerError, ErrorCode, isRetriable } from "../client/errors.ts";
import type { Broker } from "../client/request.ts";
import {
  type FetchedPartition,
  fetchRequest,
  LEADER_NOT_AVAILABLE,
  listOffset,
  OFFSET_OUT_OF_RANGE,
  sendFetch,
} from "./fetch.ts";
import type { FetchedRecord } from "./fetched-record.ts";
import { divergence, epochBefore, withEpochs } from "./leader-epochs.ts";
import { type PartitionOffset, partitionName, type TopicPartition } from "./protocol-fields.ts";
import { type DecodedBatches, decodeBatches, type Epochs, jumpTo } from "./record-batches.ts";
import { ReplyMemory } from "./reply-memory.ts";
import { type TopicIds, topicIds } from "./topic-ids.ts";

const LONG_POLL_MS = 500;
const RETRY_PAUSE_MS = 250;
/** Enough to ask again while a batch is in hand. The collector has to copy every record that waits. */
const READ_AHEAD_BYTES = 2 << 20;
/** In a longer gap between fetches, a log may have been truncated and have grown to the same length again. */
const UNWATCHED_MS = 3000;
const REQUEST_TIMEOUT_MS = 60_000;
/** Room for three of the largest replies. */
const POOL_BYTES = 32 << 20;

export interface ReaderOptions {
  readonly topics: readonly string[];
  /** Where to start, asked as partitions are found. One that it leaves out starts at its earliest offset. */
  readonly start?: (partitions: readonly TopicPartition[]) => Promise<readonly PartitionOffset[]>;
  /** How long a partition may be unreadable before `poll` rejects. The default is 10 s. */
  readonly patienceMs?: number;
  /** Lets later fetches use a reply's memory. The records of a poll can then be read only until the next poll. */
  readonly reuseMemory?: boolean | undefined;
  readonly logger: Logger;
}

export interface PollLimits {
  readonly maxRecords?: number;
  /** The most that `sizeOf` may add up to. A record that passes it by itself is given alone. */
  readonly maxSize?: number;
  readonly sizeOf?: (record: FetchedRecord) => number;
}

interface Partition extends TopicPartition {
  leader: Broker | undefined;
  /** After all that `poll` has given. */
  position: number;
  /** Those that `position` is in. After a truncation they differ from `epochs` until `poll` has caught up. */
  positionEpochs: Epochs;
  fetchOffset: number;
  /** Of what has been fetched. */
  epochs: Epochs;
  /** When a fetch last succeeded. 0 at the start and after a failure. */
  servedAt: number;
  /** The stable offset at the last fetch. */
  end?: number;
  /** The id of the topic that the offsets belong to. */
  topicId?: string | undefined;
  fetching?: boolean;
  fault?: { readonly error: unknown; since: number };
}

/** Its `epochs` are all of its partition's, as they were once it was fetched. */
interface Chunk extends DecodedBatches {
  readonly owner: Partition;
  readonly memory: ReplyMemory | undefined;
  taken: number;
}

type Answer = FetchedPartition & { readonly topicId: string | undefined };

/**
 * Reads the committed records of every partition of some topics, those added later too. It fetches ahead, from each
 * leader independently, while the caller works. It holds nothing to close: closing the client ends its fetches.
 */
export class TopicReader {
  readonly #client: KafkaClient;
  readonly #options: ReaderOptions;
  readonly #patienceMs: number;
  readonly #topicIds: TopicIds;
  /** Those that were served longest ago come first, so that a busy partition cannot starve the others. */
  readonly #partitions = new Map<string, Partition>();
  readonly #fetches = new Map<number | undefined, Promise<void>>();
  readonly #chunks: Chunk[] = [];
  readonly #pool = new BufferPool(POOL_BYTES);
  /** The memory of the chunks whose last records the latest poll gave. */
  readonly #spent: ReplyMemory[] = [];

  constructor(client: KafkaClient, options: ReaderOptions) {
    this.#client = client;
    this.#options = options;
    this.#patienceMs = options.patienceMs ?? 10_000;
    this.#topicIds = topicIds(client);
  }

  /**
   * The next records, each partition's in order, or none if a short wait brings none. One call at a time. After a
   * rejection nothing is lost, and it may be called again.
   */
  async poll(limits: PollLimits = {}): Promise<FetchedRecord[]> {
    for (const memory of this.#spent.splice(0)) memory.release();
    await this.#findPartitions();
    this.#fetchAhead();
    if (this.#chunks.length === 0) await Promise.race(this.#fetches.values());
    this.#throwLastingFault();
    const records = this.#take(limits);
    if (records.length > 0) this.#fetchAhead();
    return records;
  }

  /** The offsets to commit once all that `poll` has given is done. */
  get positions(): PartitionOffset[] {
    return [...this.#partitions.values()].map(({ topic, partition, position, positionEpochs }) => ({
      topic,
      partition,
      offset: position,
      leaderEpoch: epochBefore(positionEpochs, position),
    }));
  }

  /** Offsets left to read, as last heard. Undefined until every partition has answered. 0 means caught up. */
  get lag(): number | undefined {
    let lag = 0;
    for (const { end, position } of this.#partitions.values()) {
      if (end === undefined) return undefined;
      lag += Math.max(0, end - position);
    }
    return this.#partitions.size > 0 ? lag : undefined;
  }

  async #findPartitions(): Promise<void> {
    const options = { deadline: Date.now() + this.#patienceMs };
    const found: (TopicPartition & { leader: Broker | undefined })[] = [];
    for (const topic of new Set(this.#options.topics)) {
      (await this.#client.topic(topic, options)).leaders.forEach((leader, partition) => {
        const known = this.#partitions.get(partitionName({ topic, partition }));
        if (known) known.leader = leader;
        else found.push({ topic, partition, leader });
      });
    }
    if (found.length === 0) return;
    const starts = new Map((await this.#options.start?.(found))?.map((start) => [partitionName(start), start]));
    const added = found.map(async (place): Promise<Partition> => {
      const start = starts.get(partitionName(place));
      const offset = start?.offset ?? (await listOffset(this.#client, place, "earliest", options));
      const epochs = start?.leaderEpoch === undefined ? [] : [{ epoch: start.leaderEpoch, offset: offset - 1 }];
      return { ...place, position: offset, positionEpochs: epochs, fetchOffset: offset, epochs, servedAt: 0 };
    });
    for (const partition of await Promise.all(added)) this.#partitions.set(partitionName(partition), partition);
  }

  #fetchAhead(): void {
    if (this.#chunks.reduce((sum, { bytes }) => sum + bytes, 0) >= READ_AHEAD_BYTES) return;
    const free = [...this.#partitions.values()].filter(({ fetching }) => !fetching);
    for (const { leader } of free) {
      const node = leader?.nodeId;
      if (this.#fetches.has(node)) continue;
      const led = free.filter((partition) => partition.leader?.nodeId === node);
      for (const partition of led) partition.fetching = true;
      const fetch = this.#fetch(leader, led).finally(() => {
        for (const partition of led) partition.fetching = false;
        this.#fetches.delete(node);
      });
      this.#fetches.set(node, fetch);
    }
  }

  /** Never rejects: a fault stays with its partition. */
  async #fetch(leader: Broker | undefined, led: readonly Partition[]): Promise<void> {
    const memory = this.#options.reuseMemory ? new ReplyMemory(this.#pool) : undefined;
    const replies = this.#ask(leader, led, memory);
    let served = false;
    for (const partition of led) {
      try {
        served = (await this.#accept(partition, (await replies).get(partitionName(partition)), memory)) || served;
        partition.fault = undefined;
        partition.servedAt = Date.now();
      } catch (error) {
        this.#client.forgetTopic(partition.topic);
        partition.fault = { error, since: partition.fault?.since ?? Date.now() };
        partition.end = undefined;
        partition.servedAt = 0;
      }
    }
    // A partition with no fault shows that the whole reply arrived.
    if (led.some(({ fault }) => !fault)) memory?.release();
    if (!served && led.some(({ fault }) => fault && isRetriable(fault.error))) await sleep(RETRY_PAUSE_MS);
  }

  async #ask(
    leader: Broker | undefined,
    led: readonly Partition[],
    memory?: ReplyMemory,
  ): Promise<Map<string, Answer>> {
    if (!leader) return new Map();
    const waitMs = led.some(({ end }) => end === undefined) ? 0 : LONG_POLL_MS;
    const from = led.map(({ topic, partition, fetchOffset }) => ({ topic, partition, offset: fetchOffset }));
    const options = { deadline: Date.now() + REQUEST_TIMEOUT_MS, waitMs, lane: "fetch" };
    const fetch = { ...fetchRequest(from, waitMs), allocateReply: memory?.allocate };
    const { errorCode, partitions } = await sendFetch(this.#client, leader, fetch, options);
    if (errorCode !== ErrorCode.none) throw brokerError(errorCode, "fetch records");
    // Asked after the fetch, so that an unchanged id proves that the records are the old topic's.
    const ids = new Map<string, string | undefined>();
    for (const { topic, errorCode } of partitions) {
      if (ids.has(topic) || (errorCode !== ErrorCode.none && errorCode !== OFFSET_OUT_OF_RANGE)) continue;
      ids.set(topic, await this.#topicIds(leader, topic, Date.now() + this.#patienceMs));
    }
    return new Map(partitions.map((reply) => [partitionName(reply), { ...reply, topicId: ids.get(reply.topic) }]));
  }

  /** Returns whether the partition moved on. */
  async #accept(owner: Partition, reply: Answer | undefined, memory?: ReplyMemory): Promise<boolean> {
    const name = partitionName(owner);
    if (reply?.errorCode !== ErrorCode.none && reply?.errorCode !== OFFSET_OUT_OF_RANGE) {
      throw brokerError(reply?.errorCode ?? LEADER_NOT_AVAILABLE, `read ${name}`);
    }
    const from = { topic: owner.topic, partition: owner.partition, offset: owner.fetchOffset };
    const fetched = await decodeBatches(from, reply.data, reply.aborted, memory);
    const restart = await this.#restartOf(owner, reply, fetched);
    const decoded = restart === undefined ? fetched : jumpTo(restart);
    owner.end = restart === undefined ? reply.stableOffset : undefined;
    owner.epochs = withEpochs(owner.epochs, decoded.epochs);
    owner.topicId = reply.topicId ?? owner.topicId;
    if (decoded.nextOffset === owner.fetchOffset) return false;
    owner.fetchOffset = decoded.nextOffset;
    memory?.hold();
    this.#chunks.push({ ...decoded, epochs: owner.epochs, owner, memory, taken: 0 });
    this.#partitions.delete(name);
    this.#partitions.set(name, owner);
    return true;
  }

  /** Where to go on instead, if the log no longer continues what was read of it. */
  async #restartOf(owner: Partition, reply: Answer, { epochs: [first] }: DecodedBatches): Promise<number | undefined> {
    const [name, deadline] = [partitionName(owner), Date.now() + this.#patienceMs];
    const { logger } = this.#options;
    const remade = reply.topicId && owner.topicId && reply.topicId !== owner.topicId;
    const outOfRange = reply.errorCode === OFFSET_OUT_OF_RANGE;
    const newEpoch = first !== undefined && first.epoch !== owner.epochs.at(-1)?.epoch;
    if (!remade && (outOfRange || newEpoch || Date.now() - owner.servedAt > UNWATCHED_MS)) {
      const offset = await divergence(this.#client, { ...owner, offset: owner.fetchOffset }, owner.epochs, deadline);
      if (offset !== undefined) {
        logger.warn(
          `${name} was truncated to offset ${offset} after it had been read to ${owner.fetchOffset}, so the brokers ` +
            "have lost records. Going on from there. Check min.insync.replicas and unclean.leader.election.enable.",
        );
        owner.epochs = owner.epochs.filter((start) => start.offset < offset);
        return offset;
      }
    }
    if (!remade && !outOfRange) return undefined;
    const earliest = await listOffset(this.#client, owner, "earliest", { deadline });
    const fault = remade
      ? "was deleted and made anew"
      : `has no offset ${owner.fetchOffset}: its records expired or were truncated, or the topic was made anew`;
    logger.warn(`${name} ${fault}. Going on from the earliest, ${earliest}.`);
    owner.epochs = [];
    return earliest;
  }

  #throwLastingFault(): void {
    const faults = [...this.#partitions.values()].flatMap(({ fault }) => fault ?? []);
    const lasting = faults.find(({ error, since }) => !isRetriable(error) || Date.now() - since >= this.#patienceMs);
    if (!lasting) return;
    for (const fault of faults) fault.since = Date.now();
    throw lasting.error;
  }

  #take({ maxRecords = Infinity, maxSize = Infinity, sizeOf }: PollLimits): FetchedRecord[] {
    const records: FetchedRecord[] = [];
    let size = 0;
    for (let chunk = this.#chunks[0]; chunk; chunk = this.#chunks[0]) {
      // A partition's offsets never go back within one poll.
      if (chunk.nextOffset < chunk.owner.position && records.length > 0) return records;
      for (; chunk.taken < chunk.records.length; chunk.taken++) {
        const record = chunk.records[chunk.taken] as FetchedRecord;
        size += sizeOf?.(record) ?? 0;
        if (records.length >= maxRecords || (size > maxSize && records.length > 0)) return records;
        records.push(record);
        chunk.owner.position = record.offset + 1;
        chunk.owner.positionEpochs = chunk.epochs;
      }
      chunk.owner.position = chunk.nextOffset;
      chunk.owner.positionEpochs = chunk.epochs;
      this.#chunks.shift();
      if (chunk.memory) this.#spent.push(chunk.memory);
    }
    return records;
  }
}
