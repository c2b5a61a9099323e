import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Duration } from "aws-cdk-lib";
import { Rule, RuleTargetInput, Schedule } from "aws-cdk-lib/aws-events";
import { LambdaFunction as LambdaTarget } from "aws-cdk-lib/aws-events-targets";
import { ManagedPolicy, Policy } from "aws-cdk-lib/aws-iam";
import { Architecture, Code, Function as LambdaFunction, Runtime } from "aws-cdk-lib/aws-lambda";
import { LogGroup, RetentionDays } from "aws-cdk-lib/aws-logs";
import { DISABLE_ASSET_STAGING_CONTEXT } from "aws-cdk-lib/cx-api";
import type { Construct } from "constructs";
import { inChunks } from "../shared/base/lists.ts";
import { SERVICE_VARIABLE } from "../shared/base/telemetry.ts";
import { bundleFunction, type FunctionEntry } from "../shared/job/bundle/bundle-function.ts";
import type { Deployment } from "./deployment.ts";
import { excuseRuntime } from "./nag.ts";
import { createRole, NETWORK_INTERFACES, type Permission } from "./permissions.ts";

interface FunctionSpec {
  readonly entry: FunctionEntry;
  readonly memorySize: number;
  readonly timeout: Duration;
  readonly environment?: Readonly<Record<string, string>>;
  readonly permissions: readonly Permission[];
}

/** One of a job's functions, bundled, with a log group and a role of its own. */
export function createFunction(deployment: Deployment, id: string, spec: FunctionSpec): LambdaFunction {
  const { scope, props, name, connections } = deployment;
  const { vpc, vpcSubnets } = props;
  const outDir = mkdtempSync(join(tmpdir(), "featurepipe-asset-"));
  try {
    bundleFunction({ job: deployment, entry: spec.entry, outDir });
    const created = new LambdaFunction(scope, id, {
      ...logsAndRole(deployment, id, [...spec.permissions, ...(vpc ? [NETWORK_INTERFACES] : [])]),
      description: `featurepipe: the ${spec.entry} function of ${deployment.job.name}`,
      runtime: Runtime.NODEJS_24_X,
      architecture: Architecture.ARM_64,
      code: Code.fromAsset(outDir),
      handler: "index.handler",
      memorySize: spec.memorySize,
      timeout: spec.timeout,
      environment: { ...spec.environment, [SERVICE_VARIABLE]: name },
      ...(vpc && { vpc, vpcSubnets, securityGroups: connections.securityGroups }),
    });
    excuseRuntime(created, "The function runs on Node 24, the supported release that its bundle is tested on.");
    return created;
  } finally {
    // The CDK has copied the folder into its output by now, unless it was told not to.
    if (!scope.node.tryGetContext(DISABLE_ASSET_STAGING_CONTEXT)) rmSync(outDir, { recursive: true, force: true });
  }
}

/**
 * New code, settings and rights go live only once the checks have passed, so a deploy that fails them leaves a running
 * job as it was. The role itself does not wait, since a key or secret that the checks use may name it.
 */
export function holdUntil(setup: Construct, target: LambdaFunction): void {
  const policies =
    target.role?.node.children.filter((child) => child instanceof Policy || child instanceof ManagedPolicy) ?? [];
  for (const held of [target, ...policies]) held.node.addDependency(setup);
}

/** The log group outlives its stack, so that the logs of a deploy that rolled back can still be read. */
export function logsAndRole({ scope, props }: Deployment, id: string, permissions: readonly Permission[]) {
  const logGroup = new LogGroup(scope, `${id}Logs`, { retention: props.logRetention ?? RetentionDays.ONE_MONTH });
  const writeLogs = { actions: ["logs:CreateLogStream", "logs:PutLogEvents"], resources: [logGroup.logGroupArn] };
  return { logGroup, role: createRole(scope, `${id}Role`, [writeLogs, ...permissions]) };
}

/** The most that EventBridge allows. */
const TARGETS_IN_A_RULE = 5;

interface Starts {
  readonly enabled?: boolean;
  /** The function is started once with each. The default is once, with the schedule's own event. */
  readonly events?: readonly object[];
}

/** The next start takes the place of one that failed or was throttled, so none is retried or queued. */
export function startEachMinute(
  scope: Construct,
  target: LambdaFunction,
  { enabled = true, events }: Starts = {},
): void {
  const once = { maxEventAge: Duration.minutes(1), retryAttempts: 0 };
  target.configureAsyncInvoke(once);
  const inputs = events?.map((event) => RuleTargetInput.fromObject(event)) ?? [undefined];
  for (const [index, some] of inChunks(inputs, TARGETS_IN_A_RULE).entries()) {
    new Rule(scope, `${target.node.id}Schedule${index === 0 ? "" : index + 1}`, {
      schedule: Schedule.rate(Duration.minutes(1)),
      targets: some.map((event) => new LambdaTarget(target, { ...once, event })),
      enabled,
    });
  }
}
