import { backOff, inParallel } from "../../../base/in-parallel.ts";
import type { Runtime } from "../../../base/runtime.ts";
import { reject } from "../../../core/rejection.ts";
import type { Rejected } from "../../../core/result.ts";
import { nextChange } from "../totals.ts";
import { archiveOldTiles } from "./archive.ts";
import { withheldAt } from "./completeness.ts";
import { draftWrite } from "./draft.ts";
import { UnreadableItem } from "./format.ts";
import { Leases, type Rival } from "./leases.ts";
import { type Head, nextVersion, type Total } from "./model.ts";
import { type NextHead, nextHead } from "./next-head.ts";
import type { Arrival } from "./offsets.ts";
import { readTotals } from "./read-totals.ts";
import { hasManyIds, sealIds } from "./stored-ids.ts";
import { checkDeadline, type StoredHead, type WindowTable } from "./table.ts";
import { Tally } from "./tally.ts";

/** A key that failed validation is tried again, since the mapping may be put right while the key gets no event. */
const RETRY_REJECTED_MS = 15 * 60_000;

/** A key as it was read, and its events. With none, the key is only brought up to date and published. */
export interface KeyWork {
  readonly key: string;
  readonly head: StoredHead;
  readonly arrivals: readonly Arrival[];
}

/** A key that this writer alone may publish, with a total for each of the plan's features. */
export interface LeasedKey {
  readonly key: string;
  readonly totals: readonly Total[];
  readonly writer: KeyWriter;
}

/**
 * Changes the keys of one key set, for one batch or one page of a sweep. Each key takes one write of its head, which
 * counts its events and takes its lease if that is free.
 */
export class KeyWriter {
  readonly table: WindowTable;
  readonly tally: Tally;
  /** The events that were not counted, and so need dead letters. */
  readonly refused = new Map<Arrival, Rejected>();
  readonly #runtime: Runtime;
  readonly #leases: Leases;
  /** When features that are withheld may next be published. */
  readonly #withheldUntil: number;
  #claims = new Map<string, LeasedKey>();

  constructor(table: WindowTable, runtime: Runtime) {
    this.table = table;
    this.tally = new Tally(table);
    this.#runtime = runtime;
    this.#leases = new Leases(table, runtime.now);
    this.#withheldUntil = withheldAt(table, runtime.now()).retryAt;
  }

  /** Whether it has a lease that is yet to be released. */
  get holdsKeys(): boolean {
    return this.#leases.held;
  }

  /**
   * Counts those of the keys' events that are new, and gives the keys to publish. It leaves out a key that has nothing
   * to publish, that another writer will publish, or that `starts` turns down when its turn comes.
   */
  async count(work: readonly KeyWork[], sources: readonly string[], starts?: (one: KeyWork) => boolean) {
    const keys = work.map(({ key }) => key);
    const named = work.flatMap(({ head }) => (head instanceof UnreadableItem ? [] : (head.lease ?? [])));
    await this.#leases.open(keys, named, sources);
    await this.#each(work, (one) => (!starts || starts(one) ? this.#count(one) : undefined));
    return this.#settle();
  }

