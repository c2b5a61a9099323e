import type { Duration } from "aws-cdk-lib";
import type { ITable } from "aws-cdk-lib/aws-dynamodb";
import type { ISecurityGroup, IVpc, SubnetSelection } from "aws-cdk-lib/aws-ec2";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { RetentionDays } from "aws-cdk-lib/aws-logs";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { ISecret } from "aws-cdk-lib/aws-secretsmanager";
import type { ITopic } from "aws-cdk-lib/aws-sns";
import type { JobDefinition } from "../shared/job/schema.ts";
import type { KafkaCluster } from "./kafka-cluster.ts";

/** Where a job runs. What happens to the data is in the job. */
export interface FeaturePipelineProps {
  /** The path of a job file or table script, from the working directory, or a job that holds no functions. */
  readonly job: string | JobDefinition;

  /** The Kafka cluster of the job's topics. A job that uses only NATS needs none. */
  readonly cluster?: KafkaCluster;
  /** The cluster of the sink and dead-letter topics. @default - `cluster` */
  readonly sinkCluster?: KafkaCluster;
  /** Whether a deploy creates missing output topics. Otherwise it fails, and names them. @default true */
  readonly createTopics?: boolean;
  /** Whether a deploy checks the source topics and their triggers. Turn it off if only the trigger can reach them. @default true */
  readonly checkSource?: boolean;
  /** Whether ingest reads from the source the records above 4.5 MB, which Lambda's trigger drops. @default false */
  readonly restoreLargeRecords?: boolean;

  /** Where the functions run. @default - outside any VPC, which suits public brokers only */
  readonly vpc?: IVpc;
  /** @default - the VPC's private subnets */
  readonly vpcSubnets?: SubnetSelection;
  /** @default - a new group that allows all outbound traffic */
  readonly securityGroups?: readonly ISecurityGroup[];

  /** Such as `https://horizon.example.com`. A BharatMLStack job that validates needs it, the job id and the token. */
  readonly horizonUrl?: string;
  /** The job's id in Horizon. */
  readonly horizonJobId?: string;
  /** A secret that holds the job's token. */
  readonly horizonToken?: ISecret;
  /** The token's field, if its secret is JSON. @default - the whole secret is the token */
  readonly horizonTokenField?: string;
  /** A JSON secret with `email` and `password`. Only an admin sees all pending requests. @default - no login */
  readonly horizonLogin?: ISecret;
  /** @default "/api/v1/online-feature-store/get-source-mapping" */
  readonly horizonPath?: string;
  /** In MB. Lambda gives CPU in proportion, so a large mapping is refreshed sooner with more. @default 256 */
  readonly watcherMemorySize?: number;

  /** The store's etcd, as URLs. @default - the mapping is fetched each minute */
  readonly etcdEndpoints?: readonly string[];
  /** The store's keys are under `/config/<etcdApp>/`. Required with `etcdEndpoints`. */
  readonly etcdApp?: string;
  /** What to watch, under the app's keys. @default ["entities/", "source/"] */
  readonly etcdPrefixes?: readonly string[];
  /** A JSON secret with `username` and `password`. @default - no login */
  readonly etcdLogin?: ISecret;
  /** A secret that holds the PEM of etcd's certificate authority. @default - the system's authorities */
  readonly etcdRootCa?: ISecret;
  /** A JSON secret with `certificate` and `privateKey`, as PEM. @default - no client certificate */
  readonly etcdClientCertificate?: ISecret;

  /** The address of Feast's Redis, such as that of a cache in this app. @default - the job's `store.online.url` */
  readonly feastRedisUrl?: string;
  /** A secret whose whole text is that Redis's password. @default - the job's `store.online.password` */
  readonly feastRedisPassword?: ISecret;
  /** The customer key of Feast's registry in S3 and of its DynamoDB tables. @default - they use AWS's keys */
  readonly feastKey?: IKey;

