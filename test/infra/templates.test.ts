import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Validations } from "aws-cdk-lib";
import { PolicyStatement } from "aws-cdk-lib/aws-iam";
import { AwsSolutionsChecks } from "cdk-nag";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { FIRST_STEPS } from "../../shared/tasks/status/first-steps.ts";
import { fixture, root } from "../support/cli.ts";
import { noPython, pythonTool } from "../support/tools.ts";
import { arn, ENV, KEY, MSK, newStack, readTemplate, SERVERLESS, secretArn } from "./stacks.ts";
import { VARIANTS } from "./variants.ts";

// The watcher and setup functions are the same for every job, so after two variants the bundles are copied.
vi.mock("../../shared/job/bundle/bundle-function.ts", async (original) => {
  const { bundleFunction } = await original();
  const made = { watcher: [], setup: [] };
  const read = (folder) => readdirSync(folder).map((file) => [file, readFileSync(join(folder, file))]);
  return {
    bundleFunction(options) {
      const copy = made[options.entry]?.[1];
      for (const [file, content] of copy ?? []) writeFileSync(join(options.outDir, file), content);
      if (copy) return;
      bundleFunction(options);
      made[options.entry]?.push(read(options.outDir));
    },
  };
});

const built = {};
beforeAll(() => {
  for (const [name, fill] of Object.entries(VARIANTS)) {
    const made = newStack(name === "tokens" ? {} : { env: ENV });
    built[name] = made;
    fill(made);
    const { template, messages } = made.app.synth().getStackByName("Prod");
    Object.assign(made, readTemplate(template), { messages });
  }
}, 600_000);
afterAll(() => {
  for (const { remove } of Object.values(built)) remove();
});

const templatesIn = (outdir) =>
  readdirSync(outdir).flatMap((file) => (file.endsWith(".template.json") ? join(outdir, file) : []));
const TRIGGER = "AWS::Lambda::EventSourceMapping";
const nagFindings = (app) => new AwsSolutionsChecks().validateScope(app).violations.map(({ ruleName }) => ruleName);
const kafka = (...actions) => actions.map((action) => `kafka-cluster:${action}`);
const on = (cluster, kind, name) => `${cluster.replace(":cluster/", `:${kind}/`)}/${name}`;
const LOGS = ["logs:CreateLogStream", "logs:PutLogEvents"];
const READ_SECRET = ["secretsmanager:GetSecretValue"];
const NETWORK = {
  "*": expect.toSatisfy((actions) => actions.every((action) => /^ec2:(Desc|.*(Interface|Addresses)$)/.test(action))),
};
const PARAMETERS = arn("ssm", "parameter/featurepipe/Prod/orders/mapping");
const onParameters = (actions) => ({ [PARAMETERS]: actions, [`${PARAMETERS}/*`]: actions });
const WRITE = kafka("DescribeTopic", "DescribeTopicDynamicConfiguration", "WriteData");
const CREATE = kafka("CreateTopic", "DescribeTopic", "DescribeTopicDynamicConfiguration");
const WRITE_PARAMETERS = onParameters([
  "ssm:DeleteParameters",
  "ssm:GetParameters",
  "ssm:GetParametersByPath",
  "ssm:PutParameter",
]);

describe.each(Object.keys(VARIANTS))("the %s variant", (name) => {
  test("passes cdk-nag with no warning, excusing only wildcards and runtimes, each with a reason", () => {
    const { app, messages } = built[name];
    expect(nagFindings(app)).toEqual([]);
    expect(messages.map(({ entry }) => entry.data)).toEqual([]);
    const excuses = app.node
      .findAll()
      .flatMap(({ node }) => node.metadata.filter(({ type }) => type === Validations.ACKNOWLEDGED_RULES_METADATA_KEY))
      .flatMap(({ data }) => Object.entries(data))
      .filter(([rule]) => rule.includes("AwsSolutions"));
    expect(excuses.length).toBeGreaterThan(0);
    for (const [rule, reason] of excuses) expect(`${rule} ${reason}`).toMatch(/AwsSolutions-(IAM5|L1) .{40,}/);
  });

  test("holds no machine path and resolves no secret", () => {
    const text = JSON.stringify(built[name].template);
    for (const banned of [root, tmpdir(), "{{resolve:", "SecretString"]) expect(text).not.toContain(banned);
  });

  test("has no setting that drops records, and no wildcard action", () => {
    const { ofType } = built[name];
    for (const trigger of ofType(TRIGGER)) {
      expect(Object.keys(trigger).join()).not.toMatch(/Retry|RecordAge|Destination|Bisect|Filter/);
    }
    const actions = ofType("AWS::IAM::Policy").flatMap((policy) =>
      policy.PolicyDocument.Statement.flatMap((s) => s.Action),
    );
    expect(actions.filter((action) => action.includes("*"))).toEqual([]);
    expect(ofType("AWS::IAM::Role").filter((role) => role.ManagedPolicyArns)).toEqual([]);
  });
});

