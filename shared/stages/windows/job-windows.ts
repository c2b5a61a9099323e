import type { RedisSettings } from "../../base/redis/settings.ts";
import type { Runtime } from "../../base/runtime.ts";
import { type KeySet, WindowPlan } from "./plan.ts";
import type { FreeSlot } from "./state/model.ts";
import type { LineageChange, openTable, TableOptions } from "./state/table.ts";
import { openStore } from "./stores/open-store.ts";
import type { WindowStore } from "./stores/store.ts";

export interface JobWindowsOptions {
  readonly job: string;
  readonly sets: readonly KeySet[];
  /** The default is the store that the environment names. */
  readonly store?: WindowStore;
  readonly redis?: RedisSettings | undefined;
}

/** A job's key sets, and the store that holds them. */
export interface JobWindows {
  readonly job: string;
  readonly plans: readonly WindowPlan[];
  store(): Promise<WindowStore>;
  /** Reads a key set's lineage and the heads of these keys. Throws a UsageError if the job's SQL has changed. */
  open(
    set: Omit<TableOptions, "store" | "job" | "freeSlots">,
    keys?: readonly string[],
    change?: LineageChange,
  ): ReturnType<typeof openTable>;
  close(): Promise<void>;
}

export function createJobWindows(
  { job, sets, store, redis }: JobWindowsOptions,
  { env }: Pick<Runtime, "env">,
): JobWindows {
  let opened: Promise<WindowStore> | undefined;
  const open = () => {
    opened ??= store ? Promise.resolve(store) : openStore(env, redis);
    return opened;
  };
  const slotsOfPlans = new Map<WindowPlan, FreeSlot[]>();
  return {
    job,
    plans: sets.map((set) => new WindowPlan(set)),
    store: open,
    async open({ plan, keyNames, deadline }, keys, change) {
      // Loaded on use, because compiling a job imports this file and has no need of the stored format.
      const { openTable } = await import("./state/table.ts");
      const freeSlots = slotsOfPlans.get(plan) ?? [];
      slotsOfPlans.set(plan, freeSlots);
      return openTable({ store: await open(), job, plan, keyNames, deadline, freeSlots }, keys, change);
    },
    close: async () => (await opened?.catch(() => undefined))?.close?.(),
  };
}
