import { UsageError } from "../../base/errors.ts";
import { inParallel } from "../../base/in-parallel.ts";
import type { Environment } from "../../base/runtime.ts";
import { jobFromDefinition, type LoadedJob } from "../../job/load-job.ts";
import type { JobDefinition } from "../../job/schema.ts";
import type { WindowValue } from "../../stages/windows/cell.ts";
import { withDependents } from "../../stages/windows/expressions.ts";
import { givenKeys, hasColumns, keySetName, keysOf } from "../../stages/windows/keys.ts";
import { joinFeatures } from "../../stages/windows/names.ts";
import type { WindowPlan } from "../../stages/windows/plan.ts";
import { completionTimes } from "../../stages/windows/state/completeness.ts";
import { prefixOf, storedKeysOf } from "../../stages/windows/state/items.ts";
import type { StoredHead } from "../../stages/windows/state/table.ts";
import type { WindowStore } from "../../stages/windows/stores/store.ts";
import { finishTotals } from "../../stages/windows/totals.ts";
import { openJobWindows } from "../../stages/windows/wire.ts";

const DEFAULT_TIMEOUT_MS = 60_000;

export interface FetcherOptions {
  readonly job: JobDefinition | LoadedJob;
  /** The default is the job's own store, or else the table or folder that the environment names. */
  readonly store?: WindowStore;
  readonly env?: Environment;
}

export interface FetchOptions {
  /** A time, or epoch milliseconds. The default is now. */
  readonly at?: Date | number;
  /** The default is a minute. */
  readonly timeoutMs?: number;
}

export interface Fetched {
  /** As text, the way that the store has them. */
  readonly keys: Readonly<Record<string, string>>;
  readonly features: Readonly<Record<string, WindowValue>>;
}

/** An answer, and which of its features cannot be taken as exact. */
export interface Inspected extends Fetched {
  /** The features whose data does not reach back their whole window, and when it first will: Infinity if never. */
  readonly incomplete: Readonly<Record<string, number>>;
  /** The features that include events from `at` on, because a tile cannot be split. */
  readonly includeLaterEvents: readonly string[];
}

type Keys = readonly Readonly<Record<string, string | number | bigint>>[];

export interface Fetcher {
  /**
   * An answer for each key, in order. A key with no events has null for every feature. A key that has the columns of
   * several key sets gets the features of them all.
   */
  fetch(keys: Keys, options?: FetchOptions): Promise<Fetched[]>;
  /** Like `fetch`, and also says which features are incomplete or inexact. */
  inspect(keys: Keys, options?: FetchOptions): Promise<Inspected[]>;
  /** Every key that is stored. Undefined where the store cannot list them, as with DynamoDB. */
  keys(): Promise<Record<string, string>[] | undefined>;
  close(): Promise<void>;
}

interface SetAnswer {
  readonly plan: WindowPlan;
  readonly features: Record<string, WindowValue>;
  readonly incomplete: Record<string, number>;
  readonly later: Record<string, true>;
}

/**
 * Reads a job's window features from its store. It needs no mapping, and writes nothing.
 *
 * @example
 * const fetcher = createFetcher({ job: loadJob("job.ts") });
 * const [{ features }] = await fetcher.fetch([{ card_id: "c1" }]);
 * await fetcher.close();
 */
export function createFetcher({ job: given, store, env = process.env }: FetcherOptions): Fetcher {
  const windows = openJobWindows("directory" in given ? given : jobFromDefinition(given), { env, store });
  const { job, plans } = windows;

  /** The answers for keys that have the same columns. */
  async function readSet(plan: WindowPlan, keys: readonly string[], time: number, deadline: number, inspects: boolean) {
    const { includingLaterEvents, readTotals } = await import("../../stages/windows/state/read-totals.ts");
    const { table, heads } = await windows.open(
      { plan, keyNames: Object.keys(keysOf(keys[0] as string)), deadline },
      keys,
    );
    const incomplete = Object.fromEntries([...completionTimes(table)].filter(([, complete]) => complete > time));
    return inParallel(keys, async (key, index): Promise<[string, SetAnswer]> => {
      const head = heads[index] as StoredHead;
      if (head instanceof Error) throw head;
      const features = finishTotals(plan, key, await readTotals(table, key, head, time, time));
      const later = inspects ? withDependents(plan, await includingLaterEvents(table, key, head, time)) : [];
      return [key, { plan, features, incomplete, later: Object.fromEntries(later.map((name) => [name, true])) }];
    });
  }

  async function read(
    keys: Keys,
    { at = Date.now(), timeoutMs = DEFAULT_TIMEOUT_MS }: FetchOptions,
    inspects: boolean,
  ) {
    const time = Number(at);
    if (!Number.isFinite(time)) throw new UsageError("window-time", "`at` must be a Date or epoch milliseconds.");
    const wanted = keys.map((fields) =>
      givenKeys(
        job,
        plans.map(({ spec }) => spec.keys),
        fields,
      ),
    );
    const groups = new Map<string, { plan: WindowPlan; keys: Set<string> }>();
    for (const [set, key] of wanted.flatMap((ofSets) => [...ofSets.entries()])) {
      if (key === undefined) continue;
      const name = keySetName(Object.keys(keysOf(key)));
      const group = groups.get(name) ?? { plan: plans[set] as WindowPlan, keys: new Set<string>() };
      groups.set(name, group);
      group.keys.add(key);
    }
    const deadline = Date.now() + timeoutMs;
    const all = await inParallel([...groups.values()], ({ plan, keys }) =>
      readSet(plan, [...keys], time, deadline, inspects),
    );
    const byKey = new Map(all.flat());
    return wanted.map((ofSets): Inspected => {
      const own = ofSets.filter((key) => key !== undefined);
      const answers = own.map((key) => byKey.get(key) as SetAnswer);
      return {
        keys: Object.assign({}, ...own.map(keysOf)),
        features: joinFeatures(answers),
        incomplete: joinFeatures(answers.map(({ plan, incomplete }) => ({ plan, features: incomplete }))),
        includeLaterEvents: Object.keys(joinFeatures(answers.map(({ plan, later }) => ({ plan, features: later })))),
      };
    });
  }

  return {
    fetch: async (keys, options = {}) =>
      (await read(keys, options, false)).map(({ keys, features }) => ({ keys, features })),
    inspect: (keys, options = {}) => read(keys, options, true),
    async keys() {
      const opened = await windows.store();
      if (!opened.keys) return undefined;
      const lists = await inParallel(plans, async (plan) => {
        const stored = (await storedKeysOf(opened, prefixOf(job, plan))) ?? [];
        return stored.filter((key) => !plan.spec.keys || hasColumns(key, plan.spec.keys)).sort();
      });
      return lists.flat().map(keysOf);
    },
    close: windows.close,
  };
}