const cfnLint = noPython ? undefined : join(pythonTool("cfn-lint==1.51.0"), "bin", "cfn-lint");

test.skipIf(noPython)("cfn-lint passes every variant, and fails a broken one", () => {
  const { template, outdir } = built.iam;
  const broken = join(outdir, "broken.json");
  writeFileSync(broken, JSON.stringify(template).replace('"BatchSize":10000', '"BatchSize":10001'));
  const files = [broken, ...Object.values(built).flatMap(({ outdir }) => templatesIn(outdir))];
  // W3005 is a DependsOn that a reference already implies. The CDK writes one for every function's role.
  const flags = ["--format", "json", "--ignore-checks", "W3005", "--template", ...files];
  const { stdout } = spawnSync(cfnLint, flags, { encoding: "utf8" });
  const findings = JSON.parse(stdout).map(({ Filename, Message }) => [Filename, Message]);
  expect(findings).toEqual([[broken, expect.stringContaining("10001")]]);
});

test("the construct's excuses do not cover a wildcard that a user adds", () => {
  const { app, add, remove } = newStack();
  onTestFinished(remove);
  add().ingestFunction.addToRolePolicy(new PolicyStatement({ actions: ["s3:GetObject"], resources: ["*"] }));
  expect(nagFindings(app)).toEqual(["AwsSolutions-IAM5[Resource::*]"]);
});

