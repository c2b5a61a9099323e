import { FeaturepipeError } from "../../../base/errors.ts";
import { inParallel } from "../../../base/in-parallel.ts";
import type { Runtime } from "../../../base/runtime.ts";
import type { OutputRecord } from "../../../core/records.ts";
import type { Rejected } from "../../../core/result.ts";
import type { Sink } from "../../../core/sink.ts";
import { DAY, HOUR } from "../spans.ts";
import { withheldAt } from "../state/completeness.ts";
import { UnreadableItem } from "../state/format.ts";
import { type KeyWork, KeyWriter, type LeasedKey } from "../state/key-writer.ts";
import { nextVersion } from "../state/model.ts";
import type { StoredHead, WindowTable } from "../state/table.ts";
import type { Publication } from "./publication.ts";
import { publishRounds } from "./rounds.ts";

/** No key starts after this part of its page's time. The rest is for publishing and releasing. */
const COUNTING_SHARE = 0.25;
/** For this long after a key set leaves the job, its keys stay in the due index, in case the set comes back. */
const KEEP_DUE_MS = 7 * DAY;

/** Keys that the index lists as due, with their heads. */
export interface DueKeys {
  readonly table: WindowTable;
  readonly keys: readonly string[];
  readonly heads: readonly StoredHead[];
  /** A key that is due by this time is published even if that is in the future. */
  readonly dueBy: number;
}

interface Destination {
  readonly publication: Publication;
  readonly topic: string;
  readonly sink: Sink;
  readonly summary: { published: number; rejected: number; lagMs: number };
}

/** Gives the keys that it had no time to start, so that slow keys cannot keep a whole page from being published. */
export async function publishDueKeys(
  { table, keys, heads, dueBy }: DueKeys,
  to: Destination,
  runtime: Runtime,
): Promise<string[]> {
  const { publication, topic, sink, summary } = to;
  const writer = new KeyWriter(table, runtime);
  const lastStart = Date.now() + (table.deadline - Date.now()) * COUNTING_SHARE;
  const left: string[] = [];
  // The index lags, so it can list a key that has just been published. A lease can list one that was never written.
  const isDue = (head: StoredHead) =>
    head instanceof UnreadableItem || (head.version > 0 && head.due <= Math.max(runtime.now(), dueBy));
  const work = keys.map((key, index) => ({ key, head: heads[index] as StoredHead, arrivals: [] }));
  const lags = new Map<string, number>();
  function starts({ key, head }: KeyWork): boolean {
    if (head instanceof UnreadableItem) return true;
    if (Date.now() > lastStart) left.push(key);
    else lags.set(key, runtime.now() - head.due);
    return lags.has(key);
  }
  const first = await writer.count(
    work.filter(({ head }) => isDue(head)),
    [],
    starts,
  );
  for (const [key, lag] of lags) if (!writer.tally.unreadable.has(key)) summary.lagMs = Math.max(summary.lagMs, lag);

  for await (const { claims, rejected } of publishRounds([writer], first, table.deadline)) {
    const now = runtime.now();
    const { names } = withheldAt(table, now);
    const refuse = (claim: LeasedKey, { reason, label }: Pick<Rejected, "reason" | "label">) => {
      rejected.add(claim);
      if (summary.rejected++ > 0) return;
      runtime.logger.warn("A key's windows fail validation, so the store keeps its old values", { reason, label });
    };
    const records = new Map<OutputRecord, LeasedKey>();
    for (const claim of claims) {
      const conversion = publication.convert(claim.key, claim.totals, names, now);
      if (conversion?.status === "ok") records.set({ topic, key: conversion.key, value: conversion.value }, claim);
      else if (conversion) refuse(claim, conversion);
    }
    const oversized = await writeFitting(sink, [...records.keys()], table.deadline);
    for (const record of oversized) refuse(records.get(record) as LeasedKey, { reason: "too-large" });
    summary.published += records.size - oversized.length;
  }
  writer.tally.report(runtime);
  return left;
}

/** Puts off keys of a key set that the job does not have. Their values are no entity's, and their state is kept. */
export async function postponeKeys({ table, keys, heads, dueBy }: DueKeys, now: number): Promise<string[]> {
  await inParallel(keys, async (key, index) => {
    const head = heads[index] as StoredHead;
    if (head instanceof UnreadableItem || head.version === 0 || head.due > Math.max(now, dueBy)) return;
    const due = now < head.asOf + KEEP_DUE_MS ? now + HOUR : Infinity;
    await table.replaceHead(key, head, { ...head, version: nextVersion(head), due });
  });
  return [];
}

/**
 * Writes the records that fit their topic, and gives the others. There is no source record to dead-letter in their
 * place, so the write is stopped and made again without them. A value that is written twice does no harm.
 */
async function writeFitting(sink: Sink, records: readonly OutputRecord[], deadline: number): Promise<OutputRecord[]> {
  const oversized = new Set<OutputRecord>();
  const replaceOversized = (record: OutputRecord): never => {
    oversized.add(record);
    throw new FeaturepipeError("window-too-large", `A key's windows are too large for ${record.topic}.`);
  };
  for (let rest = records; rest.length > 0; ) {
    try {
      await sink.write(rest, { deadline, replaceOversized });
      break;
    } catch (error) {
      if (!rest.some((record) => oversized.has(record))) throw error;
      rest = rest.filter((record) => !oversized.has(record));
    }
  }
  return [...oversized];
}
