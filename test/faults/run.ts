import { seeded } from "../support/random.ts";
import { Api } from "../support/tcp-proxy.ts";
import { check, violations } from "./checker.ts";
import { deploy } from "./deploy.ts";
import { FAULTS, STEPS } from "./faults.ts";
import { planFaults, tally } from "./plan.ts";
import { PARTITIONS, SOURCE_TOPIC } from "./source.ts";
import { createTrigger } from "./trigger.ts";

const TIMEOUT_MS = 60_000;
const MAX_FAILURES_IN_A_ROW = 10;
/** The ways that an invocation may fail. Any other is a fault of the handler's, even if nothing is lost. */
const EXPECTED_FAILURES = ["killed", "frozen", "kafka-deadline", "kafka-fenced"];

/**
 * Feeds a new job at least `events` events while `faults` faults strike, then checks its topics. Only a fault that
 * struck is counted. The first of them are one of each kind, unless `kinds` names others.
 *
 * To show that the checker can fail, `withhold` is an event that the handler never gets, and `ledgerOff` erases the
 * ledger's entries before each invocation.
 */
export async function runFaults(cluster, options) {
  const deployment = await deploy(cluster.kafka, options.delivery);
  try {
    return await new Run(cluster, deployment, options).play();
  } finally {
    for (const proxy of cluster.proxies) proxy.intercept = undefined;
    deployment.remove();
  }
}

class Run {
  report = { faults: {}, steps: {}, failures: {}, unexpected: [], invocations: 0, skipped: 0, afterFreeze: [] };
  /** Two warm instances, between which the partitions move. */
  warm = [];
  /** What `later()` has put off, each until some more requests have passed. */
  waiting = [];
  zombies = [];
  failuresInARow = 0;
  armed = undefined;

  constructor(cluster, deployment, options) {
    Object.assign(this, { cluster, deployment, options, random: seeded(`${options.seed}/${options.delivery}`) });
    this.trigger = createTrigger(seeded(`${options.seed}/batches`), options);
    this.steps = STEPS[options.delivery];
    for (const [i, proxy] of cluster.proxies.entries()) {
      proxy.intercept = ({ apiKey }) => this.onRequest(apiKey, cluster.kafka.nodes[i]);
    }
  }

  async play() {
    const { cluster, deployment, trigger, options } = this;
    const plan = this.plan();
    const size = (faultsLeft) => Math.max(40, (options.events - trigger.done()) / (1.2 * faultsLeft + 1));
    await this.invoke(size(plan.length));
    for (const [index, kind] of plan.entries()) {
      if (FAULTS[kind].cluster) await cluster.recovered(deployment.topics);
      while (!(await this.invoke(size(plan.length - index), kind)));
      if (this.random.chance(0.3)) await this.invoke(size(plan.length - index));
      options.onProgress?.({ faults: index + 1, events: trigger.done(), kind });
    }
    do await this.invoke(Math.min(size(0), 5000));
    while (trigger.owing() || trigger.done() < options.events);
    for (const { release } of this.waiting.splice(0)) release();
    await Promise.all(this.zombies);
    await cluster.recovered(deployment.topics);

    const counts = await check(cluster.kafka, deployment.job, trigger.deliveries);
    return { ...this.report, events: trigger.done(), counts, violations: violations(options.delivery, counts) };
  }

  plan() {
    const possible = (kind) => FAULTS[kind].steps?.length === 0 || this.stepsOf(kind).length > 0;
    const kinds = this.options.kinds ?? Object.keys(FAULTS).filter(possible);
    return planFaults(this.random, FAULTS, kinds, this.options.faults);
  }

  stepsOf(kind) {
    const all = [...this.steps.warm, ...this.steps.cold];
    // Without transactions, any broker gives out a producer id, and there is no coordinator.
    const known = FAULTS[kind].steps?.filter((step) => all.includes(step)) ?? all;
    return kind === "coordinator killed" && !known.includes("endTxn") ? [] : known;
  }

