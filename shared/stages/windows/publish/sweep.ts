import { FeaturepipeError, UsageError } from "../../../base/errors.ts";
import { inParallel } from "../../../base/in-parallel.ts";
import { deadlineOf, type InvocationContext } from "../../../base/invocation.ts";
import { inChunks } from "../../../base/lists.ts";
import type { Runtime } from "../../../base/runtime.ts";
import { show } from "../../../base/values.ts";
import type { MappingSource } from "../../../core/mapping-source.ts";
import type { Sink } from "../../../core/sink.ts";
import type { JobWindows } from "../job-windows.ts";
import { hasColumns } from "../keys.ts";
import type { WindowPlan } from "../plan.ts";
import { WINDOW_METRICS, WINDOW_SHARDS } from "../settings.ts";
import { completionTimes } from "../state/completeness.ts";
import { type DuePage, duePagesOf, prefixOf } from "../state/items.ts";
import type { LineageChange } from "../state/table.ts";
import type { Publication } from "./publication.ts";
import { createPublications, type Encoding } from "./publications.ts";

const KEYS_AT_ONCE = 500;
const LEASES_AT_ONCE = 50;
/** Bounds the leases, and so how long a sweep that dies keeps handlers from publishing its keys. */
const PAGE_TIME_MS = 20_000;
/** No page starts in this last part of the run's time. */
const RESERVE = 0.2;

export interface SweepOptions extends Encoding {
  readonly windows: JobWindows;
  readonly mapping: MappingSource;
  readonly topic: string;
  readonly sink: Sink;
  /** Closed after the sink. */
  readonly connections?: readonly { close(): Promise<void> }[];
}

export interface SweepSummary {
  published: number;
  /** Keys whose values failed validation. */
  rejected: number;
  /** How long the most overdue key had waited. */
  lagMs: number;
  /** False if time ran out first. The next run goes on. */
  finished: boolean;
}

export interface SweepHandler {
  /** Sweeps every shard. With the event `{ part, parts }`, it sweeps only its own part of them, counted from 0. */
  (event?: unknown, context?: InvocationContext): Promise<SweepSummary>;
  close(): Promise<void>;
}

/** What a host that reads the source itself can ask of the sweep. */
export interface LocalSweepHandler extends SweepHandler {
  /** Publishes nothing. Throws a UsageError if the job's SQL is not what its stored windows were counted with. */
  check(): Promise<void>;
  /** Sweeps once the source has been read to its end, and also publishes what was withheld while catching up. */
  caughtUp(): Promise<SweepSummary>;
}

interface SweepPart {
  readonly part: number;
  readonly parts: number;
}

function partOf(event: unknown): SweepPart {
  const { part = 0, parts = 1 } = Object(event);
  if (Number.isInteger(part) && Number.isInteger(parts) && part >= 0 && part < parts && parts <= WINDOW_SHARDS) {
    return { part, parts };
  }
  const allowed = `parts must be from 1 to ${WINDOW_SHARDS}, and part from 0 to one less than that`;
  throw new UsageError(
    "sweep-part",
    `The sweep's event has part ${show(part)} and parts ${show(parts)}, but ${allowed}.`,
  );
}

