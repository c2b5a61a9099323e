import { show } from "../../base/values.ts";
import { reject } from "../../core/rejection.ts";
import type { Rejected } from "../../core/result.ts";
import { microsecondsOf } from "../../core/times.ts";
import { withoutZoneName } from "../rows/zone-names.ts";
import { numberOf } from "./operations/numeric.ts";
import { MINUTE } from "./spans.ts";

/** How many of each make a second. */
export const TIME_UNITS = { seconds: 1, milliseconds: 1e3, microseconds: 1e6, nanoseconds: 1e9 } as const;

export type TimeUnit = keyof typeof TIME_UNITS;

/** A clock before 1973 has been set by hand to a small number, and says nothing about units. */
const EARLIEST_REAL_CLOCK = 1e11;
const LATEST_TIME = Date.UTC(10_000, 0);

const ISO_TIME =
  /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?:(:\d\d)(?:[.,](\d+))?)? ?(?:Z|([+-])(\d\d)(?::?([0-5]\d))?)?)?$/i;

/** ISO 8601 text in epoch milliseconds, or NaN. It may end in a zone's name. With no zone it is UTC. */
export function timeOfText(text: string): number {
  const [, day, minute = "00:00", second = ":00", digits = "0", sign, hours = 0, minutes = 0] =
    ISO_TIME.exec(text) ?? ISO_TIME.exec(withoutZoneName(text)) ?? [];
  const whole = Date.parse(`${day}T${minute}${second}Z`);
  // Date.parse turns 30 February into a day in March.
  if (Number.isNaN(whole) || isoOf(whole).slice(0, 10) !== day) return Number.NaN;
  const zone = (sign === "-" ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * MINUTE;
  return whole - zone + Number(digits.padEnd(6, "0").slice(0, 6)) / 1000;
}

export const isoOf = (time: number) => new Date(time).toISOString();

/** Nanoseconds are cut off, since rounding could carry an event over a window's edge. A fraction is only nearly its text. */
function inMilliseconds(count: number | bigint, unit: TimeUnit): number {
  if (typeof count === "bigint") return Number((count * 1_000_000n) / BigInt(TIME_UNITS[unit])) / 1000;
  if (unit === "nanoseconds") return Math.floor(count / 1000) / 1000;
  return unit === "milliseconds" ? count : Math.round(count * (1e6 / TIME_UNITS[unit])) / 1000;
}

/** An event's time in epoch milliseconds, whose fraction keeps microseconds. */
export function readTime(value: unknown, column: string, unit: TimeUnit, now: number): number | Rejected {
  const time = typeof value === "number" ? inMilliseconds(value, unit) : Number.NaN;
  return isPlausible(time, now) && time < LATEST_TIME ? time : readUnusualTime(value, column, unit, now);
}

const isPlausible = (time: number, now: number) => time > now / 2 && time < now * 1.5;

function readUnusualTime(value: unknown, column: string, unit: TimeUnit, now: number): number | Rejected {
  const fault = (words: string) => `The time column ${show(column)} ${words}`;
  if (value === null || value === undefined) return reject("malformed", fault("is missing or null. Send it."));
  const count = countOf(value);
  let time = Number.NaN;
  if (count !== undefined) time = inMilliseconds(count, unit);
  else if (value instanceof Date) time = value.getTime() + microsecondsOf(value) / 1000;
  else if (typeof value === "string") time = timeOfText(value);
  if (Number.isNaN(time)) {
    return reject("type-mismatch", fault(`got ${show(value)}. Send epoch ${unit}, ISO 8601 text or a timestamp.`));
  }

  const plausible = (candidate: number) => isPlausible(candidate, now);
  if (count !== undefined && now > EARLIEST_REAL_CLOCK && !plausible(time)) {
    const likely = (Object.keys(TIME_UNITS) as TimeUnit[]).find((other) => plausible(inMilliseconds(count, other)));
    if (likely) {
      const remedy = `Set windows.timeUnit to "${likely}", or fix the producer.`;
      return reject("out-of-range", fault(`is in ${unit}, but ${show(value)} looks like ${likely}. ${remedy}`));
    }
  }
  if (time >= 0 && time < LATEST_TIME) return time;
  const where = time < 0 ? "before 1970" : "far in the future";
  return reject("out-of-range", fault(`got ${show(value)}, which is ${where}. Check the producer's clock and unit.`));
}

function countOf(value: unknown): number | bigint | undefined {
  if (typeof value === "number" || typeof value === "bigint") return value;
  return typeof value === "string" ? numberOf(value) : undefined;
}
