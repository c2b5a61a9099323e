// Every HTTP request of featurepipe's own goes through this file. `fetch` cannot serve: it has no timeout for each
// phase, and takes no certificate authority or client certificate.

import type { IncomingMessage, OutgoingHttpHeaders } from "node:http";

export interface Timeouts {
  /** To find the host and connect, TLS included. */
  readonly connectTimeoutMs: number;
  /** From then until the reply starts. */
  readonly requestTimeoutMs: number;
  /** From then until the reply ends. */
  readonly responseTimeoutMs: number;
}

/** PEM texts. */
export interface TlsMaterial {
  readonly ca?: string | undefined;
  readonly cert?: string | undefined;
  readonly key?: string | undefined;
}

export interface HttpRequest extends TlsMaterial, Partial<Timeouts> {
  /** The default is GET. */
  readonly method?: string;
  readonly headers?: OutgoingHttpHeaders | undefined;
  readonly body?: string | undefined;
  readonly signal?: AbortSignal | undefined;
  /** Epoch milliseconds. It shortens each timeout that would end after it. */
  readonly deadline?: number;
}

export interface Reply {
  readonly status: number;
  readonly headers: IncomingMessage["headers"];
  readonly body: Buffer;
}

const MAX_REPLY_BYTES = 8 * 2 ** 20;

/**
 * Resolves when the reply starts, and follows no redirect. Each request has its own connection, because the idle
 * connections of a frozen function die without notice.
 */
export async function openRequest(url: URL | string, options: HttpRequest): Promise<IncomingMessage> {
  const { method, headers, signal, ca, cert, key, deadline = Infinity } = options;
  const secure = new URL(url).protocol === "https:";
  // An `import` of node:http would also load undici, for its WebSocket export.
  const http = secure ? process.getBuiltinModule("node:https") : process.getBuiltinModule("node:http");
  return new Promise((resolve, reject) => {
    const request = http.request(url, { method, headers, signal, ca, cert, key, agent: false });
    let timer: NodeJS.Timeout | undefined;
    const allow = (stream: { destroy(error: Error): void }, limit: number | undefined, fault: string) => {
      const ms = Math.max(0, Math.min(limit ?? Infinity, Math.round(deadline - Date.now())));
      clearTimeout(timer);
      if (ms < Infinity) timer = setTimeout(() => stream.destroy(new Error(`${fault} within ${ms} ms`)), ms);
    };

    allow(request, options.connectTimeoutMs, "no connection");
    request.on("error", reject).on("close", () => clearTimeout(timer));
    request.on("socket", (socket) => {
      socket.once(secure ? "secureConnect" : "connect", () => allow(request, options.requestTimeoutMs, "no reply"));
    });
    request.on("response", (response) => {
      allow(response, options.responseTimeoutMs, "the reply did not end");
      resolve(response);
    });
    request.end(options.body);
  });
}

/** Gives the whole reply, whatever its status. An error's message reads as a cause, and never holds the URL's query. */
export async function sendRequest(url: URL | string, options: HttpRequest, maxBytes = MAX_REPLY_BYTES): Promise<Reply> {
  const response = await openRequest(url, options);
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of response) {
      size += chunk.length;
      if (size > maxBytes) throw new Error(`the reply is over ${maxBytes} bytes`);
      chunks.push(chunk);
    }
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw code === "ECONNRESET" ? Object.assign(new Error("the reply was cut short"), { code }) : error;
  }
  return { status: response.statusCode ?? 0, headers: response.headers, body: Buffer.concat(chunks) };
}
