import { deadlineOf, type InvocationContext } from "../base/invocation.ts";
import type { Runtime } from "../base/runtime.ts";
import type { OpenSource, SourceOptions } from "../core/source.ts";
import type { Pipeline } from "./pipeline.ts";
import { type ReadOptions, readAll } from "./read-loop.ts";
import type { BatchSummary } from "./summary.ts";

/** A source joined to a pipeline, for a job that no Lambda trigger feeds. */
export interface Puller {
  /** Feeds the pipeline until it is stopped or the source ends. Rejects if it ends during a failure. */
  pull(options: ReadOptions & SourceOptions): Promise<BatchSummary>;
  close(): Promise<void>;
}

export function createPuller(
  { open, pipeline }: { readonly open: OpenSource; readonly pipeline: Pipeline },
  { logger }: Pick<Runtime, "logger">,
): Puller {
  return {
    pull(options) {
      const source = open({ ...options, reuseMemory: true });
      return readAll(source, pipeline, options, logger).finally(() => source.close());
    },
    close: () => pipeline.close(),
  };
}

/** Called on a schedule, it pulls until near its deadline. The event is ignored. */
export type PullHandler = Puller & ((event?: unknown, context?: InvocationContext) => Promise<BatchSummary>);

/** `reserveMs` is left at the end of an invocation for the batch in hand. */
export function createPullHandler(puller: Puller, reserveMs: number, runtime: Runtime): PullHandler {
  async function handler(_event?: unknown, context?: InvocationContext) {
    const end = deadlineOf(context);
    const left = end - Date.now();
    const reserve = Math.min(reserveMs, left / 3);
    const signal = AbortSignal.timeout(Math.max(0, Math.floor(left - reserve)));
    // A batch that hangs fails in time for another try, and leaves time to acknowledge or give back its messages.
    const deadline = () => Math.min(Date.now() + 2 * reserve, end - reserve / 4);
    try {
      return await puller.pull({ signal, deadline });
    } finally {
      runtime.metrics.flush();
    }
  }
  return Object.assign(handler, puller);
}
