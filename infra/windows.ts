import { Duration, RemovalPolicy } from "aws-cdk-lib";
import { AttributeType, BillingMode, type ITable, ProjectionType, Table } from "aws-cdk-lib/aws-dynamodb";
import type { Function as LambdaFunction } from "aws-cdk-lib/aws-lambda";
import type { Construct } from "constructs";
import { declaredDefinitions } from "../shared/stages/windows/definitions.ts";
import { keepsState, ownStoreOf, redisOf } from "../shared/stages/windows/key-sets.ts";
import {
  SWEEP_SCHEDULE,
  WINDOW_ACTIONS,
  WINDOW_METRICS,
  WINDOW_SHARDS,
  WINDOW_TABLE,
  WINDOW_TABLE_VARIABLE,
} from "../shared/stages/windows/settings.ts";
import { openJobWindows } from "../shared/stages/windows/wire.ts";
import { invalidProps } from "./check-props.ts";
import type { AlarmSpec, Concern, Deployment, Monitoring } from "./deployment.ts";
import { createHistoryMachine } from "./history.ts";
import { createFunction, holdUntil, startEachMinute } from "./job-function.ts";
import { alarmOnAny, failureAlarm, jobMetric, MAXIMUM } from "./metrics.ts";
import type { Permission } from "./permissions.ts";
import { decrypt, readJobSecret } from "./secrets.ts";

const TABLE_ID = "Windows";
const SWEEP_ID = "Sweep";
const LATE_SWEEP_MS = 5 * 60_000;

export const windowTableOf = ({ scope, props }: Deployment) =>
  props.windowTable ?? (scope.node.tryFindChild(TABLE_ID) as ITable | undefined);

export const sweepFunctionOf = ({ scope }: Deployment) =>
  scope.node.tryFindChild(SWEEP_ID) as LambdaFunction | undefined;

export function accessWindows(table: ITable | undefined, as: keyof typeof WINDOW_ACTIONS): Permission[] {
  if (!table) return [];
  const { tableArn, encryptionKey } = table;
  return [
    { actions: WINDOW_ACTIONS[as].table, resources: [tableArn] },
    { actions: WINDOW_ACTIONS[as].dueIndex, resources: [`${tableArn}/index/${WINDOW_TABLE.dueIndex.name}`] },
    ...decrypt(encryptionKey, "dynamodb", table.env.region),
  ].filter(({ actions }) => actions.length > 0);
}

/** The table of tiles, unless the job names another store, and the sweep that publishes windows as they slide. */
export function windows(deployment: Deployment): Concern {
  const { scope, job, props } = deployment;
  const redis = redisOf(job);
  const usesTable = keepsState(job) && !ownStoreOf(job) && !redis;
  if (props.windowTable && !usesTable) throw invalidProps("The job keeps no windows in DynamoDB. Remove windowTable.");
  if (props.history && !job.windows) throw invalidProps("The job has no windows, and so no history. Remove history.");
  if (props.sweepConcurrency !== undefined && !keepsState(job))
    throw invalidProps("The job has no windows, and so no sweep. Remove sweepConcurrency.");
  if (!keepsState(job)) return {};
  const table = usesTable ? (props.windowTable ?? createTable(scope)) : undefined;
  if (redis && !props.vpc)
    throw invalidProps("The job keeps its windows in Redis, which is reached through a VPC. Give vpc.");
  const tableName = table && { [WINDOW_TABLE_VARIABLE]: table.tableName };
  const secrets = [redis?.password, redis?.ca].filter((ref) => ref !== undefined);
  const readSecrets = secrets.flatMap((ref) =>
    readJobSecret(deployment, ref, "Name a secret or a parameter in windows.store."),
  );
  return {
    permissions: readSecrets,
    setupPermissions: readSecrets,
    environment: tableName,
    ingestPermissions: accessWindows(table, "ingest"),
    setup: {
      sweeps: true,
      secrets,
      ...(job.windows && { windows: declaredDefinitions(openJobWindows(deployment).plans) }),
    },
    finish({ environment, permissions, setup }) {
      const sweep = createFunction(deployment, SWEEP_ID, {
        entry: "window-sweep",
        memorySize: props.memorySize ?? 1024,
        timeout: Duration.seconds(SWEEP_SCHEDULE.timeoutSeconds),
        environment,
        permissions: [...permissions, ...accessWindows(table, "sweep")],
      });
      if (props.history) {
        const access = {
          environment: tableName ?? {},
          permissions: [...readSecrets, ...accessWindows(table, "sweep")],
        };
        createHistoryMachine(deployment, props.history, access);
      }
      holdUntil(setup, sweep);
      // Flat rows never slide, so their sweep only finishes what a failed batch left.
      const parts = props.sweepConcurrency ?? (job.windows ? WINDOW_SHARDS : 1);
      startEachMinute(scope, sweep, { events: Array.from({ length: parts }, (_, part) => ({ part, parts })) });
      return monitoring(deployment, sweep);
    },
  };
}

