import type { Aggregation } from "../plan.ts";
import { floorTo } from "../spans.ts";
import type { NewItem } from "../stores/store.ts";
import { encodePage } from "./format.ts";
import { SORTS } from "./items.ts";
import { ARCHIVE, type Tile } from "./model.ts";
import type { WindowTable } from "./table.ts";
import { fitTile, growTile, partsOfEvents, sizeOf, type TimedIrs } from "./tiling.ts";

/** A window that slides reads its pages again, so they are small. */
const PAGE_BYTES = 16 * 1024;
const PAGES_AT_ONCE = 25;
/** Events are merged into their tile once there are this many, so that a hot key holds no more. */
const MAX_UNMERGED = 2048;

const NO_CUT = () => -Infinity;

/** Packs one key's history into the pages of a layer. Events come in order of time. */
export class PageWriter {
  /** The time of the newest event. */
  latest = -Infinity;
  /** Whether no page has been made. */
  isEmpty = true;
  readonly overflowed = new Set<Aggregation>();
  readonly #table: WindowTable;
  readonly #key: string;
  readonly #layer: string;
  readonly #counts: (aggregation: Aggregation, time: number) => boolean;
  readonly #now: number;
  readonly #bounded: ReadonlySet<Aggregation>;
  readonly #allTime: ReadonlySet<Aggregation>;
  #unmerged: TimedIrs[] = [];
  #unarchived: TimedIrs[] = [];
  #tile: Tile | undefined;
  #archive: Tile | undefined;
  #page: { start: number; value: Uint8Array }[] = [];
  #pageBytes = 0;
  #full: Omit<NewItem, "key">[] = [];
  /** The names of the pages that `finishWith` wrote. */
  #lastSorts: string[] = [];

  constructor(
    table: WindowTable,
    key: string,
    layer: string,
    counts: (aggregation: Aggregation, time: number) => boolean,
    now: number,
  ) {
    const { features } = table.plan;
    this.#table = table;
    this.#key = key;
    this.#layer = layer;
    this.#counts = counts;
    this.#now = now;
    this.#bounded = new Set(features.filter(({ window }) => window < Infinity).map(({ aggregation }) => aggregation));
    this.#allTime = new Set(features.filter(({ window }) => window === Infinity).map(({ aggregation }) => aggregation));
  }

  add(event: TimedIrs): void {
    this.latest = event.time;
    if (this.#allTime.size > 0 && this.#unarchived.push(event) >= MAX_UNMERGED) this.#mergeArchive();
    if (this.#bounded.size === 0 || this.#table.plan.boundedExpiry(event.time) <= this.#now) return;
    const open = this.#tile?.start ?? (this.#unmerged[0] && this.#startOf(this.#unmerged[0].time));
    if (open !== undefined && open !== this.#startOf(event.time)) this.#closeTile();
    if (this.#unmerged.push(event) >= MAX_UNMERGED) this.#mergeTile();
  }

  async flushFullPages(least = PAGES_AT_ONCE): Promise<void> {
    if (this.#full.length >= least) await this.#table.putAll(this.#key, this.#full.splice(0));
  }

  /**
   * Writes all that is left, followed by these last events, and gives the writer that did so. This one stays as it is,
   * so that it can be finished again with other last events. The pages of the earlier attempt are emptied.
   */
  async finishWith(last: readonly TimedIrs[], earlier?: PageWriter): Promise<PageWriter> {
    this.#closeTile();
    this.#closePage();
    this.#mergeArchive();
    await this.flushFullPages(1);
    const rest = new PageWriter(this.#table, this.#key, this.#layer, this.#counts, this.#now);
    Object.assign(rest, { latest: this.latest, isEmpty: this.isEmpty });
    for (const aggregation of this.overflowed) rest.overflowed.add(aggregation);
    rest.#archive = this.#archive;
    for (const event of last) rest.add(event);
    rest.#closeTile();
    rest.#closePage();
    rest.#mergeArchive();
    if (rest.#archive?.parts.size) rest.#addPage([rest.#encode(rest.#archive)], undefined);
    rest.#lastSorts = rest.#full.map(({ sort }) => sort);
    const stale = (earlier ? earlier.#lastSorts : []).filter((sort) => !rest.#lastSorts.includes(sort));
    rest.#full.push(...stale.map((sort) => ({ sort, version: 1, value: encodePage([]), expiresAt: this.#now })));
    await rest.flushFullPages(1);
    return rest;
  }

  /** An untiled job's windows are exact, so each of its times has a tile. */
  #startOf(time: number): number {
    const { spec, hop } = this.#table.plan;
    return spec.tiled ? floorTo(time, hop) : time;
  }

  #merged(
    old: Tile | undefined,
    start: number,
    end: number,
    events: readonly TimedIrs[],
    of: ReadonlySet<Aggregation>,
  ): Tile {
    const counts = (aggregation: Aggregation, time: number) => of.has(aggregation) && this.#counts(aggregation, time);
    const { plan } = this.#table;
    // The archive is shared with the writers that `finishWith` makes.
    const copy = old && { ...old, parts: new Map(old.parts) };
    return growTile(plan, copy, { start, end }, partsOfEvents(plan, events, counts), NO_CUT);
  }

  #mergeTile(): void {
    const [first] = this.#unmerged;
    if (!first) return;
    const start = this.#startOf(first.time);
    const { spec, hop } = this.#table.plan;
    this.#tile = this.#merged(
      this.#tile,
      start,
      start + (spec.tiled ? hop : 1),
      this.#unmerged.splice(0),
      this.#bounded,
    );
  }

  #mergeArchive(): void {
    if (this.#unarchived.length === 0) return;
    this.#archive = this.#merged(this.#archive, ARCHIVE, this.latest + 1, this.#unarchived.splice(0), this.#allTime);
  }

  #closeTile(): void {
    this.#mergeTile();
    const tile = this.#tile;
    this.#tile = undefined;
    if (!tile?.parts.size) return;
    const encoded = this.#encode(tile);
    const last = this.#page.at(-1);
    // A page is named in whole milliseconds, so two must not end in the same one.
    if (last && this.#pageBytes + sizeOf([encoded]) > PAGE_BYTES && Math.floor(last.start) < Math.floor(tile.start))
      this.#closePage();
    this.#page.push(encoded);
    this.#pageBytes += sizeOf([encoded]);
  }

  #closePage(): void {
    const last = this.#page.at(-1);
    if (last) this.#addPage(this.#page.splice(0), this.#table.plan.boundedExpiry(last.start));
    this.#pageBytes = 0;
  }

  #addPage(tiles: readonly { start: number; value: Uint8Array }[], expiresAt: number | undefined): void {
    this.isEmpty = false;
    this.#full.push({
      sort: SORTS.page(this.#layer, tiles.at(-1)?.start ?? ARCHIVE),
      version: 1,
      value: encodePage(tiles),
      expiresAt,
    });
  }

  #encode(tile: Tile) {
    const { value, overflowed } = fitTile(tile);
    for (const aggregation of this.#table.plan.aggregations)
      if (overflowed.includes(aggregation.id)) this.overflowed.add(aggregation);
    return { start: tile.start, value };
  }
}
