import { backoffMs } from "./backoff.ts";
import { pause } from "./waiting.ts";

/** As many requests as the AWS SDK keeps sockets for. */
const CONCURRENCY = 50;

/** Like `Promise.all` of a map, with a limit. After a failure it starts no more, and waits for what it has started. */
export async function inParallel<T, R>(
  items: readonly T[],
  work: (item: T, index: number) => R | Promise<R>,
  limit = CONCURRENCY,
): Promise<R[]> {
  const results: R[] = [];
  const failures: unknown[] = [];
  let next = 0;
  async function worker() {
    while (next < items.length && failures.length === 0) {
      const index = next++;
      try {
        results[index] = await work(items[index] as T, index);
      } catch (error) {
        failures.push(error);
      }
    }
  }
  await Promise.all(Array.from({ length: Math.min(limit, items.length) }, worker));
  if (failures.length > 0) throw failures[0];
  return results;
}

/** Waits before a try that follows `failures` failed ones, for a random time so that rivals fall out of step. */
export function backOff(failures: number): Promise<void> {
  return pause(backoffMs({ firstMs: 2.5, maxMs: 250, jitter: 1 }, failures));
}
