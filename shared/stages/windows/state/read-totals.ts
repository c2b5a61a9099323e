import { mapValues } from "../cell.ts";
import { SeenIds } from "../dedupe.ts";
import { liftRow, withoutNonFinite } from "../events.ts";
import type { Aggregation, Feature } from "../plan.ts";
import { DAY, floorTo, windowStart } from "../spans.ts";
import { advanceTotals, hasSlid, type Piece } from "../totals.ts";
import { decodePage, decodeRow, decodeTile } from "./format.ts";
import { SORTS } from "./items.ts";
import { joinTotals } from "./kept-totals.ts";
import { ARCHIVE, type Head, type Layer, type StoredRow, type Total } from "./model.ts";
import type { WindowTable } from "./table.ts";
import { livePart, pieceOf } from "./tiling.ts";

/** The column of an untiled job's stored row that holds the digest of its `dedupe` id. */
export const EVENT_ID_COLUMN = "\0id";

/** Each feature's total at `time`, at once if the head has them. A reader that has no use for what is upcoming gives `until`, and reads less. */
export function readTotals(
  table: WindowTable,
  key: string,
  head: Head,
  time: number,
  until = Infinity,
): readonly Total[] | Promise<readonly Total[]> {
  const { plan, lineage } = table;
  // A reader's clock is often just behind the last writer's, and then the same tiles are in most windows.
  const sameTile = Math.ceil(time / plan.hop) === Math.ceil(head.asOf / plan.hop);
  const holds = (total: Total) =>
    !hasSlid(total, time) &&
    (time >= head.asOf || (sameTile && windowStart(total.window, time) === windowStart(total.window, head.asOf)));
  const current = plan.spec.tiled && head.backfills === lineage.backfillsFinished ? head.totals : [];
  const kept = current.every(holds) ? current : current.filter(holds);
  const advance = (known: readonly Total[]) =>
    advanceTotals(plan, known, time, (from) => readPieces(table, key, head, from, until));
  return kept.some(({ base }) => base) ? joinTotals(table, key, kept).then(advance) : advance(kept);
}

/** The features whose totals at `time` include events from `time` on, because a tile cannot be split. */
export async function includingLaterEvents(
  table: WindowTable,
  key: string,
  head: Head,
  time: number,
): Promise<Feature[]> {
  if (head.latestEvent < time) return [];
  const { features, hasAllTime } = table.plan;
  const pieces = await readPieces(table, key, head, hasAllTime ? -Infinity : floorTo(time, DAY), time);
  return features.filter(({ aggregation, window }) =>
    pieces.some(
      (piece) =>
        piece.start < time &&
        piece.start >= windowStart(window, time) &&
        piece.irOf(aggregation, window) !== undefined &&
        (piece.latestOf?.(aggregation) ?? -Infinity) >= time,
    ),
  );
}

/** What backfills stored from `from` on, and then what the stream did. */
async function readPieces(table: WindowTable, key: string, head: Head, from: number, until: number): Promise<Piece[]> {
  const layers = head.layers.filter(({ name, cuts }) => name !== "" && cuts.some(({ cut }) => cut > from));
  const pieces = await Promise.all([
    ...layers.map((layer) => layerPieces(table, key, head, layer, from)),
    (table.plan.spec.tiled ? tilePieces : rowPieces)(table, key, head, from, until),
  ]);
  return pieces.flat();
}

async function layerPieces(table: WindowTable, key: string, head: Head, layer: Layer, from: number): Promise<Piece[]> {
  const served = new Set(table.plan.aggregations.filter((one) => table.layerOf(head, one) === layer));
  if (served.size === 0) return [];
  const pages = await table.range(key, SORTS.page(layer.name, from), SORTS.page(layer.name, Infinity));
  return pages
    .flatMap(({ value }) => decodePage(value))
    .filter(({ start }) => start >= from)
    .map((encoded) => {
      const { start, parts } = decodeTile(encoded, table.plan.hop);
      const partOf = (aggregation: Aggregation) => (served.has(aggregation) ? parts.get(aggregation.id) : undefined);
      // A layer's archive holds all of its events, so that its other tiles can expire.
      return pieceOf(start, partOf, start !== ARCHIVE);
    });
}

async function tilePieces(table: WindowTable, key: string, head: Head, from: number, until: number): Promise<Piece[]> {
  const tiles = (await table.tilesBetween(key, head, from, until)).map((tile) => decodeTile(tile, table.plan.hop));
  // The archive's own end counts, not the head's, since a later writer may have moved tiles into it.
  const archivedBefore = tiles.find(({ start }) => start === ARCHIVE)?.end ?? -Infinity;
  const cutOf = table.cutOf(head);
  return tiles.map((tile) => {
    const archived = tile.start !== ARCHIVE && tile.start < archivedBefore;
    return pieceOf(tile.start, (aggregation) => livePart(tile, aggregation, cutOf), archived);
  });
}

async function rowPieces(table: WindowTable, key: string, head: Head, from: number, until: number): Promise<Piece[]> {
  const { dedupeWithin } = table.plan;
  const items = await table.range(key, SORTS.event(from - dedupeWithin), `${SORTS.event(until)}~`);
  const cutOf = table.cutOf(head);
  return items
    .map(({ value, version }) => decodeRow(value, version))
    .sort((a, b) => a.version - b.version || a.index - b.index)
    .filter(firstOfEachId(dedupeWithin))
    .map(({ time, columns: stored }) => {
      const columns = mapValues(stored, (cell) => withoutNonFinite(cell, false));
      const irOf = (aggregation: Aggregation) =>
        time < cutOf(aggregation) ? undefined : (liftRow(aggregation, columns, time) ?? undefined);
      return { start: time, irOf };
    });
}

/** Rows are written before their head, so a handler that then failed may have left a row that another has repeated. */
function firstOfEachId(within: number): (row: StoredRow) => boolean {
  const seen = new SeenIds(within);
  return ({ time, columns }) => {
    const id = columns[EVENT_ID_COLUMN];
    return typeof id !== "string" || within === 0 || seen.enter(id, time) === "new";
  };
}
