// The fraud job on `featurepipe run` with Valkey, against the same windows in Flink with RocksDB, and
// against the same payments as flat rows.
import { join } from "node:path";
import { Table } from "../../cli/table.ts";
import { DEFAULT_PRODUCER_SETTINGS } from "../../shared/connectors/kafka/produce/producer-settings.ts";
import { createKafkaSink } from "../../shared/connectors/kafka/produce/sink.ts";
import { bin } from "../../test/support/cli.ts";
import { java } from "../../test/support/java.ts";
import { startValkey } from "../../test/support/valkey.ts";
import { buildFlinkJob } from "../flink/build.ts";
import { startRig } from "../ingest/rig.ts";
import { pairedRatio } from "../ingest/statistics.ts";
import { startContender } from "./contender.ts";
import { createPayments, FLAT_MAPPING, flatJob, fraudJob, MAPPING, PARTITIONS } from "./workload.ts";

const EFFORT = process.argv.includes("--quick")
  ? { history: 1000, events: 2000, warmUps: 0, rounds: 2 }
  : { history: 10_000, events: 20_000, warmUps: 6, rounds: 150 };
/** Enough that each partition all but certainly gets one, whatever the hash of its key. */
const MARKERS = 12 * PARTITIONS;
const BATCH_SIZE = 10_000;

const flinkArguments = buildFlinkJob().with(-1, "featurepipe.bench.FraudJob");
const [rig, valkey] = [await startRig(), await startValkey()];
const contenders = [];
try {
  const { kafka, client } = rig;
  const source = await kafka.createTopic("payments", { partitions: PARTITIONS });
  const sink = createKafkaSink({ client, settings: DEFAULT_PRODUCER_SETTINGS }, rig.runtime);
  const payments = createPayments();
  let feeds = 0;

  /** Gives the keys whose Queries show that a contender has reached the end of each partition. */
  async function feed(events) {
    const ids = Array.from({ length: MARKERS }, (_, n) => `end-${feeds}-${n}`);
    const records = [...events, ...ids.map(payments.marker)].map((event) => ({
      topic: source,
      key: event.card_id,
      value: Buffer.from(JSON.stringify(event)),
    }));
    await sink.write(records, { deadline: Date.now() + 60_000 });
    feeds++;
    return { count: records.length, keys: ids.flatMap((id) => [`card:${id}`, `merchant:${id}`]) };
  }

  const [ours, flink] = [await rig.enter("featurepipe run on Valkey"), await rig.enter("Flink on RocksDB")];
  const flat = await rig.enter("featurepipe run, flat rows");
  const run = (job, mapping) => [
    ...[rig.node, bin, "run", "--job", rig.save(job), "--mapping", rig.save(mapping)],
    ...["--brokers", kafka.bootstrap, "--batch-size", String(BATCH_SIZE), "--timeout", "120"],
  ];
  const probe = valkey.client();
  const valkeyPid = /process_id:(\d+)/.exec(await probe.info("server").finally(() => probe.disconnect()))[1];

  const first = await feed([...payments.history(EFFORT.history), ...payments.live(EFFORT.events / 4)]);
  contenders.push(
    startContender(
      client,
      ours,
      run(fraudJob(ours, source, { type: "redis", url: valkey.access.url }), MAPPING),
      valkeyPid,
    ),
  );
  contenders.push(
    startContender(client, flink, [
      java,
      ...flinkArguments,
      kafka.bootstrap,
      source,
      flink.topic,
      join(rig.folder, "flink"),
    ]),
  );
  const windowed = [...contenders];
  contenders.push(startContender(client, flat, run(flatJob(flat, source), FLAT_MAPPING)));
  const turn = (contender, keys) =>
    contender.turn(windowed.includes(contender) ? keys : keys.filter((key) => key.startsWith("card:")));
  await Promise.all(contenders.map((contender) => turn(contender, first.keys)));
  for (const contender of windowed) await contender.verify(payments);

  const rounds = [];
  for (let round = -EFFORT.warmUps; round < EFFORT.rounds; round++) {
    const { count, keys } = await feed(payments.live(EFFORT.events));
    const turns = new Map();
    for (const contender of round % 2 === 0 ? contenders : contenders.toReversed())
      turns.set(contender, await turn(contender, keys));
    if (round >= 0) rounds.push({ count, turns: contenders.map((contender) => turns.get(contender)) });
  }
  for (const contender of windowed) await contender.verify(payments);
  report(rounds);
} finally {
  await Promise.all(contenders.map((contender) => contender.stop()));
  await Promise.all([rig.stop(), valkey.stop()]);
}

function report(rounds) {
  const total = (of) => rounds.reduce((sum, round) => sum + of(round), 0);
  const rows = contenders.map(({ name }, index) => {
    const perEvent = (field) => total(({ turns }) => turns[index][field]) / total(({ count }) => count);
    return {
      contender: name,
      cpuMicrosPerEvent: perEvent("cpuMicros"),
      valkeyMicrosPerEvent: perEvent("helperMicros"),
      queriesPerEvent: perEvent("queries"),
    };
  });
  const [ours, flink, flat] = contenders.map((_, index) => rounds.map(({ turns }) => turns[index].cpuMicros));
  const ratios = { againstFlink: pairedRatio(flink, ours), againstFlat: pairedRatio(ours, flat) };
  if (process.argv.includes("--json"))
    return console.log(JSON.stringify({ ...EFFORT, batchSize: BATCH_SIZE, rows, ...ratios }));
  const table = new Table(["CONTENDER", "CPU µs AN EVENT", "OF WHICH VALKEY", "QUERIES AN EVENT"]);
  process.stdout.write(
    table.format(
      rows.map(({ contender, ...figures }) => [
        contender,
        ...Object.values(figures).map((figure) => figure.toFixed(2)),
      ]),
    ),
  );
  const show = ({ value, margin }) => `${value.toFixed(2)} ±${Math.round(100 * margin)}%`;
  console.log(`\nBoth windowed jobs gave the expected features. Over ${rounds.length} rounds:`);
  console.log(`Our events a CPU second ÷ Flink's: ${show(ratios.againstFlink)}`);
  console.log(`Our CPU with windows ÷ flat: ${show(ratios.againstFlat)}`);
}
