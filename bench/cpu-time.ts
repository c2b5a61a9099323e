import { readFileSync } from "node:fs";

const MICROS_PER_TICK = 10_000;

/** From Linux's /proc: the CPU of all a process's threads, and that of its children that have ended. */
export function cpuMicrosOf(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ");
  const userAndSystem = (first) => (Number(fields[first]) + Number(fields[first + 1])) * MICROS_PER_TICK;
  return { own: userAndSystem(11), children: userAndSystem(13) };
}
