import { writeFileSync } from "node:fs";
import { join } from "node:path";

const MAX_PAYLOAD_BYTES = 6 * 2 ** 20 - 1000;
const SOURCE_PARTITIONS = 4;

/** Lambda's default batch, and its largest: 10,000 records or 6 MB. */
export const BATCHES = {
  full: { records: 10_000, distinct: SOURCE_PARTITIONS, filesATurn: 1 },
  small: { records: 100, distinct: 60, filesATurn: 10 },
};

/** Writes trigger payloads, each of one partition, as an on-demand poller sends them. Gives the events used too. */
export function writePayloads(folder, workload, batch) {
  const sample = workload.events(100).reduce((sum, { text }) => sum + text.length, 0) / 100;
  const events = workload.events(batch.distinct * Math.min(batch.records, Math.ceil(MAX_PAYLOAD_BYTES / sample)));
  const files = [];
  let used = 0;
  while (files.length < batch.distinct) {
    const partition = files.length % SOURCE_PARTITIONS;
    const records = [];
    for (let bytes = 0; records.length < batch.records && used < events.length; used++) {
      const position = { topic: "events", partition, offset: 1_000_000 + used };
      const time = { timestamp: Date.now(), timestampType: "CREATE_TIME" };
      const record = JSON.stringify({
        ...position,
        ...time,
        key: btoa(`${used}`),
        value: btoa(events[used].text),
        headers: [],
      });
      bytes += record.length + 1;
      if (bytes > MAX_PAYLOAD_BYTES) break;
      records.push(record);
    }
    files.push(join(folder, `${workload.name}-${batch.records}-${files.length}.json`));
    writeFileSync(files.at(-1), `{"eventSource":"aws:kafka","records":{"events-${partition}":[${records}]}}`);
  }
  return { files, events: events.slice(0, used) };
}
