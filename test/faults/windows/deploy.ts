import { randomUUID } from "node:crypto";
import { mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { bundleFunction } from "../../../shared/job/bundle/bundle-function.ts";
import { jobFromDefinition } from "../../../shared/job/load-job.ts";
import { startInstance } from "../instance.ts";
import { SOURCE_TOPIC } from "../source.ts";
import { MAPPING, WINDOWS } from "./payments.ts";

/** A new windowed job with its topics and bundles. Its instances share a clock that moves only with `setClock`. */
export async function deployWindows(kafka, server, { delivery, windows = WINDOWS }) {
  const name = `windows-${randomUUID().slice(0, 8)}`;
  const job = {
    name,
    source: { type: "kafka", topics: [SOURCE_TOPIC] },
    windows,
    // One partition puts the checkpoints' records in order with every key's values.
    sink: { topic: await kafka.createTopic(`${name}.out`, { partitions: 1 }), delivery },
    deadLetter: { topic: await kafka.createTopic(`${name}.dead`, { partitions: 1 }) },
  };
  const folder = mkdtempSync(join(tmpdir(), "featurepipe-faults-"));
  const bundle = (entry) => bundleFunction({ job: jobFromDefinition(job), entry, outDir: join(folder, entry) }).file;
  const files = { ingest: bundle("ingest"), sweep: bundle("window-sweep") };
  const env = {
    ...server.envFor(server.proxy.port),
    FEATUREPIPE_KAFKA: JSON.stringify(kafka.connection("proxied")),
    FEATUREPIPE_MAPPING_FILE: join(folder, "mapping.json"),
    TEST_CLOCK_FILE: join(folder, "clock"),
    AWS_EC2_METADATA_DISABLED: "true",
  };
  writeFileSync(env.FEATUREPIPE_MAPPING_FILE, JSON.stringify(MAPPING));
  const idle = { ingest: [], sweep: [] };
  const instances = [];
  return {
    job,
    setClock(time) {
      writeFileSync(join(folder, "draft"), String(time));
      renameSync(join(folder, "draft"), env.TEST_CLOCK_FILE);
    },
    /** The instance of a function that has been idle longest, or a new one. */
    take(entry) {
      idle[entry] = idle[entry].filter(({ alive }) => alive);
      return idle[entry].shift() ?? instances[instances.push(startInstance(files[entry], env)) - 1];
    },
    giveBack: (entry, instance) => idle[entry].push(instance),
    remove() {
      for (const instance of instances) instance.kill();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
