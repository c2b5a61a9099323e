import { once } from "node:events";
import { CreateTableCommand, DynamoDBClient, waitUntilTableExists } from "@aws-sdk/client-dynamodb";
import dynalite from "dynalite";
import { WINDOW_TABLE } from "../../shared/stages/windows/settings.ts";

const keySchema = ({ partitionKey, sortKey }) => [
  { AttributeName: partitionKey.name, KeyType: "HASH" },
  { AttributeName: sortKey.name, KeyType: "RANGE" },
];

/**
 * dynalite on loopback, with a window table. Give `env` to a function or a command, or `config` to a client. `calls`
 * lists each request's action.
 */
export async function startDynamo(table = "windows") {
  const server = dynalite({ createTableMs: 0 });
  const calls = [];
  server.prependListener("request", ({ headers }) => calls.push(headers["x-amz-target"]?.split(".").pop()));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const endpoint = `http://127.0.0.1:${server.address().port}`;
  const made = await createWindowTable(endpoint, table);
  return {
    ...made,
    calls,
    async stop() {
      made.client.destroy();
      server.closeAllConnections();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}

/** Creates a window table in the emulator at `endpoint`. The caller destroys `client`. */
export async function createWindowTable(endpoint, table = "windows") {
  const config = { endpoint, region: "us-east-1", credentials: { accessKeyId: "testing", secretAccessKey: "testing" } };

  const client = new DynamoDBClient(config);
  const { dueIndex } = WINDOW_TABLE;
  const keys = [WINDOW_TABLE, dueIndex].flatMap(({ partitionKey, sortKey }) => [partitionKey, sortKey]);
  const definition = {
    TableName: table,
    BillingMode: "PAY_PER_REQUEST",
    AttributeDefinitions: keys.map(({ name, type }) => ({ AttributeName: name, AttributeType: type })),
    KeySchema: keySchema(WINDOW_TABLE),
    GlobalSecondaryIndexes: [
      { IndexName: dueIndex.name, KeySchema: keySchema(dueIndex), Projection: { ProjectionType: dueIndex.projection } },
    ],
  };
  await client.send(new CreateTableCommand(definition));
  await waitUntilTableExists({ client, minDelay: 0.05, maxDelay: 0.1, maxWaitTime: 60 }, { TableName: table });
  return {
    table,
    config,
    client,
    env: {
      FEATUREPIPE_WINDOW_TABLE: table,
      AWS_ENDPOINT_URL: endpoint,
      AWS_REGION: "us-east-1",
      AWS_ACCESS_KEY_ID: "testing",
      AWS_SECRET_ACCESS_KEY: "testing",
      AWS_EC2_METADATA_DISABLED: "true",
    },
  };
}
