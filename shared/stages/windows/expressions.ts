import { FeaturepipeError, messageOf } from "../../base/errors.ts";
import type { Row, RowContext } from "../../core/rows.ts";
import { cellOf, finite, type WindowValue } from "./cell.ts";
import type { Expression, Feature, WindowPlan } from "./plan.ts";

/** A `where` or a `derive` that reads the config or the metadata is refused when the job loads. */
const NO_CONTEXT = Object.freeze({}) as RowContext;

export class DeriveError extends FeaturepipeError {
  constructor(name: string, cause: unknown) {
    super("window-derive", `The derived feature ${name} failed. ${messageOf(cause)}`, { cause });
  }
}

/** Whether a `where` is true of the row. Throws if it cannot be evaluated. */
export const passes = ({ run }: Expression, row: Row) => run(row, NO_CONTEXT).length > 0;

/** Adds the derived features to a key's finished windows. Each can read those before it. */
export function withDerived(
  { set: { derivations }, derivesFromKeys }: WindowPlan,
  key: string,
  windows: Record<string, WindowValue>,
): Record<string, WindowValue> {
  if (!derivations?.length) return windows;
  const row: Row = derivesFromKeys ? { ...JSON.parse(key), ...windows } : { ...windows };
  for (const { name, run } of derivations) {
    try {
      row[name] = run(row, NO_CONTEXT)[0]?.value;
    } catch (cause) {
      throw new DeriveError(name, cause);
    }
    windows[name] = finite(cellOf(row[name]) ?? null) as WindowValue;
  }
  return windows;
}

/** The names of these windows, and of the derived features that depend on any of them. */
export function withDependents(plan: WindowPlan, windows: readonly Feature[]): string[] {
  const names = windows.map(({ name }) => name);
  for (const { name, reads } of plan.set.derivations ?? []) {
    if (names.some((input) => reads.includes(input.toLowerCase()))) names.push(name);
  }
  return names;
}