  onRequest(apiKey, node) {
    for (const held of this.waiting) if (held.counting && --held.requests === 0) held.release();
    const { armed } = this;
    if (!armed || apiKey !== Api[armed.step] || --armed.countdown > 0) return undefined;
    this.armed = undefined;
    return armed.strike(node);
  }

  /** Resolves in the midst of a later invocation. */
  later = () =>
    new Promise((release) => this.waiting.push({ release, requests: this.random.between(1, 30), counting: false }));

  instanceFor({ cold, same }) {
    const { warm } = this;
    if (!same && this.random.chance(0.25)) warm.reverse();
    if (cold) warm.shift()?.kill();
    if (cold || !warm[0]?.alive) warm.splice(0, cold ? 0 : 1, this.deployment.launch());
    if (!warm[1]?.alive) warm[1] = this.deployment.launch();
    return warm[0];
  }

  /** One invocation, with a fault of this kind if one is given. Returns whether it struck. */
  async invoke(size, kind) {
    const { random, cluster, deployment, report } = this;
    const fault = FAULTS[kind];
    const step = fault && random.pick(this.stepsOf(kind));
    const afterFreeze = kind === "sockets dead after a freeze";
    if (afterFreeze) {
      // The instance must have sockets to lose, and a cluster that is whole, so that the time is its own.
      await cluster.recovered(deployment.topics);
      await this.invoke(size);
    }
    const instance = this.instanceFor({ cold: this.steps.cold.includes(step), same: afterFreeze });
    if (this.options.ledgerOff) await this.eraseLedger();

    let [struck, commits, running, abandon] = [undefined, true, undefined, (_outcome) => {}];
    const abandoned = new Promise((resolve) => {
      abandon = resolve;
    });
    const freezeUntil = (waking) => {
      instance.freeze();
      this.warm = this.warm.filter((other) => other !== instance);
      this.zombies.push(waking.then(instance.thaw).then(() => running.then(this.note).then(instance.kill)));
      abandon({ error: { code: "frozen" } });
    };
    const forgetResult = () => {
      commits = false;
    };
    const scene = {
      random,
      cluster,
      instance,
      topics: deployment.topics,
      later: this.later,
      freezeUntil,
      forgetResult,
    };
    const strike = (node) => {
      struck = Promise.resolve(fault.strike({ ...scene, node }));
      tally(report.faults, kind);
      if (step) tally(report.steps, step);
      return struck;
    };
    if (step) this.armed = { step, strike, countdown: random.between(1, step === "initProducerId" ? 2 : 4) };
    else if (fault) await strike();

    const batch = this.trigger.nextBatch(size);
    running = instance.invoke(batch.event, fault?.timeoutMs ?? TIMEOUT_MS);
    const outcome = await Promise.race([running, abandoned]);
    this.armed = undefined;
    for (const held of this.waiting) held.counting = true;
    if (fault?.cluster) await struck;

    this.note(outcome);
    report.invocations++;
    if (afterFreeze) report.afterFreeze.push(outcome.error ? Number.POSITIVE_INFINITY : outcome.ms);
    if (outcome.summary && commits) batch.commit();
    this.failuresInARow = outcome.error && !struck ? this.failuresInARow + 1 : 0;
    if (this.failuresInARow > MAX_FAILURES_IN_A_ROW) throw new Error(`The job is stuck: ${outcome.error.message}`);
    return struck !== undefined;
  }

  note = ({ summary, error }) => {
    this.report.skipped += summary?.skipped ?? 0;
    if (error) tally(this.report.failures, error.code);
    if (error && !EXPECTED_FAILURES.includes(error.code)) this.report.unexpected.push(error.message);
  };

  async eraseLedger() {
    if (this.report.invocations === 0) return;
    const { name } = this.deployment.job;
    const keys = Array.from(
      { length: PARTITIONS },
      (_, partition) => `featurepipe:${name}:${SOURCE_TOPIC}:${partition}:1`,
    );
    await this.cluster.kafka.produce(
      `${name}.ledger`,
      keys.map((key) => ({ key, value: null })),
    );
  }
}
