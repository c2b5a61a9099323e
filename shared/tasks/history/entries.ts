import { deserialize, serialize } from "node:v8";
import type { Cell } from "../../stages/windows/cell.ts";
import { emptyColumns, liftRow, type WindowEvent } from "../../stages/windows/events.ts";
import type { WindowPlan } from "../../stages/windows/plan.ts";
import type { HistoryEvent } from "../../stages/windows/state/layers.ts";

/** Turns one key set's events into the text that is sorted, and back. That text lasts only for one task. */
export function createEntryCodec(plan: WindowPlan) {
  const names = [...plan.columns, ...new Set(plan.conditions.map(({ column }) => column))];
  const isPlain = (cell: Cell) => cell === null || (typeof cell !== "object" && typeof cell !== "bigint");
  return {
    encode({ columns }: WindowEvent, id: string | undefined): string {
      const cells = names.map((name) => columns[name] ?? null);
      cells.push(id ?? null);
      return cells.every(isPlain) ? JSON.stringify(cells) : `~${serialize(cells).toString("base64")}`;
    },
    decode(text: string, time: number): HistoryEvent {
      const cells: Cell[] = text.startsWith("~") ? deserialize(Buffer.from(text.slice(1), "base64")) : JSON.parse(text);
      const columns = emptyColumns();
      for (let index = 0; index < names.length; index++) columns[names[index] as string] = cells[index] as Cell;
      const irs = plan.aggregations.map((aggregation) => liftRow(aggregation, columns, time) ?? undefined);
      return { time, irs, id: (cells[names.length] ?? undefined) as string | undefined };
    },
  };
}