/** Publishes the keys whose windows have slid, in all of a job's key sets. */
export function createSweep(options: SweepOptions, runtime: Runtime): LocalSweepHandler {
  const { windows, topic, sink } = options;

  /** The mapping is read only when it is needed, since most sweeps of a quiet job publish nothing. */
  function lazyPublications(deadline: number) {
    let publications: Promise<Publication[]> | undefined;
    const load = async () => createPublications(windows.plans, await options.mapping.current(deadline), options);
    return () => {
      publications ??= load();
      return publications;
    };
  }

  /** Opens each key set whose columns are known. */
  async function openSets(publications: () => Promise<Publication[]>, deadline: number, change?: LineageChange) {
    const tables = await inParallel(windows.plans, async (plan, set) => {
      const keyNames = plan.spec.keys ?? (await publications())[set]?.keyNames;
      return keyNames && (await windows.open({ plan, keyNames, deadline }, [], change)).table;
    });
    return tables.filter((table) => table !== undefined);
  }

  /** Publishes one page of keys that share a prefix, and gives those that it had no time to start. */
  async function sweepPage(
    keys: readonly string[],
    sets: readonly Publication[],
    summary: SweepSummary,
    end: number,
    dueBy: number,
  ) {
    const { postponeKeys, publishDueKeys } = await import("./sweep-keys.ts");
    const deadline = Math.min(end, Date.now() + PAGE_TIME_MS);
    const fault = sets.find((set) => set.fault)?.fault;
    if (fault) throw new FeaturepipeError("window-mapping", fault.detail);
    const ownerOf = (key: string) => sets.find(({ keyNames = [] }) => hasColumns(key, keyNames));
    const left = await inParallel([...sets, undefined], async (publication) => {
      const own = keys.filter((key) => ownerOf(key) === publication);
      if (own.length === 0) return [];
      const { plan, keyNames = [] } = (publication ?? sets[0]) as Publication;
      const opened = { keys: own, dueBy, ...(await windows.open({ plan, keyNames, deadline }, own)) };
      if (!publication) return postponeKeys(opened, runtime.now());
      return publishDueKeys(opened, { publication, topic, sink, summary }, runtime);
    });
    return left.flat();
  }

  async function sweep({ part, parts }: SweepPart, deadline: number, summary: SweepSummary, caughtUp: boolean) {
    const lastStart = deadline - (deadline - Date.now()) * RESERVE;
    const publications = lazyPublications(deadline);
    const tables = await openSets(publications, deadline);
    const times = tables
      .filter(({ plan }) => !plan.set.latestRows)
      .flatMap((table) => [...completionTimes(table).values()]);
    const incomplete = times.filter((time) => time > runtime.now()).length;
    if (part === 0) runtime.metrics.add(WINDOW_METRICS.incomplete, incomplete, "Count");
    // Keys that were withheld while the job was behind are due when it would be taken to have caught up.
    const dueBy = caughtUp ? Math.max(...tables.map(({ lineage }) => lineage.behindUntil ?? -Infinity)) : -Infinity;
    if (dueBy > runtime.now())
      await openSets(publications, deadline, (lineage) => ({ ...lineage, behindUntil: undefined }));

    const store = await windows.store();
    const prefixFor = (plan: WindowPlan) => prefixOf(windows.job, plan);
    /** Says whether there was time for them all. */
    async function sweepKeys(prefix: string, keys: readonly string[], by: number): Promise<boolean> {
      const waiting = [...new Set(keys)];
      while (waiting.length > 0) {
        if (Date.now() > lastStart) return false;
        const sets = (await publications()).filter(({ plan }) => prefixFor(plan) === prefix);
        waiting.unshift(...(await sweepPage(waiting.splice(0, KEYS_AT_ONCE), sets, summary, deadline, by)));
      }
      return true;
    }

    /** Publishes the keys of leases that ended with no release, whenever those keys are due, and closes their records. */
    async function sweepLeases(prefix: string, slots: readonly string[]): Promise<boolean> {
      if (slots.length === 0) return true;
      const { closeLeaseRecords, readEndedLeases } = await import("../state/lease-records.ts");
      const place = { store, job: windows.job, prefix, deadline };
      for (const some of inChunks(slots, LEASES_AT_ONCE)) {
        const ended = await readEndedLeases(place, some, runtime.now());
        for (const { record } of ended) summary.lagMs = Math.max(summary.lagMs, runtime.now() - record.until);
        const keys = ended.flatMap(({ record }) => record.keys);
        if (!(await sweepKeys(prefix, keys, Infinity))) return false;
        await closeLeaseRecords(place, ended);
      }
      return true;
    }

    let shards = [...new Set(windows.plans.map(prefixFor))].flatMap((prefix) =>
      duePagesOf(store, prefix, Math.max(dueBy, runtime.now()), deadline)
        .filter((_, shard) => shard % parts === part)
        .map((pages) => ({ prefix, pages })),
    );
    while (shards.length > 0) {
      const pages = await inParallel(shards, async ({ prefix, pages }) => ({ prefix, page: await pages.next() }));
      shards = shards.filter((_, index) => !pages[index]?.page.done);
      for (const prefix of new Set(shards.map((shard) => shard.prefix))) {
        const own = pages.flatMap((one): DuePage[] => (one.page.done || one.prefix !== prefix ? [] : [one.page.value]));
        // Taking from the shards in turn lets none starve when a run cannot finish.
        const keys = own
          .flatMap((page) => page.keys.map((key, place) => ({ key, place })))
          .sort((a, b) => a.place - b.place)
          .map(({ key }) => key);
        const slots = own.flatMap((page) => page.slots);
        if (!(await sweepLeases(prefix, slots)) || !(await sweepKeys(prefix, keys, dueBy))) return;
      }
    }
    summary.finished = true;
    if (part === 0) await store.expire?.(runtime.now());
  }

  async function run(event: unknown, context: InvocationContext | undefined, caughtUp: boolean) {
    const summary = { published: 0, rejected: 0, lagMs: 0, finished: false };
    try {
      await sweep(partOf(event), deadlineOf(context), summary, caughtUp);
      return summary;
    } finally {
      runtime.metrics.add(WINDOW_METRICS.swept, summary.published, "Count");
      runtime.metrics.add(WINDOW_METRICS.unpublished, summary.rejected, "Count");
      runtime.metrics.add(WINDOW_METRICS.sweepLag, summary.lagMs, "Milliseconds");
      runtime.metrics.flush();
    }
  }

  return Object.assign((event?: unknown, context?: InvocationContext) => run(event, context, false), {
    caughtUp: () => run(undefined, undefined, true),
    async check() {
      const deadline = deadlineOf(undefined);
      await openSets(lazyPublications(deadline), deadline);
    },
    async close() {
      await Promise.all([windows.close(), sink.close?.()]);
      await Promise.all((options.connections ?? []).map((connection) => connection.close()));
    },
  });
}
