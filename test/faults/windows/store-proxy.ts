import { once } from "node:events";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

const LOOPBACK = "127.0.0.1";
/** Longer than the invocation that a silence is meant for. One that wakes from a freeze would otherwise wait for a minute. */
const SILENCE_MS = 5000;

/**
 * A proxy in front of a window store. It knows no protocol: a request starts with a client's first bytes after a reply.
 * `intercept()` judges each request. It returns, or resolves to, one of these:
 * - nothing: the request is forwarded.
 * - `cut-request`, `cut-reply`: the connection is reset before the server sees it, or in place of the reply.
 * - `silence-reply`: the server acts on it, and no reply ever comes.
 * - `{ until }`: the connection is reset, and the server gets the request once that promise resolves.
 */
export async function startStoreProxy(port) {
  const sockets = new Set();
  const proxy = {
    port: 0,
    intercept: undefined,
    /** How many requests the server has been sent and has not answered. */
    unanswered: 0,
    /** While this promise is pending, no request is forwarded. */
    paused: undefined,
    async stop() {
      for (const socket of sockets) socket.destroy();
      await new Promise((resolve) => server.close(resolve));
    },
  };

  function link(client) {
    const store = net.connect({ port, host: LOOPBACK, noDelay: true });
    for (const socket of [client, store]) {
      sockets.add(socket);
      socket.on("error", () => {}).on("close", () => sockets.delete(socket));
    }
    let [verdict, turn, idle, waiting] = [undefined, Promise.resolve(), true, false];
    const cut = () => client.destroyed || client.resetAndDestroy();
    function setWaiting(value) {
      proxy.unanswered += Number(value) - Number(waiting);
      waiting = value;
    }

    async function judge() {
      verdict = await proxy.intercept?.();
      if (verdict === "cut-request") cut();
      if (verdict === "silence-reply") setTimeout(cut, SILENCE_MS).unref();
      if (verdict?.until)
        await sleep(10)
          .then(cut)
          .then(() => verdict.until);
      while (proxy.paused) await proxy.paused;
      if (verdict !== "cut-request" && !store.destroyed) setWaiting(true);
    }
    client.on("data", (bytes) => {
      if (idle && !verdict) turn = turn.then(judge);
      idle = false;
      turn = turn.then(() => verdict === "cut-request" || store.write(bytes));
    });
    store.on("data", (bytes) => {
      idle = true;
      setWaiting(false);
      if (verdict === "cut-reply") cut();
      else if (!verdict) client.write(bytes);
    });
    // The server gets time to act on a request whose client has gone.
    client.on("close", () => turn.then(() => sleep(50)).then(() => store.destroy()));
    store.on("close", () => {
      setWaiting(false);
      cut();
    });
  }

  const server = net.createServer({ noDelay: true }, link);
  await once(server.listen(0, LOOPBACK), "listening");
  proxy.port = server.address().port;
  return proxy;
}
