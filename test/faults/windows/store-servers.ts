import { mkdtempSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { freePort } from "../../../cli/broker/ports.ts";
import { createWindowTable } from "../../support/dynamo.ts";
import { startServerProcess } from "../../support/server-process.ts";
import { startValkey } from "../../support/valkey.ts";
import { until } from "../cluster.ts";
import { startStoreProxy } from "./store-proxy.ts";

/**
 * Each starts a server that keeps its data on disk, behind a proxy. `envFor(port)` points a function at either, and
 * `restart()` kills the server with SIGKILL and starts it again.
 */
export const STORE_SERVERS = {
  async valkey() {
    const server = await startValkey({ settings: { appendonly: "yes", appendfsync: "always" } });
    const proxy = await startStoreProxy(server.port);
    return {
      port: server.port,
      proxy,
      envFor: (port) => ({ FEATUREPIPE_WINDOW_REDIS: `redis://127.0.0.1:${port}` }),
      restart: () => server.kill().then(server.start),
      stop: () => Promise.all([proxy.stop(), server.stop()]),
    };
  },

  async dynamodb() {
    const [port, folder] = [await freePort(), mkdtempSync(join(tmpdir(), "featurepipe-dynalite-"))];
    const program = createRequire(import.meta.url).resolve("dynalite/cli.js");
    const args = [program, "--host", "127.0.0.1", "--port", `${port}`, "--path", folder, "--createTableMs", "0"];
    const start = () =>
      startServerProcess(process.execPath, args, () => fetch(`http://127.0.0.1:${port}`).then(Boolean));
    let kill = await start();
    const { client, env } = await createWindowTable(`http://127.0.0.1:${port}`);
    client.destroy();
    const proxy = await startStoreProxy(port);
    return {
      port,
      proxy,
      envFor: (other) => ({ ...env, AWS_ENDPOINT_URL: `http://127.0.0.1:${other}` }),
      async restart() {
        // dynalite writes an item and its index entry apart, and DynamoDB never loses one of them. So it dies between writes.
        proxy.paused = until("dynalite is idle", () => proxy.unanswered === 0)
          .then(() => sleep(50))
          .then(kill)
          .finally(() => {
            proxy.paused = undefined;
          });
        await proxy.paused;
        kill = await start();
      },
      async stop() {
        await Promise.all([proxy.stop(), kill()]);
        rmSync(folder, { recursive: true, force: true });
      },
    };
  },
};
