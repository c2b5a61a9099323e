import { show } from "../base/values.ts";
import type { FeatureColumns } from "./column-plan.ts";
import { reject } from "./rejection.ts";
import type { Rejected } from "./result.ts";

/** Rows can have any names, so only this many are remembered. */
const MAX_NAMES = 1024;

const looseName = (name: string) => name.toLowerCase().replace(/[\s_-]/g, "");

export type SpellingCheck = (row: Readonly<Record<string, unknown>>) => Rejected | undefined;

/**
 * For a row that writes a group and lacks some of its features. It rejects the row if that has one of them in another
 * case or spacing, as `orderCount` for `order_count`, since the write would put a default in place of the value.
 */
export function createSpellingCheck(
  group: string,
  features: readonly FeatureColumns[],
  known: ReadonlySet<string>,
): SpellingCheck {
  const spelledLike = new Map<string, readonly FeatureColumns[]>();

  function featuresLike(name: string): readonly FeatureColumns[] {
    const loose = looseName(name);
    const like = features.filter(({ column, fallback = column }) => [column, fallback].map(looseName).includes(loose));
    if (spelledLike.size === MAX_NAMES) spelledLike.clear();
    spelledLike.set(name, like);
    return like;
  }

  return (row) => {
    for (const name of Object.keys(row)) {
      if (known.has(name) || row[name] === null || row[name] === undefined) continue;
      for (const { label, column, fallback = column } of spelledLike.get(name) ?? featuresLike(name)) {
        if (Object.hasOwn(row, column) || Object.hasOwn(row, fallback)) continue;
        const path = `${group}/${label}`;
        const fault = `${path} is fed by the column ${show(column)}, and the row has ${show(name)} in its place.`;
        return reject("unknown-feature", `${fault} Rename one, or send ${show(column)} too, even as null.`, path);
      }
    }
    return undefined;
  };
}