  /** @default - the job's `config.url` */
  readonly configUrl?: string;
  /** The secret of the job's `config.auth`, or else the value of an Authorization header. @default - the job's */
  readonly configSecret?: ISecret;
  /** @default - the job's `format.registry.url` */
  readonly registryUrl?: string;
  /** The secret of the job's `format.registry.auth`, or else a JSON `username` and `password`. @default - the job's */
  readonly registrySecret?: ISecret;
  /** The customer key of the secrets and parameters that the job names. @default - they use AWS's keys */
  readonly jobSecretsKey?: IKey;

  /** A table that an earlier deploy left, to keep its windows. @default - a new table, retained on delete */
  readonly windowTable?: ITable;
  /** Adds a state machine that makes training sets and runs backfills over files in S3. @default - none */
  readonly history?: HistoryProps;

  /** How to log in to the job's NATS servers. @default - no login */
  readonly nats?: NatsSecrets;
  /** How to log in to those of the sink, and of dead letters that do not go to the source's. @default - `nats` */
  readonly sinkNats?: NatsSecrets;

  /** `paused` stops reading. `removed` also deletes the triggers, and the offsets stay. @default "enabled" */
  readonly triggerState?: "enabled" | "paused" | "removed";
  /** Each source topic is read by the group `<prefix>.<topic>`. @default "featurepipe.<job name>" */
  readonly consumerGroupPrefix?: string;
  /** Where a group with no offsets begins. `latest` can miss records. @default "earliest" */
  readonly startFrom?: "earliest" | "latest" | Date;
  /** The most records in a batch, up to 10,000. Lambda also ends a batch at 6 MB. @default 10000, or 2000 with windows */
  readonly batchSize?: number;
  /** How long the trigger gathers a batch, in whole seconds up to 300. @default - 500 ms */
  readonly batchingWindow?: Duration;
  /** Turns on provisioned mode, with at least this many pollers for each topic. @default - on-demand mode */
  readonly minPollers?: number;
  /** Needs provisioned mode. @default 200 */
  readonly maxPollers?: number;
  /** Triggers in one group share their pollers' capacity and cost. Needs provisioned mode. @default - no group */
  readonly pollerGroup?: string;
  /** Whether Lambda publishes the triggers' own metrics. Needs provisioned mode. @default - true in that mode */
  readonly triggerMetrics?: boolean;

  /** The memory of the functions that run the job, in MB. @default 1024 */
  readonly memorySize?: number;
  /** How many instances of the sweep share the keys each minute, from 1 to 16. @default - 16, or 1 for flat rows */
  readonly sweepConcurrency?: number;
  /** The time allowed for a Kafka batch, from 10 seconds to 14 minutes. @default Duration.minutes(1) */
  readonly timeout?: Duration;
  /** Variables for the job's own code. They stand in the template, so put no secret here. @default - none */
  readonly environment?: Readonly<Record<string, string>>;

  /** @default RetentionDays.ONE_MONTH */
  readonly logRetention?: RetentionDays;
  /** Is told when an alarm starts and ends. @default - the alarms notify nobody */
  readonly alarmTopic?: ITopic;
  /** The `Lag` alarm's threshold, in records. @default 100000 */
  readonly maxLag?: number;
  /** The `Idle` alarms' threshold, from 5 minutes to a day, or false for no such alarm. @default Duration.hours(1) */
  readonly maxIdleTime?: Duration | false;
  /** Whether to create a dashboard. @default true */
  readonly dashboard?: boolean;
}

/** Give at most one of `token`, `login` and `credentials`. */
export interface NatsSecrets {
  readonly token?: ISecret;
  /** A JSON secret with `username` and `password`. */
  readonly login?: ISecret;
  /** The text of a `.creds` file. */
  readonly credentials?: ISecret;
  /** The PEM of the servers' certificate authority. @default - the system's authorities, for a `tls://` address */
  readonly rootCa?: ISecret;
  /** A JSON secret with `certificate` and `privateKey`, as PEM. */
  readonly clientCertificate?: ISecret;
}

export interface HistoryProps {
  /** Holds the events and the rows. All of it may be read, and each run writes under `featurepipe/<stack>/<job>/`. */
  readonly bucket: IBucket;
  /** How many files or shares are worked on at once. A backfill's writes to the window store grow with it. @default 50 */
  readonly maxConcurrency?: number;
}
