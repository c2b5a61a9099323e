// Where the time of a small batch goes in each delivery mode. The handlers run in this process, so that their requests
// to Kafka can be timed.
import { readFileSync } from "node:fs";
import { ConnectionPool } from "../../shared/connectors/kafka/client/connection-pool.ts";
import { createIngestHandler } from "../../shared/index.ts";
import { recordingRuntime } from "../../test/support/events.ts";
import { jobOf } from "./contenders.ts";
import { BATCHES } from "./payloads.ts";

const CONTEXT = { getRemainingTimeInMillis: () => 60_000 };

/** For each delivery mode, the mean milliseconds of a batch, and of its requests by their name. */
export async function timeRoundTrips(rig, workload, { batches }) {
  const payloads = rig.payloads(workload, BATCHES.small).files.map((file) => readFileSync(file, "utf8"));
  const env = {
    FEATUREPIPE_KAFKA: JSON.stringify(rig.kafka.connection()),
    FEATUREPIPE_MAPPING_FILE: rig.save(workload.mapping()),
  };
  const modes = [];
  for (const delivery of ["at-least-once", "exactly-once"]) {
    const job = jobOf(await rig.enter(delivery), { sink: { delivery } });
    const handler = createIngestHandler({ job, runtime: recordingRuntime(env) });
    modes.push({ handler, row: { delivery, batchMs: 0, requestMs: {} } });
  }

  let counted = null;
  const { request } = ConnectionPool.prototype;
  ConnectionPool.prototype.request = function (address, call, options) {
    const start = performance.now();
    return request.call(this, address, call, options).finally(() => {
      if (!counted) return;
      counted.requestMs[call.name] = (counted.requestMs[call.name] ?? 0) + (performance.now() - start) / batches;
    });
  };
  try {
    // The first half is the warm-up. A mode's turn has each payload once, so that its transactions follow one another.
    for (let first = -batches, offset = 0; first < batches; first += payloads.length) {
      for (const { handler, row } of modes) {
        for (let batch = first; batch < Math.min(batches, first + payloads.length); batch++) {
          const event = JSON.parse(payloads[batch - first]);
          for (const record of Object.values(event.records).flat()) record.offset = offset++;
          counted = batch >= 0 ? row : null;
          const start = performance.now();
          await handler(event, CONTEXT);
          if (counted) row.batchMs += (performance.now() - start) / batches;
        }
      }
    }
  } finally {
    ConnectionPool.prototype.request = request;
    await Promise.all(modes.map(({ handler }) => handler.close()));
  }
  return modes.map(({ row }) => row);
}
