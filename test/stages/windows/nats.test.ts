import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { NatsRecord, reviveRecord } from "../../../shared/connectors/nats/record.ts";
import { createCountedMarker } from "../../../shared/stages/windows/counted-header.ts";
import { cli, scratch } from "../../support/cli.ts";
import { startNats } from "../../support/nats.ts";
import { noGo } from "../../support/tools.ts";
import { HOUR, MINUTE, valuesOf } from "./rig.ts";

test("a NATS record that is marked as counted keeps its metadata and its mark for a replay", () => {
  const message = { subject: "orders.eu", reply: "$JS.ACK.S.c.1.7.7.1700000000000000000.0", data: Buffer.from("{}") };
  const [markCounted, counted] = [createCountedMarker("job", [{ keyNames: ["id"] }]), [{ set: 0, row: 0 }]];
  const marked = markCounted(new NatsRecord(message, { stream: "S", consumer: "c", partition: 0 }), counted);
  const revived = reviveRecord(marked);
  expect(revived.metadata).toMatchObject({ nats_subject: "orders.eu" });
  expect(markCounted(revived, counted).headers.map(({ name }) => name)).toEqual(marked.headers.map(({ name }) => name));
  expect(marked.headers[0].name).toBe("featurepipe-counted");
});

describe.skipIf(noGo)("windows on a real NATS", () => {
  let nats = null;
  beforeAll(async () => {
    nats = await startNats();
  });
  afterAll(() => nats?.stop());

  test("a key on several subjects is counted once into a NATS sink, also by a second group", async () => {
    const [stream, out] = [await nats.addStream(["a", "b"]), await nats.addStream()];
    const file = join(scratch(), "job.json");
    const aggregations = [
      { column: "customer_id", operation: "count", windows: ["6h"] },
      { column: "flavor", operation: "last", windows: ["6h"] },
    ];
    const job = {
      name: "cones",
      source: { type: "nats", servers: nats.servers, stream, batchSize: 4 },
      windows: { timeColumn: "created", aggregations },
      entity: "customer",
      sink: { type: "nats", servers: nats.servers, subject: `${out}.features` },
    };
    writeFileSync(file, JSON.stringify(job));
    const now = Date.now();
    const order = (created, flavor) => JSON.stringify({ customer_id: "c1", created, flavor });
    await nats.publish([
      ...Array.from({ length: 20 }, (_, n) => [`${stream}.${"ab"[n % 2]}`, order(now - (30 - n) * MINUTE, `f${n}`)]),
      [`${stream}.a`, order(now - 8 * HOUR, "stale")],
    ]);

    const run = ["run", "--job", file, "--mapping", "examples/ice-cream/mapping.json", "--until-idle", "--json"];
    for (const group of ["one", "two"]) {
      expect(JSON.parse((await cli([...run, "--group", group])).stdout)).toMatchObject({ received: 21 });
      expect(valuesOf((await nats.read(out)).at(-1).data)).toEqual({ cones_6h: "20", last_flavor_6h: "f19" });
    }
    expect(await nats.count("cones_dead-letter")).toBe(1);
  });
});
