import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { CreateBucketCommand, PutObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { createRuntime } from "../../../shared/base/runtime.ts";
import { bundleFunction } from "../../../shared/job/bundle/bundle-function.ts";
import { jobFromDefinition, loadJob } from "../../../shared/job/load-job.ts";
import { mappingOf } from "../../../shared/job/sides.ts";
import { createRegistryReader } from "../../../shared/stores/feast/registry/read.ts";
import { checkJob } from "../../../shared/tasks/check/check-job.ts";
import { cli, fixture, scratch } from "../../support/cli.ts";
import { startMoto } from "../../support/moto.ts";
import { noPython } from "../../support/tools.ts";
import { feastJob, openJob, registry } from "./support.ts";

const windows = {
  timeColumn: "ts",
  keys: ["user_id"],
  aggregations: [{ column: "x", operation: "count", windows: ["1h"], as: "n" }],
};

function withYaml(yaml, store = {}) {
  const folder = scratch();
  writeFileSync(join(folder, "feature_store.yaml"), yaml);
  const job = {
    ...feastJob([]),
    store: { type: "feast", featureStore: "feature_store.yaml", views: ["by_user"], ...store },
  };
  writeFileSync(join(folder, "job.json"), JSON.stringify(job));
  return { folder, load: () => loadJob(join(folder, "job.json")).job.store };
}

describe("the job", () => {
  test.each([
    [{}, { sink: { delivery: "exactly-once" } }, "the store feast has none"],
    [{}, { sink: { topic: "out" } }, "writes straight to the store feast"],
    [{}, { validate: false }, "cannot be false with Feast"],
    [{ online: undefined }, {}, "store.online: is required"],
    [{ registry: "postgresql://ann:hunter2@db/feast" }, {}, /^(?!.*hunter2).*is a SQL registry/s],
    [{ registry: "gs://bucket/registry.db" }, {}, "is a gs:// registry"],
    [{ keyVersion: 1 }, {}, "store.keyVersion"],
  ])("refuses %j %j", (store, fields, message) => {
    expect(() => jobFromDefinition(feastJob(["by_user"], store, fields))).toThrow(message);
  });

  test("takes its settings from feature_store.yaml, with paths relative to that file", () => {
    vi.stubEnv("FEAST_REDIS_PORT", "6390");
    onTestFinished(vi.unstubAllEnvs);
    const { folder, load } = withYaml(readFileSync(fixture("feast", "feature_store.yaml")));
    expect(load()).toMatchObject({
      project: "fraud",
      registry: join(folder, "data", "registry.db"),
      keyVersion: 3,
      online: { type: "redis", url: "redis://127.0.0.1:6390/0" },
    });
  });

  const redis = (text) => `project: p\nonline_store:\n  type: redis\n  ${text}`;
  test.each([
    [
      redis("redis_type: redis_cluster\n  connection_string: a:1,b:2,ssl=true,password=$PASS\n  key_ttl_seconds: 9"),
      { url: "rediss://a:1/0", cluster: true, password: { env: "PASS" }, keyTtlSeconds: 9 },
    ],
    [
      "project: p\nonline_store: {type: dynamodb, region: eu-west-1, table_name_template: 'x{table_name}'}",
      { type: "dynamodb", region: "eu-west-1", tableNameTemplate: "x{table_name}" },
    ],
  ])("reads the online store of %j", (yaml, online) => {
    expect(withYaml(yaml).load().online).toMatchObject(online);
  });

  test.each([
    [redis("connection_string: a:1,password=hunter2"), /^(?!.*hunter2).*store\.online\.password/s],
    ["project: p\nregistry: {registry_type: sql, path: 'mysql://a:hunter2@b/c'}", /^(?!.*hunter2).*SQL registry/s],
    ["project: p\nregistry: {registry_type: remote, path: 'a:1'}", "remote registry"],
    ["project: p", "online store sqlite"],
    ["password: [hunter2", /^(?!.*hunter2).*not a YAML map/s],
  ])("refuses the feature_store.yaml %j", (yaml, message) => {
    expect(withYaml(yaml).load).toThrow(message);
  });
});

describe("the registry", () => {
  const read = (views, store) => mappingOf(jobFromDefinition(feastJob(views, store)).job);

  test.each([
    [["by_usr"], {}, 'Did you mean "by_user"?'],
    [["by_user"], { project: "frauds" }, 'Did you mean "fraud"?'],
    [["by_user"], { registry: "none.db" }, "run feast apply"],
    [["by_user"], { registry: fixture("mapping.json") }, "cannot be decoded"],
  ])("says what is wrong with %j %j", async (views, store, message) => {
    await expect(read(views, store)).rejects.toThrow(message);
  });

  test.skipIf(noPython)("is read from S3, and decoded again only when it changes", async () => {
    const moto = await startMoto();
    onTestFinished(moto.stop);
    vi.stubEnv("AWS_ENDPOINT_URL", moto.directUrl);
    onTestFinished(vi.unstubAllEnvs);
    const s3 = new S3Client({ forcePathStyle: true });
    await s3.send(new CreateBucketCommand({ Bucket: "repo" }));
    const put = (Body) => s3.send(new PutObjectCommand({ Bucket: "repo", Key: "a b/registry.db", Body }));
    const reader = createRegistryReader({
      project: "fraud",
      views: ["by_user"],
      registry: "s3://repo/a b/registry.db",
    });
    const next = () => reader(AbortSignal.timeout(20_000));
    await expect(next()).rejects.toThrow("s3:GetObject");
    await put(readFileSync(registry));
    const first = await next();
    expect(first.mapping).toEqual(await read(["by_user"]));
    expect(await next()).toBe(first);
    await put("SQLite format 3");
    await expect(next()).rejects.toThrow("is a SQL registry");
  });
});

describe("a row", () => {
  test.each([
    [{ n: 1 }, "key-mismatch", 'needs the key "user_id"'],
    [{ user_id: 1.5, n: 1 }, "key-mismatch", "which is Int64"],
    [{ user_id: 1, nn: 1 }, "unknown-feature", '"nn"'],
    [{ user_id: 1, n: 1, M: 2 }, "unknown-feature", 'by_user/m is fed by the column "m", and the row has "M"'],
    [{ user_id: 1, n: { int: "9223372036854775808" } }, "out-of-range", "by_user/n is Int64"],
    [[{ user_id: 1, n: 1 }, Date.now() + 86_400_000], "out-of-range", "in the future"],
  ])("%j is rejected as %s", async (row, reason, detail) => {
    const { encode } = await openJob(feastJob(["by_user"]));
    expect(await encode([row])).toMatchObject([{ reason, detail: expect.stringContaining(detail) }]);
  });
});

describe("commands", () => {
  async function findings(fields, options = {}) {
    const loaded = jobFromDefinition(feastJob(["by_user"], {}, fields));
    const result = await checkJob(
      loaded,
      { mapping: await mappingOf(loaded.job), servers: [], ...options },
      createRuntime(),
    );
    return result.findings.map(({ severity, message }) => `${severity}: ${message}`);
  }

  test("check warns of a view that is only partly fed, in Feast's words", async () => {
    expect(await findings({ sql: "SELECT user_id, n, m, ts FROM events", timeColumn: "ts" })).toEqual([]);
    expect(await findings({ sql: "SELECT user_id, n FROM events" })).toEqual([
      expect.stringMatching(/^warning: No column feeds m .* whole view, .* to null\./),
    ]);
    expect(await findings({ windows })).toEqual([
      expect.stringMatching(/^warning: .* reset m to null\. .* a view of their own/),
    ]);
    expect(await findings({ sql: "SELECT user_id, n, m FROM events", timeColumn: "ts" })).toEqual([
      expect.stringMatching(/^error: No column is named "ts"/),
    ]);
  });

  test("check finds an online store that cannot be reached", async () => {
    expect(await findings({}, { online: true })).toEqual([expect.stringMatching(/^error: .*127\.0\.0\.1:1/)]);
  });

  test("convert needs no --mapping, and shows the values that Feast will serve", async () => {
    const folder = scratch();
    copyFileSync(registry, join(folder, "registry.db"));
    writeFileSync(join(folder, "job.json"), JSON.stringify(feastJob(["by_user"], { registry: "registry.db" })));
    const convert = (...flags) =>
      cli(["convert", "--job", join(folder, "job.json"), ...flags], { input: '{"user_id":7,"n":9007199254740993}' });
    expect((await convert()).stdout).toContain("by_user: n=9007199254740993 m=null");
    expect((await convert("--json")).stdout).toBe(
      '{"status":"ok","key":"by_user:7","features":{"by_user":{"n":9007199254740993,"m":null}}}\n',
    );
  });
});

describe("a bundle holds only its own store", () => {
  const inputsOf = (job, entry, pattern) =>
    bundleFunction({ job, entry, outDir: scratch() }).inputs.filter((input) => pattern.test(input));

  test.each(["watcher", "setup"])("%s", (entry) => {
    expect(inputsOf(jobFromDefinition(feastJob(["by_user"])), entry, /stores\/bharatml/)).toEqual([]);
    expect(inputsOf(jobFromDefinition({ ...feastJob([]), store: undefined, sink: {} }), entry, /feast/)).toEqual([]);
  });

  test.each(["ingest", "window-sweep"])("%s", (entry) => {
    const file = join(scratch(), "job.ts");
    writeFileSync(
      file,
      `import { defineJob } from "featurepipe";
       export default defineJob({ ...${JSON.stringify(feastJob(["by_user"], {}, { windows }))}, transform: (row) => row });`,
    );
    expect(
      inputsOf(loadJob(file), entry, /stores\/bharatml|feast\/online\/dynamodb|node_modules\/(yaml|zod)\//),
    ).toEqual([]);
    expect(inputsOf(loadJob(file), entry, /feast\/online\/redis\./)).toHaveLength(1);
    const other = jobFromDefinition({ ...feastJob([], {}, { windows, entity: "user", sink: {} }), store: undefined });
    expect(inputsOf(other, entry, /feast|murmurhash3js/)).toEqual([]);
  });
});
