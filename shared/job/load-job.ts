import { dirname, resolve } from "node:path";
import { readJsonFile } from "../base/json/read-json-file.ts";
import { evaluateJobModule } from "./bundle/job-module.ts";
import { digestTransform } from "./bundle/transform-digest.ts";
import { parseJob } from "./parse-job.ts";
import type { Job } from "./schema.ts";
import type { CompiledScript } from "./script/compile.ts";
import { loadScript } from "./script/load.ts";
import { sourceOf } from "./sides.ts";

export interface LoadedJob {
  readonly job: Job;
  /** The absolute path of the job's file, if it has one. */
  readonly file?: string;
  /** Paths in the job are relative to this folder. */
  readonly directory: string;
  /** The SQL type of each field of a record's metadata, where the source's differ from Kafka's. */
  readonly metadataFields?: Readonly<Record<string, string>> | undefined;
  /** For a job that is a table script. */
  readonly script?: CompiledScript;
  /** For a job's file with windows and a `transform`: changes when the code that the transform runs does. */
  readonly transformDigest?: string;
}

/**
 * Reads and checks a job from a `.ts` or `.js` module, a `.sql` table script, or JSON. Throws a UsageError.
 *
 * @example
 * const { job } = loadJob("job.ts");
 */
export function loadJob(path: string): LoadedJob {
  if (/\.sql$/i.test(path)) return loadScript(path);
  const file = resolve(path);
  const definition = /\.[cm]?[jt]s$/.test(file) ? evaluateJobModule(file) : readJsonFile(path, "job");
  const job = parseJob(definition, path);
  const digest = job.windows && job.transform && { transformDigest: digestTransform(file) };
  return { ...loaded(job, dirname(file)), file, ...digest };
}

/** Checks a job that a program holds. */
export function jobFromDefinition(definition: unknown): LoadedJob {
  return loaded(parseJob(definition), process.cwd());
}

function loaded(job: Job, directory: string): LoadedJob {
  const { metadataFields } = sourceOf(job).source;
  return { job, directory, ...(metadataFields && { metadataFields }) };
}
