import { byDeadline, deadlineError } from "../client/retry.ts";

const ACTION = "write to Kafka";

/** Runs writes one at a time, in the order asked. One whose deadline passes while it waits is never started. */
export function createTurns(): (deadline: number, write: () => Promise<void>) => Promise<void> {
  let last: Promise<unknown> = Promise.resolve();
  return (deadline, write) => {
    const earlier = last;
    const running = byDeadline(earlier, deadline, ACTION).then(() => {
      if (Date.now() >= deadline) throw deadlineError(ACTION);
      return write();
    });
    last = Promise.allSettled([earlier, running]).then(() => {});
    return running;
  };
}
