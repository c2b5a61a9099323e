import { setTimeout as sleep } from "node:timers/promises";
import { MINUTE, T0 } from "../../stages/windows/rig.ts";
import { seeded } from "../../support/random.ts";
import { Api } from "../../support/tcp-proxy.ts";
import { planFaults, tally } from "../plan.ts";
import { PARTITIONS } from "../source.ts";
import { createTrigger } from "../trigger.ts";
import { CHECKPOINT_KEY, checkWindows } from "./checker.ts";
import { deployWindows } from "./deploy.ts";
import { WINDOW_FAULTS } from "./faults.ts";
import { createPayments } from "./payments.ts";
import { STORE_SERVERS } from "./store-servers.ts";

const TIMEOUT_MS = 60_000;
const BATCH_SIZE = 16;
const FAULTS_A_CHECKPOINT = 6;
const MAX_TRIES = 30;
/** The ways that an invocation may fail. */
const EXPECTED_FAILURES = [
  "killed",
  "frozen",
  "redis",
  "window-store",
  "window-timeout",
  "kafka-deadline",
  "kafka-fenced",
];

/**
 * Runs a windowed job on one of `STORE_SERVERS` while `faults` faults strike. In each round, two instances take batches
 * of different partitions that share their keys, often beside a sweep. Every few faults comes a checkpoint: what is owed
 * is delivered, the clock moves past every lease, a sweep runs, and every key must then have its right value.
 *
 * To show that the checker can fail, `withhold` is an event that the handler never gets, and `windows` replaces the job's.
 */
export async function runWindowFaults(cluster, options) {
  const server = await STORE_SERVERS[options.store]();
  try {
    const deployment = await deployWindows(cluster.kafka, server, options);
    return await new Run(cluster, server, deployment, options).play().finally(deployment.remove);
  } finally {
    for (const proxy of cluster.proxies) proxy.intercept = undefined;
    await server.stop();
  }
}

class Run {
  report = { faults: {}, failures: {}, unexpected: [], invocations: 0 };
  now = T0 + MINUTE;
  /** The features that each checkpoint expects. */
  checkpoints = [];
  /** What `later()` has put off, each until some more requests have passed. */
  waiting = [];
  /** The invocations of this round that have not ended. */
  running = new Set();
  zombies = [];
  restarting = Promise.resolve();
  armed = undefined;
  sweepIsOwed = false;

  constructor(cluster, server, deployment, options) {
    const name = `${options.seed}/${options.store}/${options.delivery}`;
    Object.assign(this, { cluster, server, deployment, options, random: seeded(name) });
    this.payments = createPayments(() => this.now);
    this.trigger = createTrigger(seeded(`${name}/batches`), { ...options, recordOf: this.payments.recordOf });
    deployment.setClock(this.now);
    server.proxy.intercept = () => this.onRequest("store");
    for (const proxy of cluster.proxies) {
      proxy.intercept = ({ apiKey }) => (apiKey === Api.produce ? this.onRequest("kafka") : undefined);
    }
  }

  async play() {
    const { cluster, deployment, options, random } = this;
    const plan = planFaults(random, WINDOW_FAULTS, Object.keys(WINDOW_FAULTS), options.faults);

    await this.round();
    for (const [index, kind] of plan.entries()) {
      while (!(await this.round(kind)));
      if ((index + 1) % FAULTS_A_CHECKPOINT === 0) await this.checkpoint();
      options.onProgress?.({ faults: index + 1, events: this.trigger.done(), kind });
    }
    await this.checkpoint();
    const found = await checkWindows(cluster.kafka, deployment.job, this.checkpoints, this.numbers());
    return { ...this.report, events: this.trigger.done(), checkpoints: this.checkpoints.length, ...found };
  }

  numbers = () => Object.keys(this.trigger.deliveries).map(Number);