  /**
   * Gives up the keys, which have been published or `rejected`. It gives those that have changed since, to be published
   * again, unless this is the `last` round.
   */
  async release(rejected: readonly string[], last: boolean): Promise<LeasedKey[]> {
    await this.#each(await this.#read(rejected), (one) => this.#retryLater(one));
    await this.#each(await this.#read(await this.#leases.release(last)), async (one) => {
      const { key, head } = one;
      if (head instanceof UnreadableItem || !this.#leases.isOwn(key, head.lease)) return this.#count(one);
      const totals = await readTotals(this.table, key, head, Math.max(head.asOf, this.#runtime.now()));
      this.#claims.set(key, { key, totals, writer: this });
    });
    return this.#settle();
  }

  /** Tells other holders of the keys that were changed, takes those that they had let go, and gives the claims. */
  async #settle(): Promise<LeasedKey[]> {
    for (;;) {
      const loose = (await this.#leases.tellRivals()).filter((key) => !this.#claims.has(key));
      if (loose.length === 0) break;
      checkDeadline(this.table.deadline);
      await this.#each(await this.#read(loose), (one) => this.#count(one));
    }
    const claims = [...this.#claims.values()];
    this.#claims = new Map();
    return claims;
  }

  async #count({ key, head: stored, arrivals }: KeyWork): Promise<void> {
    const { table } = this;
    let rest = arrivals;
    let publishes = arrivals.length === 0;
    try {
      if (stored instanceof UnreadableItem) throw stored;
      for (let head = stored, failures = 0; ; ) {
        const now = this.#runtime.now();
        const archiveBefore = table.plan.archiveBefore(now);
        const archived =
          archiveBefore > head.archiveTried ? await archiveOldTiles(table, key, head, archiveBefore, now) : head;
        const old = archived && hasManyIds(archived) ? await sealIds(table, key, archived) : archived;
        const draft = old && (await draftWrite(table, key, old, rest));
        const next = old && draft && (await nextHead(table, key, old, draft, now));
        const claims = publishes || (draft?.accepted ?? 0) > 0;
        const holder = next && claims ? this.#leases.rivalOf(key, old.lease) : undefined;
        const rival = holder instanceof Promise ? await holder : holder;
        if (next && claims) this.#schedule(key, next, arrivals, rival, draft.skipped.duplicates > 0);
        if (!next || !(await table.replaceHead(key, old, next.head))) {
          head = await this.#reread(key, failures++);
          continue;
        }

        if (rival) this.#leases.noteChange(rival, key);
        for (const [arrival, rejection] of draft.refused) this.refused.set(arrival, rejection);
        this.tally.addWrite(draft, next.totals);
        head = next.head;
        publishes = claims;
        rest = draft.rest;
        if (rest.length > 0) continue;
        if (claims && this.#leases.isOwn(key, head.lease))
          this.#claims.set(key, { key, totals: next.totals, writer: this });
        return;
      }
    } catch (error) {
      if (!(error instanceof UnreadableItem)) throw error;
      const detail = `The windows of the key ${key} cannot be read. ${error.message} Then replay this record.`;
      for (const arrival of rest) this.refused.set(arrival, reject("unreadable-state", detail));
      throw error;
    }
  }

  /** Gives a head that will be published its lease, and the time at which the sweep must publish it again. */
  #schedule(key: string, next: NextHead, arrivals: readonly Arrival[], rival: Rival | undefined, redelivered: boolean) {
    const { head, totals } = next;
    const own = this.#leases.of(key);
    // A partition goes to one handler at a time, so its earlier holder is dead, or soon will be.
    const succeeds = (holder: Rival) =>
      arrivals.some(({ batch, replayed }) => !replayed && holder.record.sources.includes(batch.source));
    if (!rival || succeeds(rival)) head.lease = own;
    // A handler that repeats a batch may be the stale one, whose transaction aborts after its release and is not retried.
    if (redelivered) head.recheckAt = head.recheckAt < Infinity ? Math.max(head.recheckAt, own.until) : own.until;
    const due = Math.min(nextChange(totals), head.recheckAt, this.#withheldUntil);
    // Moving a key in the due index costs two writes, so an event leaves it where it is unless it must come sooner.
    head.due = arrivals.length > 0 && head.due > head.asOf ? Math.min(head.due, due) : due;
  }

  async #retryLater({ key, head: stored }: KeyWork): Promise<void> {
    if (stored instanceof UnreadableItem) throw stored;
    const due = this.#runtime.now() + RETRY_REJECTED_MS;
    for (let head = stored, failures = 0; head.due > due; head = await this.#reread(key, failures++)) {
      if (await this.table.replaceHead(key, head, { ...head, version: nextVersion(head), due })) return;
    }
  }

  /** Works on many keys at once. An item that cannot be read holds up only its own key. */
  async #each(work: readonly KeyWork[], task: (one: KeyWork) => Promise<void> | undefined): Promise<void> {
    const attempt = (one: KeyWork) =>
      task(one)?.catch((error) => {
        if (!(error instanceof UnreadableItem)) throw error;
        this.tally.unreadable.set(one.key, error.message);
      });
    await inParallel(work, attempt, this.table.concurrency);
  }

  async #read(keys: readonly string[]): Promise<KeyWork[]> {
    const heads = keys.length > 0 ? await this.table.heads(keys) : [];
    return heads.map((head, index) => ({ key: keys[index] as string, head, arrivals: [] }));
  }

  async #reread(key: string, failures: number): Promise<Head> {
    this.tally.conflicts++;
    checkDeadline(this.table.deadline);
    if (failures > 0) await backOff(failures);
    return this.table.head(key);
  }
}
