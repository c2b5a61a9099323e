import { mkdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { GetItemCommand, PutItemCommand } from "@aws-sdk/client-dynamodb";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { createIngestHandler } from "../../../shared/index.ts";
import { createDynamoStore } from "../../../shared/stages/windows/stores/dynamo-store.ts";
import { createFileStore } from "../../../shared/stages/windows/stores/file-store.ts";
import { createMemoryStore } from "../../../shared/stages/windows/stores/memory-store.ts";
import { createRedisStore } from "../../../shared/stages/windows/stores/redis-store.ts";
import { root, scratch, start } from "../../support/cli.ts";
import { startDynamo } from "../../support/dynamo.ts";
import { memorySink, recordingRuntime, triggerEvent } from "../../support/events.ts";
import { noValkey, startValkey, startValkeyCluster } from "../../support/valkey.ts";
import { jobOf, mappingOf, recordsOf, T0, valuesOf } from "./rig.ts";

const soon = () => Date.now() + 100_000;
const item = (key, sort, fields = {}) => ({ key, sort, version: 1, value: Buffer.from(sort), ...fields });

let dynamo = null;
let valkey = null;
let cluster = null;
beforeAll(async () => {
  dynamo = await startDynamo();
  if (!noValkey)
    [valkey, cluster] = await Promise.all([startValkey({ tls: true, password: "secret" }), startValkeyCluster()]);
});
afterAll(() => Promise.all([dynamo?.stop(), valkey?.stop(), cluster?.stop()]));

function redisStore({ access, env }) {
  const store = createRedisStore(access, env);
  onTestFinished(() => store.close());
  return store;
}

describe.each([
  ["memory", createMemoryStore],
  ["file", () => createFileStore(scratch())],
  ["DynamoDB", () => createDynamoStore(dynamo.table, dynamo.config)],
  ...(noValkey
    ? []
    : [
        ["Valkey", () => redisStore(valkey)],
        ["Valkey Cluster", () => redisStore(cluster)],
      ]),
])("the %s store", (_, create) => {
  test("lets one of several racing writes win", async () => {
    const store = create();
    const race = (version) =>
      Promise.all([1, 2, 3].map(() => store.put(item("é/../k", "h", { version }), version - 1, soon())));
    expect((await race(1)).filter(Boolean)).toHaveLength(1);
    expect((await race(2)).filter(Boolean)).toHaveLength(1);
    const ids = [item("none", "h"), item("é/../k", "h")];
    expect(await store.get(ids, soon())).toMatchObject([undefined, { version: 2 }]);
  });

  test("reads every page of a range, and of a long list of ids", async () => {
    const store = create();
    const items = Array.from({ length: 130 }, (_, n) => item("big", `t${100 + n}`, { value: Buffer.alloc(20_000, n) }));
    await store.putAll(items.toReversed(), soon());
    const firstBytes = (found) => found.map(({ value }) => value[0]);
    expect(firstBytes(await store.range("big", "t101", "t228", soon()))).toEqual(firstBytes(items.slice(1, -1)));
    expect(firstBytes(await store.get(items, soon()))).toEqual(firstBytes(items));
  });

  test("keeps unlisted items, of any number and with any text", async () => {
    const store = create();
    const items = Array.from({ length: 1100 }, (_, n) =>
      item(n < 1050 ? "ids é" : "other", `d${n}`, { version: 2 ** 45 + n, unlisted: true }),
    );
    await store.putAll(items, soon());
    const found = await store.get([...items, item("other", "d0")], soon());
    expect(found.map((one) => one && [one.version, Buffer.from(one.value).toString()])).toEqual([
      ...items.map(({ version, sort }) => [version, sort]),
      undefined,
    ]);
  });

  test("lists a shard's due keys, oldest first, until they are replaced", async () => {
    const store = create();
    const due = async () => {
      const keys = [];
      for await (const page of store.due("s", 20, soon())) keys.push(...page);
      return keys;
    };
    for (const [key, shard, at] of [
      ["a", "s", 20],
      ["b", "s", 10],
      ["c", "s", 21],
      ["d", "other", 1],
    ]) {
      await store.put(item(key, "h", { due: { shard, at } }), 0, soon());
    }
    expect(await due()).toEqual(["b", "a"]);
    await store.put(item("b", "h", { version: 2 }), 1, soon());
    expect(await due()).toEqual(["a"]);
  });
});

describe.skipIf(noValkey)("Valkey", () => {
  test("lists each of many keys that are due at one time, whether or not they are changed meanwhile", async () => {
    const store = redisStore(valkey);
    const keys = Array.from({ length: 15_000 }, (_, n) => `k${n}`);
    await store.putAll(
      keys.map((key) => item(key, "h", { due: { shard: "midnight", at: 5 } })),
      soon(),
    );
    for (const publishes of [false, true]) {
      const listed = [];
      for await (const page of store.due("midnight", 5, soon())) {
        listed.push(...page);
        if (publishes)
          await store.putAll(
            page.map((key) => item(key, "h")),
            soon(),
          );
      }
      expect(listed.sort()).toEqual(keys.toSorted());
    }
  });

  test("deletes what has expired, unless it has been written again, and leaves nothing behind", async () => {
    const store = redisStore(valkey);
    const items = [
      item("a b", "t1", { expiresAt: 10 }),
      item("a b", "t2", { expiresAt: 10 }),
      item("a b", "t3", { expiresAt: 11 }),
    ];
    await store.putAll(items, soon());
    const ids = ["d1", "d2"].map((sort) => item("a b", sort, { expiresAt: 10, unlisted: true }));
    await store.putAll(ids, soon());
    await store.putAll([item("a b", "t2", { expiresAt: 20 }), { ...ids[1], expiresAt: 20 }], soon());
    await store.expire(10);
    expect((await store.get(ids, soon())).map(Boolean)).toEqual([false, true]);
    expect((await store.range("a b", "t", "u", soon())).map(({ sort }) => sort)).toEqual(["t2", "t3"]);
    await store.expire(20);
    const client = valkey.client();
    onTestFinished(() => client.disconnect());
    expect([await client.keys("*a b"), await client.keys("*:x")]).toEqual([[], []]);
  });

  test("is refused if it may evict", async () => {
    const server = await startValkey({ settings: { "maxmemory-policy": "allkeys-lru" } });
    onTestFinished(() => server.stop());
    await expect(redisStore(server).get([item("a", "h")], soon())).rejects.toThrow("Set the policy to noeviction");
  });

  test("counts once through restarts, in a few round trips a batch", async () => {
    const server = await startValkey({ settings: { appendonly: "yes", appendfsync: "always" } });
    onTestFinished(() => server.stop());
    const definition = jobOf([{ column: "v", operation: "count", windows: ["6h"], as: "n" }], {
      store: { type: "redis", ...server.access },
    });
    const sink = memorySink();
    const handler = createIngestHandler({
      job: definition,
      mapping: mappingOf({ n: "Int32" }),
      sink,
      runtime: { ...recordingRuntime(), now: () => T0 },
    });
    onTestFinished(() => handler.close());
    const batch = (n) =>
      triggerEvent(
        recordsOf(
          Array.from({ length: 400 }, (_, id) => ({ id, v: 1, ts: T0 - 1 })),
          { from: 400 * n },
        ),
      );
    for (let n = 0; n < 6; n++) {
      const first = handler(batch(n)).catch(() => {});
      await setTimeout(n * 15);
      await server.kill();
      await first;
      await server.start();
      await vi.waitFor(() => handler(batch(n)), { timeout: 20_000 });
    }
    const client = server.client();
    onTestFinished(() => client.disconnect());
    await client.config("RESETSTAT");
    await handler(batch(6));
    expect(Number(/cmdstat_eval:calls=(\d+)/.exec(await client.info("commandstats"))[1])).toBe(4);
    expect(
      new Set(
        sink
          .on("out")
          .slice(-400)
          .map(({ value }) => valuesOf(value).n),
      ),
    ).toEqual(new Set([7]));
  });
});

describe("DynamoDB", () => {
  test("gets its time to live in seconds", async () => {
    await createDynamoStore(dynamo.table, dynamo.config).putAll([item("ttl", "t", { expiresAt: 5001 })], soon());
    const Key = { pk: { S: "ttl" }, sk: { S: "t" } };
    expect((await dynamo.client.send(new GetItemCommand({ TableName: dynamo.table, Key }))).Item.ttl).toEqual({
      N: "6",
    });
  });

  test("gets a large value compressed, and one that is damaged holds up no other", async () => {
    const store = createDynamoStore(dynamo.table, dynamo.config);
    const value = Buffer.from("tile".repeat(300));
    await store.putAll([item("zlib", "new", { value })], soon());
    const TableName = dynamo.table;
    const { Item } = await dynamo.client.send(
      new GetItemCommand({ TableName, Key: { pk: { S: "zlib" }, sk: { S: "new" } } }),
    );
    expect(Item.v.B.length).toBeLessThan(100);
    const saved = Buffer.from("eJwrycxJLRnFo3gUj+IhgAFmQvf4", "base64");
    for (const [sort, B] of Object.entries({ saved, damaged: saved.subarray(0, -1) })) {
      const fields = { pk: { S: "zlib" }, sk: { S: sort }, v: { B }, z: { BOOL: true }, n: { N: "1" } };
      await dynamo.client.send(new PutItemCommand({ TableName, Item: fields }));
    }
    const found = await store.range("zlib", "a", "z", soon());
    expect(found.map((one) => Buffer.from(one.value))).toEqual([Buffer.alloc(0), value, value]);
  });

  test("is sent again the writes that it left undone, until the deadline", async () => {
    const written = [];
    let accepts = 1;
    const server = createServer(async (request, response) => {
      const requests = JSON.parse(await text(request)).RequestItems.windows;
      written.push(...requests.splice(0, accepts).map(({ PutRequest }) => PutRequest.Item.sk.S));
      response.end(JSON.stringify({ UnprocessedItems: requests.length > 0 ? { windows: requests } : {} }));
    });
    await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
    const store = createDynamoStore("windows", {
      ...dynamo.config,
      endpoint: `http://127.0.0.1:${server.address().port}`,
    });
    onTestFinished(() => store.close().then(() => server.close()));
    await store.putAll([item("k", "a"), item("k", "b"), item("k", "c")], soon());
    expect(written).toEqual(["a", "b", "c"]);
    accepts = 0;
    await expect(store.putAll([item("k", "a")], Date.now() + 200)).rejects.toThrow("did not answer in time");
  });

  test("is tried again after a dead socket, and waited for while it throttles, until the deadline", async () => {
    let [drops, throttles] = [2, 2];
    const server = createServer((request, response) => {
      if (drops-- > 0) return request.socket.resetAndDestroy();
      const throttled = throttles-- > 0;
      request.resume();
      response.statusCode = throttled ? 400 : 200;
      response.end(JSON.stringify(throttled ? { __type: "com.amazonaws.dynamodb.v20120810#ThrottlingException" } : {}));
    });
    await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
    const endpoint = `http://127.0.0.1:${server.address().port}`;
    const store = createDynamoStore("windows", { ...dynamo.config, endpoint, maxAttempts: 1 });
    onTestFinished(() => store.close().then(() => server.close()));
    expect(await store.put(item("k", "h"), 0, soon())).toBe(true);
    throttles = Infinity;
    await expect(store.put(item("k", "h"), 0, Date.now() + 300)).rejects.toThrow(/time/);
  });

  test("names a table that is missing", async () => {
    const store = createDynamoStore("absent", dynamo.config);
    await expect(store.get([item("k", "h")], soon())).rejects.toThrow("The DynamoDB table absent failed");
  });
});

describe("the file store", () => {
  const module = pathToFileURL(join(root, "dist/shared/stages/windows/stores/file-store.js"));

  test("loses no update among processes, and outlasts one that died with the lock", async () => {
    const folder = scratch();
    const dead = start(process.execPath, ["-e", ""]);
    await dead.exited;
    mkdirSync(join(folder, "lock"));
    writeFileSync(join(folder, "lock", `${dead.child.pid}.gone`), "");
    const script = `
      const store = (await import("${module}")).createFileStore(process.argv[1]);
      const id = { key: "k", sort: "h" };
      for (let done = 0; done < 200; ) {
        const version = (await store.get([id]))[0]?.version ?? 0;
        if (await store.put({ ...id, value: [], version: version + 1 }, version, Infinity)) done++;
      }`;
    const runs = [1, 2, 3].map(() => start(process.execPath, ["--input-type=module", "-e", script, folder]).exited);
    expect(await Promise.all(runs)).toMatchObject(runs.map(() => ({ status: 0, stderr: "" })));
    expect(await createFileStore(folder).get([item("k", "h")], soon())).toMatchObject([{ version: 600 }]);
  });

  test("deletes what has expired", async () => {
    const store = createFileStore(scratch());
    await store.putAll(
      [item("old", "t", { expiresAt: 10 }), item("new", "t", { expiresAt: 11 }), item("ever", "t")],
      soon(),
    );
    await store.expire(10);
    expect((await store.keys("")).sort()).toEqual(["ever", "new"]);
  });
});