  /** Returns whether the fault struck. */
  async round(kind) {
    const { random } = this;
    const fault = WINDOW_FAULTS[kind];
    await this.restarting;
    const requests = fault?.at === "store" ? { valkey: 14, dynamodb: 70 }[this.options.store] : 2;
    this.armed = fault && { kind, countdown: random.between(1, requests) };
    const partitions = random.shuffled([...Array(PARTITIONS).keys()]);
    const cut = random.between(1, PARTITIONS - 1);
    const invocations = [partitions.slice(0, cut), partitions.slice(cut)].map((some) => this.ingest(some, fault));
    if (this.sweepIsOwed || random.chance(0.15)) invocations.push(this.invoke("sweep", {}, fault));
    this.sweepIsOwed = false;
    await Promise.all(invocations);
    for (const held of this.waiting) held.counting = true;
    const struck = fault && !this.armed;
    this.armed = undefined;
    return struck;
  }

  async checkpoint() {
    const { cluster, deployment, trigger, random } = this;
    await this.restarting;
    for (const { release } of this.waiting.splice(0)) release();
    await Promise.all(this.zombies.splice(0));
    await this.untilDone(async () => trigger.behind().length === 0 || void (await this.ingest(trigger.behind())));
    this.moveClock(random.between(2, 4) * MINUTE);
    await this.untilDone(async () => (await this.invoke("sweep", {}))?.finished);
    const value = String(this.checkpoints.push(this.payments.expected(this.numbers())) - 1);
    await cluster.kafka.produce(deployment.job.sink.topic, [{ key: CHECKPOINT_KEY, value }]);
    // Windows slide before the next round, whose sweep then races with its batches.
    this.sweepIsOwed = random.chance(0.7);
    if (this.sweepIsOwed) this.moveClock(5 * MINUTE);
  }

  moveClock(ms) {
    this.now += ms;
    this.deployment.setClock(this.now);
  }

  async untilDone(step) {
    for (let tries = 0; !(await step()); tries++) {
      if (tries > MAX_TRIES) throw new Error(`The job is stuck: ${JSON.stringify(this.report)}`);
    }
  }

  async ingest(partitions, fault) {
    const batch = this.trigger.nextBatch(2 * BATCH_SIZE, partitions);
    if (await this.invoke("ingest", batch.event, fault)) batch.commit();
  }

  /** Resolves to the summary, unless the invocation fails or its result is to be forgotten. */
  async invoke(entry, event, fault) {
    const { deployment, report } = this;
    const instance = deployment.take(entry);
    const ended = instance.invoke(event, fault?.timeoutMs ?? TIMEOUT_MS).then((outcome) => {
      if (outcome.error) tally(report.failures, outcome.error.code);
      if (outcome.error && !EXPECTED_FAILURES.includes(outcome.error.code))
        report.unexpected.push(outcome.error.message);
      this.running.delete(invocation);
      deployment.giveBack(entry, instance);
      return outcome;
    });
    let [forgotten, abandon] = [false, (_outcome) => {}];
    const abandoned = new Promise((resolve) => {
      abandon = resolve;
    });
    const invocation = {
      kill: () => void instance.kill(),
      forget() {
        forgotten = true;
      },
      freezeUntil: (waking) => {
        instance.freeze();
        this.running.delete(invocation);
        this.zombies.push(waking.then(instance.thaw).then(() => ended));
        abandon({});
      },
    };
    this.running.add(invocation);
    report.invocations++;
    const { summary } = await Promise.race([ended, abandoned]);
    return forgotten ? undefined : summary;
  }

  onRequest(at) {
    for (const held of this.waiting) if (held.counting && --held.requests === 0) held.release();
    const { armed, random } = this;
    if (WINDOW_FAULTS[armed?.kind]?.at !== at || this.running.size === 0 || --armed.countdown > 0) return undefined;
    this.armed = undefined;
    tally(this.report.faults, armed.kind);
    return WINDOW_FAULTS[armed.kind].strike({
      random,
      victim: random.pick([...this.running]),
      later: () =>
        new Promise((release) => this.waiting.push({ release, requests: random.between(1, 40), counting: false })),
      restartStore: (afterMs) => {
        this.restarting = sleep(afterMs).then(this.server.restart);
      },
    });
  }
}
