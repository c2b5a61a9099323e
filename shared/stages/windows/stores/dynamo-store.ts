import {
  BatchGetItemCommand,
  BatchWriteItemCommand,
  DynamoDBClient,
  type DynamoDBClientConfig,
  PutItemCommand,
  QueryCommand,
  type QueryCommandInput,
  type WriteRequest,
} from "@aws-sdk/client-dynamodb";
import { FeaturepipeError, messageOf } from "../../../base/errors.ts";
import { backOff, inParallel } from "../../../base/in-parallel.ts";
import { inChunks } from "../../../base/lists.ts";
import { WINDOW_TABLE } from "../settings.ts";
import { type Attributes, attributesOf, itemOf, keyAttributes } from "./dynamo-item.ts";
import type { ItemId, StoredItem, WindowStore } from "./store.ts";

const MAX_GET = 100;
const MAX_WRITE = 25;
const DUE_PAGE = 500;
/** A socket that died while the function was frozen must not use up the batch's time. */
const REQUEST_TIMEOUT_MS = 10_000;
/** A pool of dead sockets uses up the quota of retries that the SDK's requests share. It calls each a TimeoutError. */
const MAX_DROPS = 3;
const THROTTLED = ["ProvisionedThroughputExceededException", "RequestLimitExceeded", "ThrottlingException"];

const { partitionKey, sortKey, dueIndex } = WINDOW_TABLE;

export function createDynamoStore(table: string, config: DynamoDBClientConfig = {}): WindowStore {
  const requestHandler = { requestTimeout: REQUEST_TIMEOUT_MS, throwOnRequestTimeout: true };
  const client = new DynamoDBClient({ maxAttempts: 6, requestHandler, ...config });

  async function call<T>(deadline: number, send: (options: { abortSignal: AbortSignal }) => Promise<T>): Promise<T> {
    const abort = new AbortController();
    const timer = setTimeout(() => abort.abort(), Math.min(deadline - Date.now(), 2 ** 31 - 1));
    let [throttles, drops] = [0, 0];
    try {
      for (;;) {
        if (Date.now() >= deadline) abort.abort();
        try {
          return await send({ abortSignal: abort.signal });
        } catch (error) {
          // A failed batch would come again and ask for all its writes once more, so this outlasts the SDK's retries.
          const { name } = error as Error;
          if (abort.signal.aborted) throw error;
          if (THROTTLED.includes(name)) await backOff(++throttles + 3);
          else if (name === "TimeoutError" && ++drops <= MAX_DROPS) await backOff(drops);
          else throw error;
        }
      }
    } catch (cause) {
      const timedOut = throttles > 0 ? "it throttled requests until time ran out" : "it did not answer in time";
      const fault = abort.signal.aborted ? timedOut : messageOf(cause);
      const message = `The DynamoDB table ${table} failed: ${fault}. Check its name, capacity, grants and route.`;
      throw new FeaturepipeError("window-store", message, { retriable: true, cause });
    } finally {
      clearTimeout(timer);
    }
  }

  /** Batch calls can leave any part of their work undone. */
  async function untilDone<T>(all: readonly T[], size: number, send: (some: T[]) => Promise<T[] | undefined>) {
    await inParallel(inChunks(all, size), async (chunk) => {
      let rest = await send(chunk);
      for (let failures = 0; rest?.length; failures++) {
        await backOff(failures);
        rest = await send(rest);
      }
    });
  }

  async function* pages(input: Omit<QueryCommandInput, "TableName">, deadline: number) {
    let start: Attributes | undefined;
    do {
      const command = new QueryCommand({ ...input, TableName: table, ExclusiveStartKey: start });
      const page = await call(deadline, (options) => client.send(command, options));
      yield page.Items ?? [];
      start = page.LastEvaluatedKey;
    } while (start);
  }

  return {
    async get(ids, deadline) {
      const found = new Map<string, StoredItem>();
      const nameOf = ({ key, sort }: ItemId) => `${sort} ${key}`;
      await untilDone(ids.map(keyAttributes), MAX_GET, async (Keys) => {
        const command = new BatchGetItemCommand({ RequestItems: { [table]: { Keys, ConsistentRead: true } } });
        const { Responses, UnprocessedKeys } = await call(deadline, (options) => client.send(command, options));
        for (const item of Object.values(Responses ?? {})
          .flat()
          .map(itemOf))
          found.set(nameOf(item), item);
        return Object.values(UnprocessedKeys ?? {})[0]?.Keys;
      });
      return ids.map((id) => found.get(nameOf(id)));
    },
    async range(key, from, to, deadline) {
      const query = {
        KeyConditionExpression: "#key = :key AND #sort BETWEEN :from AND :to",
        ExpressionAttributeNames: { "#key": partitionKey.name, "#sort": sortKey.name },
        ExpressionAttributeValues: { ":key": { S: key }, ":from": { S: from }, ":to": { S: to } },
        ConsistentRead: true,
      };
      const items: StoredItem[] = [];
      for await (const page of pages(query, deadline)) for (const item of page) items.push(itemOf(item));
      return items;
    },
    put(item, maxVersion, deadline) {
      const command = new PutItemCommand({
        TableName: table,
        Item: attributesOf(item),
        ConditionExpression: "attribute_not_exists(n) OR n <= :max",
        ExpressionAttributeValues: { ":max": { N: String(maxVersion) } },
      });
      return call(deadline, async (options) => {
        try {
          await client.send(command, options);
          return true;
        } catch (error) {
          if ((error as Error).name === "ConditionalCheckFailedException") return false;
          throw error;
        }
      });
    },
    putAll(items, deadline) {
      const requests = items.map((item): WriteRequest => ({ PutRequest: { Item: attributesOf(item) } }));
      return untilDone(requests, MAX_WRITE, async (some) => {
        const command = new BatchWriteItemCommand({ RequestItems: { [table]: some } });
        const { UnprocessedItems } = await call(deadline, (options) => client.send(command, options));
        return Object.values(UnprocessedItems ?? {})[0];
      });
    },
    async *due(shard, time, deadline) {
      const query = {
        IndexName: dueIndex.name,
        KeyConditionExpression: "#shard = :shard AND #due <= :time",
        ExpressionAttributeNames: { "#shard": dueIndex.partitionKey.name, "#due": dueIndex.sortKey.name },
        ExpressionAttributeValues: { ":shard": { S: shard }, ":time": { N: String(time) } },
        Limit: DUE_PAGE,
      };
      for await (const page of pages(query, deadline)) yield page.map((item) => item[partitionKey.name]?.S as string);
    },
    close: async () => client.destroy(),
  };
}