describe("permissions", () => {
  test("with IAM, each role has just its own topics, group, parameters and secrets", () => {
    const { rights } = built.iam;
    expect(rights("JobIngestRole")).toEqual({
      ...NETWORK,
      ...onParameters(["ssm:GetParameters"]),
      JobIngestLogs: LOGS,
      [MSK]: [
        ...kafka("Connect", "DescribeClusterDynamicConfiguration", "WriteDataIdempotently"),
        "kafka:DescribeClusterV2",
        "kafka:GetBootstrapBrokers",
      ],
      [on(MSK, "topic", "orders")]: kafka("DescribeTopic", "ReadData"),
      [on(MSK, "group", "featurepipe.orders.orders")]: kafka("AlterGroup", "DescribeGroup"),
      [on(MSK, "topic", "features")]: WRITE,
      [on(MSK, "topic", "orders.dead-letter")]: WRITE,
    });
    const watcher = { ...NETWORK, ...WRITE_PARAMETERS, [secretArn("token")]: READ_SECRET };
    expect(rights("JobWatcherRole")).toEqual({ ...watcher, JobWatcherLogs: LOGS });
    expect(rights("JobSetupRole")).toEqual({
      ...watcher,
      JobSetupLogs: LOGS,
      [arn("lambda", "event-source-mapping:*")]: ["lambda:GetEventSourceMapping"],
      [MSK]: [...kafka("Connect"), "kafka:GetBootstrapBrokers"],
      [on(MSK, "topic", "orders")]: kafka("DescribeTopic", "DescribeTopicDynamicConfiguration"),
      [on(MSK, "topic", "features")]: CREATE,
      [on(MSK, "topic", "orders.dead-letter")]: CREATE,
    });
  });

  test("with SCRAM, ingest has the secret and its key, and no Horizon or etcd secret", () => {
    expect(built.scram.rights("JobIngestRole")).toEqual({
      ...NETWORK,
      ...onParameters(["ssm:GetParameters"]),
      JobIngestLogs: LOGS,
      [MSK]: ["kafka:DescribeClusterV2", "kafka:GetBootstrapBrokers", "kafka:ListScramSecrets"],
      [secretArn("AmazonMSK_job")]: READ_SECRET,
      [KEY]: ["kms:Decrypt"],
    });
    expect(Object.keys(built.scram.rights("JobWatcherRole")).filter((name) => name.includes(":secret:"))).toEqual(
      ["token", "horizon", "etcd", "etcd-ca", "etcd-client"].map(secretArn),
    );
  });

  test("outside a VPC, with no mapping, a job has only its logs and its login", () => {
    expect(built.noVpc.rights("JobIngestRole")).toEqual({ JobIngestLogs: LOGS, [secretArn("kafka")]: READ_SECRET });
    expect(built.noVpc.resource("JobWatcher")).toBeUndefined();
    expect(built.noVpc.settings().sink.create).toBe(false);
  });

  test("with a sink on another cluster, the job only writes there", () => {
    const { rights, variable, ofType } = built.twoClusters;
    expect(variable("JobIngest", "FEATUREPIPE_KAFKA")).toEqual({
      clusterArn: SERVERLESS,
      tls: true,
      auth: { type: "iam" },
    });
    expect(rights("JobIngestRole")[on(SERVERLESS, "topic", "features")]).toEqual(WRITE);
    expect(JSON.stringify(rights("JobIngestRole"))).not.toMatch(/ReadData|Group"/);
    expect(ofType(TRIGGER)[0].SelfManagedEventSource).toBeDefined();
  });

  test("a secret known by name is read by name, since its partial ARN can be misread", () => {
    const { resource, rights } = built.tokens;
    expect(JSON.stringify(resource("JobWatcher"))).toContain('{\\"secret\\":\\"my-secret\\"}');
    expect(Object.keys(rights("JobWatcherRole")).join()).toContain(":secret:my-secret-??????");
  });

  test("a cluster's security group is opened on its listener's port", () => {
    const ports = (name) => built[name].ofType("AWS::EC2::SecurityGroupIngress").map(({ FromPort }) => FromPort);
    expect([ports("iam"), ports("selfManaged"), ports("scram")]).toEqual([[9098, 9098], [9093], []]);
  });

  test("an MSK cluster's security group admits itself, which its trigger needs", () => {
    const rules = built.iam.ofType("AWS::EC2::SecurityGroupIngress");
    expect(rules.filter(({ GroupId, SourceSecurityGroupId }) => GroupId === SourceSecurityGroupId)).toHaveLength(1);
  });

  test("with many topics, every role stays within IAM's sizes, and ingest may still read each topic", () => {
    const { ofType, rights, idsOf, waitsFor } = built.manyTopics;
    const sizeOf = ({ PolicyDocument }) => JSON.stringify(PolicyDocument).length;
    const inline = {};
    for (const policy of ofType("AWS::IAM::Policy"))
      inline[policy.Roles[0].Ref] = (inline[policy.Roles[0].Ref] ?? 0) + sizeOf(policy);
    expect(Math.max(...Object.values(inline))).toBeLessThan(10_240);
    expect(Math.max(...ofType("AWS::IAM::ManagedPolicy").map(sizeOf))).toBeLessThan(6144);
    const allowed = (action) =>
      Object.values(rights("JobIngestRole")).filter((actions) => actions.includes(`kafka-cluster:${action}`));
    expect([allowed("ReadData").length, allowed("AlterGroup").length]).toEqual([80, 80]);
    const overflows = idsOf("AWS::IAM::ManagedPolicy").filter((id) => id.startsWith("JobIngest"));
    expect(new Set(overflows.map((id) => waitsFor(id, "JobChecks")))).toEqual(new Set([true]));
  });
});

describe("triggers", () => {
  test("by default read from the start, in a group that outlives the trigger", () => {
    expect(built.iam.ofType(TRIGGER)).toEqual([
      {
        AmazonManagedKafkaEventSourceConfig: { ConsumerGroupId: "featurepipe.orders.orders" },
        BatchSize: 10_000,
        Enabled: true,
        EventSourceArn: MSK,
        FunctionName: { Ref: built.iam.logicalId("JobIngest") },
        StartingPosition: "TRIM_HORIZON",
        Topics: ["orders"],
      },
    ]);
  });

  test("take smaller batches for windows, whose every key is written to the table", () => {
    expect(built.windows.ofType(TRIGGER)[0].BatchSize).toBe(2000);
  });

  test("take provisioned mode and a starting time", () => {
    expect(built.serverless.ofType(TRIGGER)[0]).toMatchObject({
      ProvisionedPollerConfig: { MinimumPollers: 2, MaximumPollers: 20, PollerGroupName: "features" },
      MetricsConfig: { Metrics: ["EventCount", "ErrorCount", "KafkaMetrics"] },
      MaximumBatchingWindowInSeconds: 2,
      StartingPosition: "AT_TIMESTAMP",
      StartingPositionTimestamp: 1_735_689_600,
    });
  });

  test("get the login, and for a self-managed cluster the network and sorted brokers", () => {
    const access = (name) => built[name].ofType(TRIGGER)[0].SourceAccessConfigurations;
    expect(access("scram")).toEqual([{ Type: "SASL_SCRAM_512_AUTH", URI: secretArn("AmazonMSK_job") }]);
    expect(access("mtls")).toEqual([{ Type: "CLIENT_CERTIFICATE_TLS_AUTH", URI: secretArn("client") }]);
    expect(access("noVpc")).toEqual([{ Type: "BASIC_AUTH", URI: secretArn("kafka") }]);
    expect(access("selfManaged").map(({ Type }) => Type)).toEqual([
      "SASL_SCRAM_256_AUTH",
      "SERVER_ROOT_CA_CERTIFICATE",
      "VPC_SUBNET",
      "VPC_SUBNET",
      "VPC_SECURITY_GROUP",
    ]);
    expect(built.selfManaged.ofType(TRIGGER)[0].SelfManagedEventSource.Endpoints.KafkaBootstrapServers).toEqual([
      "b1.example.com:9093",
      "b2.example.com:9093",
    ]);
  });

  test("are one for each topic, and can be paused or removed", () => {
    const groups = built.twoJobs.ofType(TRIGGER).map((t) => t.AmazonManagedKafkaEventSourceConfig.ConsumerGroupId);
    expect(groups).toEqual(["featurepipe.orders.a.b", "featurepipe.orders.ab"]);
    expect(built.twoJobs.settings("Other").triggers).toEqual([]);
    expect(built.mtls.ofType(TRIGGER)[0].Enabled).toBe(false);
  });

  test("start only after the checks, whose answer comes from outside the VPC", () => {
    const { waitsFor, resource } = built.iam;
    for (const id of ["JobTriggerorders", "JobWatcherSchedule", "JobIdleAlarm"])
      expect(waitsFor(id, "JobChecks")).toBe(true);
    expect(waitsFor("JobTriggerorders", "JobIngestRoleNetwork")).toBe(true);
    expect(waitsFor("JobChecks", "JobParameters")).toBe(true);
    expect(waitsFor("JobChecks", "JobIngest")).toBe(false);
    expect(resource("JobSetup").Properties.VpcConfig).toBeDefined();
    expect(resource("JobProviderframeworkonEvent").Properties.VpcConfig).toBeUndefined();
  });
});

test("a deploy that fails its checks has changed none of a running job's rights", () => {
  const { waitsFor, idsOf } = built.windows;
  const policies = idsOf("AWS::IAM::Policy").filter((id) => /^Job(Ingest|Watcher|Sweep)/.test(id));
  expect(policies).toHaveLength(9);
  expect(policies.filter((id) => !waitsFor(id, "JobChecks"))).toEqual([]);
  expect(waitsFor("JobIngestRole", "JobChecks")).toBe(false);
});

test("the mapping and its watcher change last, after the function and its triggers", () => {
  const { waitsFor } = built.iam;
  expect(["JobIngest", "JobTriggerorders"].map((id) => waitsFor("JobActivation", id))).toEqual([true, true]);
  expect(waitsFor("JobWatcher", "JobActivation")).toBe(true);
  expect(built.mtls.settings().triggerKey).toEqual({ secret: secretArn("client"), field: "privateKey" });
});

describe("in a nested stack, with the longest name", () => {
  const inner = () =>
    readTemplate(JSON.parse(readFileSync(templatesIn(built.nested.outdir).find((file) => file.includes(".nested.")))));

  test("brokers that are known only at deploy time need no helper function", () => {
    const { ofType, template } = inner();
    expect(JSON.stringify(template)).not.toContain("Stringify");
    expect(ofType(TRIGGER)[0].SelfManagedEventSource.Endpoints.KafkaBootstrapServers).toHaveProperty(["Fn::Split"]);
  });

  test("a topic with a policy of its own still takes the alarms", () => {
    expect(built.nested.ofType("AWS::SNS::TopicPolicy")[0].PolicyDocument.Statement).toContainEqual(
      expect.objectContaining({
        Effect: "Allow",
        Action: "sns:Publish",
        Principal: { Service: "cloudwatch.amazonaws.com" },
        Condition: { StringEquals: { "aws:SourceAccount": ENV.account } },
      }),
    );
  });
});

test("a dashboard's name depends on its construct, so that a renamed one can be created beside it", () => {
  const [name] = built.iam.ofType("AWS::CloudWatch::Dashboard").map(({ DashboardName }) => DashboardName);
  expect(name).toBe(`Prod-orders-us-east-1-${built.iam.stack.node.findChild("Job").node.addr.slice(-6)}`);
});

test("exactly-once gets its own transactional ids and a ledger, which only setup may create", () => {
  const { rights, settings } = built.exactlyOnce;
  expect(rights("JobIngestRole")).toEqual({
    ...built.iam.rights("JobIngestRole"),
    [on(MSK, "transactional-id", "featurepipe:orders:*")]: kafka("AlterTransactionalId", "DescribeTransactionalId"),
    [on(MSK, "topic", "orders.ledger")]: [...WRITE, ...kafka("ReadData")].sort(),
  });
  expect(rights("JobSetupRole")[on(MSK, "topic", "orders.ledger")]).toEqual(CREATE);
  expect(settings().outputTopics.map(({ role }) => role)).toEqual(["sink", "dead-letter", "ledger"]);
});

test("the config and the registry get the props' secrets in the job's form, and the job's own are granted", () => {
  const { rights, variable, settings, resource } = built.rows;
  expect(variable("JobIngest", "FEATUREPIPE_CONFIG_ENDPOINT")).toEqual({
    auth: { type: "header", header: "X-Key", value: { secret: secretArn("config") } },
  });
  expect(variable("JobIngest", "FEATUREPIPE_REGISTRY_ENDPOINT")).toMatchObject({
    url: "https://registry.example.com",
    auth: { type: "basic", password: { secret: secretArn("registry"), field: "password" } },
  });
  expect(rights("JobIngestRole")).toEqual({
    ...built.iam.rights("JobIngestRole"),
    [secretArn("config")]: READ_SECRET,
    [secretArn("registry")]: READ_SECRET,
    [arn("secretsmanager", "secret:config-ca-??????")]: READ_SECRET,
    [arn("ssm", "parameter/pki/ca")]: ["ssm:GetParameter"],
    [KEY]: ["kms:Decrypt"],
  });
  expect(settings().secrets).toHaveLength(5);
  expect(resource("JobConfigFailuresAlarm").Properties.Period).toBe(600);
});

test("windows get a retained table with a time to live, and a sweep that cannot read the source", () => {
  const { resource, rights, waitsFor } = built.windows;
  expect(resource("JobWindows")).toMatchObject({
    DeletionPolicy: "RetainExceptOnCreate",
    UpdateReplacePolicy: "Retain",
    Properties: {
      TimeToLiveSpecification: { AttributeName: "ttl", Enabled: true },
      GlobalSecondaryIndexes: [{ IndexName: "due", Projection: { ProjectionType: "KEYS_ONLY" } }],
    },
  });
  const actions = ["BatchGetItem", "BatchWriteItem", "PutItem", "Query"].map((action) => `dynamodb:${action}`);
  expect(rights("JobIngestRole")).toEqual({ ...built.iam.rights("JobIngestRole"), JobWindows: actions });
  const sweep = rights("JobSweepRole");
  expect(sweep).toMatchObject({ JobWindows: actions, [on(MSK, "topic", "features")]: WRITE });
  expect(Object.entries(sweep)).toContainEqual([expect.stringContaining("/index/due"), ["dynamodb:Query"]]);
  expect(JSON.stringify(sweep)).not.toMatch(/ReadData|dead-letter/);
  expect(resource("JobSweepErrorsAlarm").Properties.Metrics[1].MetricStat.Metric).toMatchObject({
    MetricName: "Errors",
    Dimensions: [{ Name: "FunctionName", Value: { Ref: built.windows.logicalId("JobSweep") } }],
  });
  expect(waitsFor("JobSweepSchedule", "JobChecks")).toBe(true);
  const targets = ["", 2, 3, 4].flatMap((n) => resource(`JobSweepSchedule${n}`).Properties.Targets);
  expect(targets.map(({ Input }) => JSON.parse(Input))).toEqual(
    Array.from({ length: 16 }, (_, part) => ({ part, parts: 16 })),
  );
});

test("the watcher's memory can be raised", () => {
  expect([built.iam, built.scram].map(({ resource }) => resource("JobWatcher").Properties.MemorySize)).toEqual([
    256, 1024,
  ]);
});

describe("NATS", () => {
  test("as the source has a schedule in place of a trigger, with no queue of late starts", () => {
    const { ofType, resource, waitsFor, rights } = built.natsToKafka;
    expect(ofType(TRIGGER)).toEqual([]);
    expect(resource("JobIngest").Properties).toMatchObject({
      Timeout: 90,
      Description: expect.stringMatching("nats-pull"),
    });
    expect(resource("JobIngestSchedule").Properties).toMatchObject({
      ScheduleExpression: "rate(1 minute)",
      State: "ENABLED",
    });
    expect(resource("JobIngestEventInvokeConfig").Properties).toMatchObject({
      MaximumEventAgeInSeconds: 60,
      MaximumRetryAttempts: 0,
    });
    expect(waitsFor("JobIngestSchedule", "JobChecks")).toBe(true);
    expect(resource("JobLagAlarm").Properties.MetricName).toBe("NatsPending");
    expect(JSON.stringify(rights("JobIngestRole"))).not.toMatch(/ReadData|AlterGroup/);
    expect(built.natsOnly.resource("JobIngestSchedule").Properties.State).toBe("DISABLED");
  });

  test("on every side needs no Kafka, and each function has only its sides' logins", () => {
    const { template, variable, rights } = built.natsOnly;
    expect(JSON.stringify(template)).not.toMatch(/kafka/i);
    const logins = variable("JobIngest", "FEATUREPIPE_NATS");
    expect(Object.entries(logins).map(([side, { auth }]) => `${side} ${auth.type}`)).toEqual([
      "source token",
      "sink password",
      "deadLetter password",
    ]);
    const secrets = (role) => Object.keys(rights(role)).filter((name) => name.includes(":secret:"));
    expect(secrets("JobIngestRole").sort()).toEqual(["nats", "sink-nats"].map(secretArn));
    expect(secrets("JobSweepRole")).toEqual([secretArn("sink-nats")]);
  });

  test("a table script needs no mapping, so it has no watcher", () => {
    const { idsOf, settings } = built.script;
    expect(idsOf("AWS::Events::Rule")).toEqual(["JobIngestSchedule"]);
    expect(settings().mapping).toBeUndefined();
    expect(settings().nats[0]).toMatchObject({ side: "source", stream: "PEOPLE" });
  });

  test("as the sink leaves a Kafka source read-only", () => {
    const { rights, ofType, settings } = built.kafkaToNats;
    expect(ofType(TRIGGER)).toHaveLength(1);
    expect(JSON.stringify([rights("JobIngestRole"), rights("JobSetupRole")])).not.toMatch(/WriteData|CreateTopic/);
    expect(settings().nats.map(({ subject }) => subject)).toEqual(["features", "orders.dead-letter"]);
  });
});

describe("alarms", () => {
  const alarmsOf = (name) =>
    built[name].idsOf("AWS::CloudWatch::Alarm").map((id) => id.replace(/^(Job|Other)|Alarm$/g, ""));
  const alarm = (name, id) => built[name].resource(`Job${id}Alarm`).Properties;

  test("read silence by what it means", () => {
    expect(Object.fromEntries(alarmsOf("iam").map((id) => [id, alarm("iam", id).TreatMissingData]))).toEqual({
      DeadLetters: "notBreaching",
      Errors: "notBreaching",
      Idle: "breaching",
      IncompleteMapping: "ignore",
      Lag: "ignore",
      StaleMapping: "breaching",
      UnreadMapping: "notBreaching",
    });
    expect(alarmsOf("noVpc")).toEqual(["DeadLetters", "Errors", "Lag"]);
    expect(alarmsOf("mtls")).not.toContain("Idle");
    expect(alarm("scram", "IncompleteMapping")).toMatchObject({ Statistic: "Minimum", TreatMissingData: "ignore" });
  });

  test("notify the topic, and count errors over periods as long as a run", () => {
    const { AlarmActions, OKActions, Metrics } = alarm("serverless", "Errors");
    expect([AlarmActions, OKActions]).toEqual([[arn("sns", "pager")], [arn("sns", "pager")]]);
    expect(Metrics.flatMap(({ MetricStat }) => MetricStat?.Period ?? [])).toEqual([180, 180]);
  });

  test("let one redelivery pass, and give a new job a whole period for its first record", () => {
    expect(alarm("exactlyOnce", "SkippedRecords")).toMatchObject({ Period: 300, DatapointsToAlarm: 3 });
    const [{ Expression }, ...parts] = alarm("iam", "Idle").Metrics;
    expect(Expression).toBe("FILL(records, 0) + FILL(setups, 0)");
    expect(parts.map(({ MetricStat }) => MetricStat.Period)).toEqual([3600, 3600]);
  });

  test("watch the silence of each topic, where a job has several", () => {
    const ofTopics = built.twoJobs
      .ofType("AWS::CloudWatch::Alarm")
      .filter(({ AlarmDescription }) => /No record of/.test(AlarmDescription));
    expect(
      ofTopics.map(({ TreatMissingData, Metrics }) => [TreatMissingData, Metrics[1].MetricStat.Metric.Dimensions[1]]),
    ).toEqual(["a.b", "ab"].map((Value) => ["breaching", { Name: "topic", Value }]));
  });

  test("have the first steps that status prints in the runbook", () => {
    const runbook = readFileSync(join(root, "docs/runbook.md"), "utf8").replaceAll("`", "");
    expect(Object.entries(FIRST_STEPS).filter(([id, step]) => !runbook.includes(`### ${id}\n\n**${step}**`))).toEqual(
      [],
    );
  });

  test("are the entries of the runbook", () => {
    const entries = [...readFileSync(join(root, "docs/runbook.md"), "utf8").matchAll(/^### (\w+)$/gm)].map(
      ([, id]) => id,
    );
    expect(
      [
        ...new Set(
          Object.keys(built)
            .flatMap(alarmsOf)
            .map((id) => (id.startsWith("Idle") ? "Idle" : id)),
        ),
      ].sort(),
    ).toEqual(entries.sort());
  });
});

test("logical ids stay as released, since a changed one replaces its resource", () => {
  const ids = new Set(Object.values(built).flatMap(({ template }) => Object.keys(template.Resources)));
  const released = JSON.parse(readFileSync(fixture("logical-ids.json"), "utf8"));
  expect(released.filter((id) => !ids.has(id))).toEqual([]);
});

test("the same job gives the same assets, so an unchanged app deploys nothing", () => {
  const assets = (name) => readdirSync(built[name].outdir).filter((file) => file.startsWith("asset."));
  expect(assets("iam")).toHaveLength(4);
  expect(assets("serverless")).toEqual(assets("iam"));
});

test("a Feast job's functions have only the rights that they use", () => {
  const { rights } = built.feastDynamo;
  const [table, object] = [arn("dynamodb", "table/fraud.by_user"), "arn:aws:s3:::repo/registry.db"];
  const on = (resource) => ["Ingest", "Sweep", "Watcher", "Setup"].map((id) => rights(`Job${id}Role`)[resource]);
  const [get, write] = [["dynamodb:GetItem"], ["dynamodb:GetItem", "dynamodb:PutItem"]];
  expect(on(table)).toEqual([write, write, undefined, get]);
  expect(on(object)).toEqual([undefined, undefined, ["s3:GetObject"], ["s3:GetObject"]]);
  expect(Object.keys(rights("JobSweepRole")).filter((resource) => resource.includes(":kafka:"))).toEqual([]);
  expect(built.feastRedis.rights("JobIngestRole")[secretArn("redis")]).toEqual(READ_SECRET);
  expect(built.feastRedis.rights("JobWatcherRole")[secretArn("redis")]).toBeUndefined();
});
