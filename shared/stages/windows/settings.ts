/** Holds the name of the DynamoDB table. The ingest and sweep functions both need it. */
export const WINDOW_TABLE_VARIABLE = "FEATUREPIPE_WINDOW_TABLE";

/** Holds the URL of a Redis or Valkey server, or its RedisSettings as JSON. It goes before a table and a folder. */
export const WINDOW_REDIS_VARIABLE = "FEATUREPIPE_WINDOW_REDIS";

/** Holds the folder of the embedded store, which is used where no table is named. */
export const WINDOW_DIRECTORY_VARIABLE = "FEATUREPIPE_WINDOW_DIR";

export const WINDOW_TABLE = {
  partitionKey: { name: "pk", type: "S" },
  sortKey: { name: "sk", type: "S" },
  timeToLiveAttribute: "ttl",
  /** Global and sparse: it holds only keys whose values will change with no new event. */
  dueIndex: {
    name: "due",
    partitionKey: { name: "shard", type: "S" },
    sortKey: { name: "due", type: "N" },
    projection: "KEYS_ONLY",
  },
} as const;

/** The due index is spread over this many partitions. It is part of the stored format: fewer would strand keys. */
export const WINDOW_SHARDS = 16;

const WRITER = ["dynamodb:BatchGetItem", "dynamodb:Query", "dynamodb:PutItem", "dynamodb:BatchWriteItem"] as const;

/** What each user of the table calls on it, and on its index. */
export const WINDOW_ACTIONS = {
  ingest: { table: WRITER, dueIndex: [] },
  sweep: { table: WRITER, dueIndex: ["dynamodb:Query"] },
  fetch: { table: ["dynamodb:BatchGetItem", "dynamodb:Query"], dueIndex: [] },
} as const;

/** Runs may overlap, and one that is missed loses nothing, so a late or failed run needs no retry. */
export const SWEEP_SCHEDULE = { everySeconds: 60, timeoutSeconds: 60, maxEventAgeSeconds: 60, retries: 0 } as const;

export const WINDOW_METRICS = {
  /** Rows at offsets that had been counted before. */
  duplicates: "WindowDuplicates",
  /** Rows that `dedupe` skipped. */
  repeats: "WindowRepeatedIds",
  /** Rows that were skipped because a backfill supplies their time. */
  beforeHistory: "WindowRowsBeforeHistory",
  /** NaNs and infinities that were skipped as nulls. */
  nonFinite: "WindowNonFiniteValues",
  /** Writes that lost a race and were made again. */
  conflicts: "WindowConflicts",
  /** Times that a key found its source's offsets to have started again. */
  sourceResets: "WindowSourceResets",
  /** Keys whose finished values failed validation, so that the store keeps their old values. */
  unpublished: "WindowKeysRejected",
  /** Features of a key that were null because a tile had overflowed. */
  overflows: "WindowOverflows",
  /** Keys with an item that could not be read. */
  unreadable: "WindowKeysUnreadable",
  /** Columns that the windows read and an instance has not seen in any row. Every batch reports it. */
  missingColumns: "WindowColumnsMissing",
  /** Features whose data does not yet reach back their whole window. Every sweep reports it. */
  incomplete: "WindowsIncomplete",
  /** Keys that a sweep published. Every sweep reports it. */
  swept: "WindowKeysSwept",
  /** Milliseconds for which the most overdue key had waited. Every sweep reports it. */
  sweepLag: "WindowSweepLag",
} as const;
