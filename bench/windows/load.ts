import { createIngestHandler } from "../../shared/index.ts";
import { HOUR, mappingOf, recordsOf, visibleStore } from "../../test/stages/windows/rig.ts";
import { recordingRuntime, triggerEvent } from "../../test/support/events.ts";

/** Counts batches of rows at `now` in memory, and copies the items to the job's store, which spares that the reads. */
export async function loadWindows(job, features, batches, now) {
  const { store, items } = visibleStore();
  const handler = createIngestHandler({
    job: { ...job, windows: { ...job.windows, store } },
    mapping: mappingOf(features),
    sink: { write: async () => {} },
    runtime: { ...recordingRuntime(), now: () => now },
  });
  let from = 0;
  for (const rows of batches) {
    const summary = await handler(triggerEvent(recordsOf(rows, { from })), { getRemainingTimeInMillis: () => HOUR });
    if (summary.written + summary.aggregated !== rows.length)
      throw new Error(`Lost events: ${JSON.stringify(summary)}`);
    from += rows.length;
  }
  await job.windows.store.putAll([...items.values()], Date.now() + HOUR);
}