function createTable(scope: Construct): Table {
  const attribute = ({ name, type }: { name: string; type: "S" | "N" }) => ({
    name,
    type: type === "S" ? AttributeType.STRING : AttributeType.NUMBER,
  });
  const { partitionKey, sortKey, timeToLiveAttribute, dueIndex } = WINDOW_TABLE;
  const table = new Table(scope, TABLE_ID, {
    partitionKey: attribute(partitionKey),
    sortKey: attribute(sortKey),
    timeToLiveAttribute,
    billingMode: BillingMode.PAY_PER_REQUEST,
    pointInTimeRecoverySpecification: { pointInTimeRecoveryEnabled: true },
    // Windows may be longer than the source's retention. Only the rollback of the table's own creation deletes it.
    removalPolicy: RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE,
  });
  table.addGlobalSecondaryIndex({
    indexName: dueIndex.name,
    partitionKey: attribute(dueIndex.partitionKey),
    sortKey: attribute(dueIndex.sortKey),
    projectionType: ProjectionType[dueIndex.projection],
  });
  return table;
}

function monitoring(deployment: Deployment, sweep: LambdaFunction): Monitoring {
  const { sweepLag, missingColumns, incomplete, ...counts } = WINDOW_METRICS;
  return {
    alarms: [
      {
        id: "LateSweep",
        meaning: "The sweep is behind or not running, so idle keys keep values that have left their windows.",
        metric: jobMetric(deployment, sweepLag, { ...MAXIMUM, period: Duration.minutes(5) }),
        when: { atLeast: LATE_SWEEP_MS },
        periods: [2, 2],
        silence: "bad",
      },
      // A sweep that fails before its first key has measured no lag.
      failureAlarm("SweepErrors", sweep, "Sweeps keep failing, so idle keys keep values that have left their windows."),
      alarmOnAny(deployment, "RejectedWindows", counts.unpublished, "A key's window values failed validation."),
      alarmOnAny(deployment, "DamagedWindows", counts.unreadable, "A key's stored windows cannot be read."),
      ...(deployment.job.windows ? aggregationAlarms(deployment) : []),
    ],
    graphs: [
      { title: "Sweep lag", metrics: [jobMetric(deployment, sweepLag, MAXIMUM)] },
      {
        title: "Incomplete windows",
        metrics: [incomplete, missingColumns].map((name) => jobMetric(deployment, name, MAXIMUM)),
      },
      {
        title: "Windows",
        metrics: ["RecordsAggregated", ...Object.values(counts)].map((name) => jobMetric(deployment, name)),
      },
    ],
  };
}

function aggregationAlarms(deployment: Deployment): AlarmSpec[] {
  const { overflows, missingColumns } = WINDOW_METRICS;
  return [
    alarmOnAny(deployment, "OverflowedWindows", overflows, "An exact operation has overflowed on a key, and is null."),
    {
      id: "MissingColumns",
      meaning: "The windows read a column that no event has, so they publish their defaults.",
      // A new instance has not yet seen a column that is merely rare, so only the best instance counts.
      metric: jobMetric(deployment, missingColumns, { statistic: "Minimum", period: Duration.minutes(5) }),
      when: { atLeast: 1 },
      periods: [3, 3],
      silence: "unknown",
    },
  ];
}
