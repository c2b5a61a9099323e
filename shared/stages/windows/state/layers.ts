import { randomBytes } from "node:crypto";
import { FeaturepipeError } from "../../../base/errors.ts";
import { backOff } from "../../../base/in-parallel.ts";
import { digestOfId, SeenIds } from "../dedupe.ts";
import type { WindowEvent } from "../events.ts";
import type { Aggregation } from "../plan.ts";
import { DAY, floorTo, HOUR } from "../spans.ts";
import { decodeTile } from "./format.ts";
import { SORTS } from "./items.ts";
import type { Backfill } from "./lineage.ts";
import { ARCHIVE, type Head, type Layer, MAX_ID_TIMES, NO_IDS, nextVersion } from "./model.ts";
import { PageWriter } from "./pages.ts";
import { putIds, readIds } from "./stored-ids.ts";
import { checkDeadline, type WindowTable } from "./table.ts";
import { livePart } from "./tiling.ts";

export type HistoryEvent = Pick<WindowEvent, "time" | "irs" | "id">;

export interface LayerOptions extends Backfill {
  /** Those of the table's plan that the backfill replaces. */
  readonly aggregations: readonly Aggregation[];
  readonly now: () => number;
}

export interface LayerResult {
  readonly written: boolean;
  /** Whether the stream had put events from both sides of `until` in one tile, so that the cut is before `until`. */
  readonly split: boolean;
  readonly overflowed: ReadonlySet<Aggregation>;
}

/**
 * Replaces what one key has before `until` with these events, which come in order of time and without repeats. The
 * pages go first, under a new name. One conditional write of the head then switches to them, and makes the key due. So
 * a backfill that is killed leaves each key wholly as it was or wholly replaced.
 */
export async function writeLayer(
  table: WindowTable,
  key: string,
  events: AsyncIterable<readonly HistoryEvent[]> | Iterable<readonly HistoryEvent[]>,
  options: LayerOptions,
): Promise<LayerResult> {
  const { plan } = table;
  const { aggregations, until, generation, now } = options;
  const name = randomBytes(4).toString("hex");
  // What the stream counts meanwhile can move a cut, or repeat an id, but only among these last events.
  const tailFrom = floorTo(until - plan.dedupeWithin, DAY);
  let head = await table.head(key);
  let cuts = await cutsOf(table, key, head, options);
  const firstCuts = cuts;
  const counts = (aggregation: Aggregation, time: number) => time < (cuts.get(aggregation) ?? -Infinity);

  const body = new PageWriter(table, key, name, counts, now());
  const tail: HistoryEvent[] = [];
  for await (const some of events) {
    for (const event of some) {
      if (event.time < tailFrom) body.add(event);
      else tail.push(event);
    }
    await body.flushFullPages();
  }

  const ids = tail.filter(({ id, time }) => id !== undefined && time >= until - plan.dedupeWithin);
  const digests = new Map(ids.map((event) => [event, digestOfId(event.id as string)]));
  const { sealed } = await readIds(table, key, head, [...digests.values()]);
  const ownIds = new Set(aggregations.map(({ id }) => id));
  let written: { for: string; pages: PageWriter } | undefined;
  for (let failures = 0; ; failures++) {
    const overtaken = head.layers.some(
      (layer) => layer.generation > generation && layer.cuts.some(({ id }) => ownIds.has(id)),
    );
    if (overtaken) return { written: false, split: false, overflowed: new Set() };

    // An event that the stream has counted again on its own side of the cut must not count here as well.
    const seen = new SeenIds(plan.dedupeWithin, { recent: head.seen, sealed, maxTimes: MAX_ID_TIMES });
    const firstCut = Math.min(...cuts.values());
    const isRepeat = (event: HistoryEvent) => {
      const other = digests.has(event) ? seen.repeated(digests.get(event) as string, event.time) : undefined;
      return other !== undefined && other >= firstCut && other !== Math.floor(event.time);
    };
    const own = tail.filter((event) => !isRepeat(event));
    const state = `${[...cuts.values()]} ${own.length}`;
    if (written?.for !== state) {
      written = { for: state, pages: await body.finishWith(own, written?.pages) };
      for (const event of own) if (digests.has(event)) seen.enter(digests.get(event) as string, event.time);
      await putIds(table, key, seen.after(NO_IDS));
    }
    const { pages } = written;
    const split = firstCut < until;
    if (head.version === 0 && pages.isEmpty && ids.length === 0)
      return { written: false, split, overflowed: pages.overflowed };

    const layer = {
      name: pages.isEmpty ? "" : name,
      generation,
      cuts: Array.from(cuts, ([{ id }, cut]) => ({ id, cut })),
    };
    const others = head.layers.map((old) => ({ ...old, cuts: old.cuts.filter(({ id }) => !ownIds.has(id)) }));
    const asOf = Math.max(head.asOf, now());
    const next: Head = {
      ...head,
      version: nextVersion(head),
      asOf,
      layers: [...others.filter((old) => old.cuts.length > 0), layer],
      totals: [],
      due: Math.min(head.due, now()),
      keepUntil: Math.max(head.keepUntil, plan.headExpiry(asOf)),
      latestEvent: Math.max(head.latestEvent, pages.latest),
      latestSealedId: Math.max(head.latestSealedId, ids.at(-1)?.time ?? -Infinity),
    };
    if (await table.replaceHead(key, head, next)) {
      await retire(
        table,
        key,
        others.filter((old) => old.cuts.length === 0 && old.name !== ""),
        asOf,
      );
      return { written: true, split, overflowed: pages.overflowed };
    }

    checkDeadline(table.deadline);
    await backOff(failures);
    head = await table.head(key);
    cuts = await cutsOf(table, key, head, options);
    const early = (cut: number | undefined) => Math.min(cut as number, tailFrom);
    if (aggregations.some((one) => early(cuts.get(one)) !== early(firstCuts.get(one)))) {
      throw new FeaturepipeError(
        "backfill-conflict",
        "The stream changed a key's archive during its backfill. Run it again.",
      );
    }
  }
}

/**
 * Where each aggregation's history ends for a key. That is `until`, unless a tile of the stream has events on both
 * sides of it. A tile cannot be split, so then the stream keeps it, and the history ends at the tile's oldest event.
 */
async function cutsOf(table: WindowTable, key: string, head: Head, { aggregations, until }: LayerOptions) {
  const { plan } = table;
  const recent = plan.spec.tiled ? await table.tilesBetween(key, head, floorTo(until, DAY), until - 1) : [];
  const archive = until < head.archivedBefore ? await table.archive(key, head) : undefined;
  const tiles = [...recent, ...(archive ? [archive] : [])].map((tile) => decodeTile(tile, plan.hop));
  const cutOf = table.cutOf(head);
  return new Map(
    aggregations.map((aggregation) => {
      const parts = tiles.flatMap((tile) => livePart(tile, aggregation, cutOf) ?? []);
      return [
        aggregation,
        Math.min(until, ...parts.filter(({ latest }) => latest >= until).map(({ earliest }) => earliest)),
      ];
    }),
  );
}

/** A replaced layer's pages expire by themselves, except for its archive. */
async function retire(table: WindowTable, key: string, layers: readonly Layer[], now: number): Promise<void> {
  for (const { name } of table.plan.hasAllTime ? layers : []) {
    const archives = await table.range(key, SORTS.page(name, ARCHIVE), SORTS.page(name, ARCHIVE));
    await table.putAll(
      key,
      archives.map((item) => ({ ...item, expiresAt: now + HOUR })),
    );
  }
}
