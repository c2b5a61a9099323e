import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { listOffset } from "../../shared/connectors/kafka/consume/fetch.ts";
import { DEFAULT_PRODUCER_SETTINGS } from "../../shared/connectors/kafka/produce/producer-settings.ts";
import { createKafkaSink } from "../../shared/connectors/kafka/produce/sink.ts";
import { bin } from "../../test/support/cli.ts";
import { java } from "../../test/support/java.ts";
import { cpuMicrosOf } from "../cpu-time.ts";
import { jobOf, ours } from "./contenders.ts";
import { startRunner } from "./handler-race.ts";
import { BATCHES } from "./payloads.ts";
import { race } from "./statistics.ts";
import { verifyOutput } from "./verify.ts";

const DISTINCT_EVENTS = 10_000;
const TIMEOUT_MS = 180_000;

/** All the threads of a process, from Linux's /proc. */
function usageOf(pid) {
  const peakKb = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1];
  return { cpuMicros: cpuMicrosOf(pid).own, peakMb: peakKb / 1024 };
}

/** A consumer is stopped between its turns, so that each turn starts on a backlog and has the machine to itself. */
function startConsumer(rig, entrant, [program, ...args], backlog) {
  const child = spawn(program, args, { stdio: ["ignore", "ignore", "pipe"] });
  let errors = "";
  child.stderr.on("data", (text) => {
    errors = `${errors}${text}`.slice(-2000);
  });
  const ended = once(child, "exit");
  let done = 0;
  async function outputCount() {
    const options = { deadline: Date.now() + 10_000 };
    const ends = [];
    for (const topic of [entrant.topic, entrant.deadLetterTopic]) {
      const { leaders } = await rig.client.topic(topic, options);
      ends.push(...leaders.map((_, partition) => listOffset(rig.client, { topic, partition }, "stable", options)));
    }
    return (await Promise.all(ends)).reduce((sum, end) => sum + end, 0);
  }
  return {
    ...entrant,
    async turn() {
      const [before, start] = [usageOf(child.pid), performance.now()];
      child.kill("SIGCONT");
      while ((await outputCount()) < backlog.total) {
        if (child.exitCode !== null || performance.now() - start > TIMEOUT_MS)
          throw new Error(`${entrant.name} did not finish:\n${errors}`);
        await sleep(10);
      }
      child.kill("SIGSTOP");
      const { cpuMicros, peakMb } = usageOf(child.pid);
      const events = backlog.total - done;
      done = backlog.total;
      return { events, cpuMicros: cpuMicros - before.cpuMicros, wallMs: performance.now() - start, peakMb };
    },
    async stop() {
      child.kill("SIGKILL");
      await ended;
      await entrant.leave();
    },
  };
}

/**
 * `featurepipe run` against Flink: both consume the same topic, convert and produce. The deployed handler takes its turns
 * between theirs, on Lambda's payloads, so that its ratio to Flink is paired too.
 */
export async function raceConsumers(rig, flinkArguments, workload, effort) {
  const { kafka } = rig;
  const source = await kafka.createTopic(`events-${workload.name}`, { partitions: 4 });
  const mapping = rig.save(workload.mapping());
  const events = workload.events(DISTINCT_EVENTS);
  const records = events.map(({ text }, index) => ({ topic: source, key: `${index}`, value: Buffer.from(text) }));
  const sink = createKafkaSink({ client: rig.client, settings: DEFAULT_PRODUCER_SETTINGS }, rig.runtime);
  const backlog = { total: 0 };
  async function feed(passes) {
    for (let pass = 0; pass < passes; pass++) await sink.write(records, { deadline: Date.now() + TIMEOUT_MS });
    backlog.total += passes * records.length;
  }

  function run(entrant) {
    const job = rig.save(jobOf(entrant, { source: { topics: [source] } }));
    const command = [rig.node, bin, "run", "--job", job, "--mapping", mapping, "--brokers", kafka.bootstrap];
    return startConsumer(rig, entrant, command, backlog);
  }

  const [command, flink] = await Promise.all(["featurepipe run", "Flink"].map(rig.enter));
  const topics = [source, flink.topic, flink.deadLetterTopic];
  await feed(1);
  const consumers = [
    run(command),
    startConsumer(rig, flink, [java, ...flinkArguments, kafka.bootstrap, ...topics, mapping], backlog),
  ];
  try {
    await Promise.all(consumers.map((consumer) => consumer.turn().then(() => verifyOutput(kafka, consumer, events))));
    const passes = Math.ceil(effort.backlogBytes / records.reduce((sum, { value }) => sum + value.length, 0));
    consumers.push(await startRunner(rig, ours("deployed handler"), workload, BATCHES.full, 3));
    return { workload: workload.title, rows: await race(consumers, effort, () => feed(passes)) };
  } finally {
    await Promise.all(consumers.map((consumer) => consumer.stop()));
    await kafka.deleteTopic(source);
  }
}
