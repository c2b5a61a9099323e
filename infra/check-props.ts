import { Token } from "aws-cdk-lib";
import { didYouMean } from "../shared/base/text/nearest.ts";
import { WINDOW_SHARDS } from "../shared/stages/windows/settings.ts";
import { invalidProps } from "./invalid-props.ts";
import type { FeaturePipelineProps } from "./props.ts";

type Prop = keyof FeaturePipelineProps;

/** Each prop, with the prop that it means nothing without. */
const NEEDS: Readonly<Record<Prop, Prop | null>> = {
  job: null,
  cluster: null,
  sinkCluster: null,
  createTopics: null,
  checkSource: null,
  restoreLargeRecords: null,
  vpc: null,
  vpcSubnets: "vpc",
  securityGroups: "vpc",
  horizonUrl: null,
  horizonJobId: null,
  horizonToken: null,
  horizonTokenField: "horizonToken",
  horizonLogin: "horizonUrl",
  horizonPath: "horizonUrl",
  watcherMemorySize: null,
  feastRedisUrl: null,
  feastRedisPassword: null,
  feastKey: null,
  etcdEndpoints: "etcdApp",
  etcdApp: "etcdEndpoints",
  etcdPrefixes: "etcdEndpoints",
  etcdLogin: "etcdEndpoints",
  etcdRootCa: "etcdEndpoints",
  etcdClientCertificate: "etcdEndpoints",
  configUrl: null,
  configSecret: null,
  registryUrl: null,
  registrySecret: null,
  jobSecretsKey: null,
  windowTable: null,
  history: null,
  nats: null,
  sinkNats: null,
  triggerState: null,
  consumerGroupPrefix: null,
  startFrom: null,
  batchSize: null,
  batchingWindow: null,
  minPollers: null,
  maxPollers: "minPollers",
  pollerGroup: "minPollers",
  triggerMetrics: "minPollers",
  memorySize: null,
  sweepConcurrency: null,
  timeout: null,
  environment: null,
  logRetention: null,
  alarmTopic: null,
  maxLag: null,
  maxIdleTime: null,
  dashboard: null,
};

const DROPPING_SETTINGS = ["retryAttempts", "maxRecordAge", "onFailure", "bisectBatchOnError"];

export { invalidProps };

/** Checks what needs no job. CDK apps often run with no type check, so it also finds unknown props. */
export function checkProps(props: FeaturePipelineProps): void {
  if (!props?.job) throw invalidProps("job is required. Give the path of a job file.");
  for (const [name, value] of Object.entries(props)) {
    if (DROPPING_SETTINGS.includes(name)) {
      throw invalidProps(
        `${name} is not offered. Bad records are dead-lettered, so a batch fails only in an outage, and to give up on it would lose good records. Remove it.`,
      );
    }
    if (!Object.hasOwn(NEEDS, name))
      throw invalidProps(`Unknown prop "${name}".${didYouMean(name, Object.keys(NEEDS))}`);
    const needed = NEEDS[name as Prop];
    if (value === undefined || value === false || !needed || props[needed] !== undefined) continue;
    const mode = needed === "minPollers" ? "provisioned mode, which is billed by the hour" : needed;
    throw invalidProps(`${name} needs ${mode}. Set ${needed}, or remove ${name}.`);
  }

  const seconds = { integral: false };
  checkRange("batchSize", props.batchSize, 1, 10_000);
  checkRange("batchingWindow, in seconds,", props.batchingWindow?.toSeconds(seconds), 0, 300);
  checkRange("minPollers", props.minPollers, 1, 200);
  checkRange("maxPollers", props.maxPollers, props.minPollers ?? 1, 2000);
  checkRange("memorySize", props.memorySize, 128, 10_240);
  checkRange("sweepConcurrency", props.sweepConcurrency, 1, WINDOW_SHARDS);
  checkRange("watcherMemorySize", props.watcherMemorySize, 128, 10_240);
  checkRange("timeout, in seconds,", props.timeout?.toSeconds(seconds), 10, 14 * 60);
  checkRange("maxLag", props.maxLag, 1, Number.MAX_SAFE_INTEGER);
  if (props.maxIdleTime) checkRange("maxIdleTime, in minutes,", props.maxIdleTime.toMinutes(seconds), 5, 24 * 60);
  if (![undefined, "enabled", "paused", "removed"].includes(props.triggerState)) {
    throw invalidProps(`triggerState must be "enabled", "paused" or "removed", got "${props.triggerState}".`);
  }
  const reserved = Object.keys(props.environment ?? {}).find((name) => name.startsWith("FEATUREPIPE_"));
  if (reserved) throw invalidProps(`environment cannot set ${reserved}, which the props decide. Remove it.`);
}

function checkRange(name: string, value: number | undefined, min: number, max: number): void {
  if (value === undefined || Token.isUnresolved(value)) return;
  if (Number.isInteger(value) && value >= min && value <= max) return;
  throw invalidProps(`${name} must be a whole number from ${min} to ${max}, got ${value}.`);
}
