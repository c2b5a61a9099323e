import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { readRange, topicRanges } from "../../shared/connectors/kafka/consume/ranges.ts";
import { readQuery } from "../../test/support/persist.ts";
import { cpuMicrosOf } from "../cpu-time.ts";

const TIMEOUT_MS = 120_000;

/**
 * Starts a consumer that writes Queries to `topic`. It is stopped between its turns, so that each starts on a backlog
 * and has the machine to itself. The CPU of `helperPid`, its state's server, counts as its own.
 */
export function startContender(client, { name, topic }, [program, ...args], helperPid) {
  const child = spawn(program, args, { stdio: ["ignore", "ignore", "pipe"] });
  const ended = once(child, "exit");
  let errors = "";
  child.stderr.on("data", (text) => {
    errors = `${errors}${text}`.slice(-2000);
  });
  const latest = new Map();
  const positions = new Map();
  let queries = 0;

  async function readOutput() {
    for (const range of await topicRanges(client, topic, 10_000)) {
      for await (const records of readRange(client, { ...range, start: positions.get(range.partition) ?? 0 }, 10_000)) {
        for (const { key, value } of records) latest.set(Buffer.from(key).toString(), Buffer.from(value));
        queries += records.length;
      }
      positions.set(range.partition, range.end);
    }
  }

  /** Lets it run until `unfinished()`, which says what is still missing, gives undefined. */
  async function runUntil(unfinished) {
    const start = performance.now();
    child.kill("SIGCONT");
    for (let missing = unfinished(); missing !== undefined; missing = unfinished()) {
      if (child.exitCode !== null || performance.now() - start > TIMEOUT_MS)
        throw new Error(`${name} did not finish: ${missing}\n${errors}`);
      await sleep(50);
      await readOutput();
    }
    child.kill("SIGSTOP");
  }

  const cpu = () => [child.pid, helperPid].map((pid) => (pid ? cpuMicrosOf(pid).own : 0));
  return {
    name,
    /** Runs until all these keys have been published. */
    async turn(keys) {
      const [before, queriesBefore] = [cpu(), queries];
      await runUntil(() => keys.find((key) => !latest.has(key)));
      const [own, helper] = cpu().map((micros, index) => micros - before[index]);
      return { cpuMicros: own + helper, helperMicros: helper, queries: queries - queriesBefore };
    },
    /** Throws unless the last Query of each key has, or soon comes to have, the right values. */
    verify: (payments) =>
      runUntil(() => payments.firstFault({ get: (key) => latest.has(key) && readQuery(latest.get(key)).values })),
    async stop() {
      child.kill("SIGKILL");
      await ended;
    },
  };
}
