import type { Header, SourceRecord } from "../../core/records.ts";
import { keySetName } from "./keys.ts";
import { idOf } from "./plan.ts";
import type { Publication } from "./publish/publication.ts";
import type { Arrival } from "./state/offsets.ts";

/**
 * On a dead letter, `<job>/<key set>:<row>,<row>` names the record's rows that a key set has counted, so that a replay
 * skips them. `<job>:<row>,<row>` is from a release in which a job had one key set, and stands for the first.
 */
const COUNTED_HEADER = "featurepipe-counted";

const NONE: readonly number[][] = [];

const ownerOf = (job: string, { keyNames = [] }: Publication) => `${job}/${idOf(keySetName(keyNames))}`;

/** For each key set, the rows that a record's headers name. */
export function countedRows(
  headers: readonly Header[],
  job: string,
  publications: readonly Publication[],
): readonly number[][] {
  if (!headers.some(({ name }) => name === COUNTED_HEADER)) return NONE;
  const entries = headers.flatMap(({ name, value }) =>
    name === COUNTED_HEADER && value ? [Buffer.from(value).toString().split(":")] : [],
  );
  return publications.map((publication, set) =>
    entries.flatMap(([owner, rows]) => {
      const ours = owner === ownerOf(job, publication) || (owner === job && set === 0);
      return ours && rows ? rows.split(",").map(Number) : [];
    }),
  );
}

/** Few marked records become dead letters, so this reads nothing of the original until it is asked. */
class CountedRecord implements SourceRecord {
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
  readonly timestamp: number;
  readonly #original: SourceRecord;
  readonly #headers: () => readonly Header[];

  constructor(original: SourceRecord, headers: () => readonly Header[]) {
    this.topic = original.topic;
    this.partition = original.partition;
    this.offset = original.offset;
    this.timestamp = original.timestamp;
    this.#original = original;
    this.#headers = headers;
  }

  get key() {
    return this.#original.key;
  }

  get value() {
    return this.#original.value;
  }

  get replayed() {
    return this.#original.replayed;
  }

  get headers() {
    return this.#headers();
  }
}

/** The result gives a record as it must be dead-lettered, once these arrivals of it have been counted. */
export function createCountedMarker(job: string, publications: readonly Publication[]) {
  function headersOf({ headers }: SourceRecord, arrivals: readonly Arrival[]): Header[] {
    const known = countedRows(headers, job, publications);
    const added = publications.flatMap((publication, index) => {
      const rows = arrivals.filter(({ set }) => set === index).map(({ row }) => row);
      if (rows.every((row) => known[index]?.includes(row))) return [];
      return { name: COUNTED_HEADER, value: Buffer.from(`${ownerOf(job, publication)}:${rows}`) };
    });
    // They go first, because a NATS record's last header must stay the last.
    return [...added, ...headers];
  }
  return (record: SourceRecord, arrivals: readonly Arrival[]): SourceRecord =>
    arrivals.length === 0 ? record : new CountedRecord(record, () => headersOf(record, arrivals));
}
