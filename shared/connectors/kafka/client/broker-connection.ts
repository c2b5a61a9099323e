import net from "node:net";
import tls from "node:tls";
import { KafkaError } from "./errors.ts";
import { FrameReader } from "./frame-reader.ts";
import { kafkajsRequest } from "./kafkajs-internals.ts";
import { type BrokerAddress, formatAddress, type KafkaRequest } from "./request.ts";

const MAX_FIRST_REPLY_BYTES = 1 << 16;
const TLS_REFUSAL = /^ERR_(SSL|TLS)_|CERT|^UNABLE_TO_/;

export interface ConnectionOptions {
  readonly address: BrokerAddress;
  readonly clientId: string;
  readonly tls: tls.ConnectionOptions | undefined;
}

interface Waiter {
  readonly id: number;
  readonly silenceMs: number;
  readonly allocate: KafkaRequest<unknown>["allocateReply"];
  resolve(body: Buffer): void;
  reject(error: KafkaError): void;
}

/**
 * One socket to one broker. kafkajs's own is not used because it copies each request several times, and leaves a
 * socket that has stopped answering open for minutes. Any fault ends this one, and fails all that waits on it.
 * It never keeps the process alive: the callers' deadline timers do.
 */
export class BrokerConnection {
  /** Why it ended, once it has. */
  fault: KafkaError | undefined;
  /** When the broker last sent anything, or 0. */
  heardAt = 0;
  readonly #name: string;
  readonly #clientId: Buffer;
  readonly #socket: net.Socket;
  readonly #waiters: Waiter[] = [];
  readonly #frames = new FrameReader({
    allocate: (size) => this.#allocate(size),
    receive: (frame) => this.#takeReply(frame),
  });
  #nextId = 0;
  #replies = 0;
  #retired = false;
  #mutedUntil = 0;
  #silence: NodeJS.Timeout | undefined;

  constructor({ address, clientId, tls: secure }: ConnectionOptions) {
    const { host, port } = address;
    this.#name = formatAddress(address);
    this.#clientId = Buffer.from(clientId);
    const onread = { buffer: () => this.#frames.space(), callback: (count: number) => this.#receive(count) };
    const options = { host, port, onread };
    this.#socket = secure
      ? tls.connect({ ...options, ...(net.isIP(host) ? {} : { servername: host }), ...secure })
      : net.connect(options);
    this.#socket.setNoDelay(true).setKeepAlive(true, 30_000).unref();
    this.#socket.on("error", (error: NodeJS.ErrnoException) => this.close(this.#explain(error)));
    this.#socket.on("close", () => this.close(this.#explain()));
  }

  get idle(): boolean {
    return this.#waiters.length === 0;
  }

  /** The connection ends if the broker says nothing for `silenceMs` when this request's turn has come. */
  async send<T>(request: KafkaRequest<T>, silenceMs: number): Promise<T> {
    const body = await request.encode();
    if (this.fault) throw this.fault;
    const id = this.#write(request, body);
    if (request.oneWay) {
      // Lambda may freeze us as soon as we return, so wait for a reply that must come after this request was read.
      await this.ping(silenceMs);
      return request.decode(Buffer.alloc(0));
    }
    const reply = await new Promise<Buffer>((resolve, reject) => {
      if (this.#waiters.push({ id, silenceMs, allocate: request.allocateReply, resolve, reject }) === 1) this.#watch();
    });
    return request.decode(reply);
  }

  async ping(silenceMs: number): Promise<void> {
    await this.send(kafkajsRequest("ApiVersions"), silenceMs);
  }

  /** The broker has said that it will read nothing until then. */
  expectSilenceUntil(time: number): void {
    this.#mutedUntil = time;
    if (!this.fault) this.#watch();
  }

  /** Closes once the requests in flight have their replies. */
  retire(): void {
    this.#retired = true;
    if (this.idle) this.close(this.#explain());
  }

  close(fault: KafkaError): void {
    if (this.fault) return;
    this.fault = fault;
    clearTimeout(this.#silence);
    this.#socket.destroy();
    for (const waiter of this.#waiters.splice(0)) waiter.reject(fault);
  }

  #write(request: KafkaRequest<unknown>, body: readonly Uint8Array[]): number {
    const id = this.#nextId;
    this.#nextId = (id + 1) & 0x7fffffff;
    const header = Buffer.allocUnsafe(14 + this.#clientId.length);
    header.writeInt32BE(body.reduce((size, piece) => size + piece.length, header.length - 4));
    header.writeInt16BE(request.apiKey, 4);
    header.writeInt16BE(request.apiVersion, 6);
    header.writeInt32BE(id, 8);
    header.writeInt16BE(this.#clientId.length, 12);
    header.set(this.#clientId, 14);
    this.#socket.cork();
    this.#socket.write(header);
    for (const piece of body) this.#socket.write(piece);
    this.#socket.uncork();
    return id;
  }

  /** Returns whether the socket should go on reading. */
  #receive(count: number): boolean {
    if (this.fault) return false;
    this.heardAt = Date.now();
    this.#frames.advance(count);
    this.#watch();
    if (this.#retired) this.retire();
    return true;
  }

  #allocate(size: number): Buffer | undefined {
    if (size < 4 || (this.#replies === 0 && size > MAX_FIRST_REPLY_BYTES)) {
      const message = `${this.#name} does not answer as plain Kafka. Check the port, and set tls if the listener uses it.`;
      this.close(new KafkaError("kafka-protocol", message));
    }
    return this.fault ? undefined : (this.#waiters[0]?.allocate?.(size) ?? Buffer.allocUnsafe(size));
  }

  #takeReply(frame: Buffer): void {
    if (this.#waiters[0]?.id === frame.readInt32BE(0)) {
      this.#replies++;
      this.#waiters.shift()?.resolve(frame.subarray(4));
    } else {
      this.close(new KafkaError("kafka-connection", `${this.#name} answered out of turn.`, { retriable: true }));
    }
  }

  #watch(): void {
    clearTimeout(this.#silence);
    const silenceMs = this.#waiters[0]?.silenceMs;
    if (silenceMs === undefined) return;
    const giveUp = () => {
      const message = `The broker at ${this.#name} said nothing for ${Math.round(silenceMs)} ms. Check it and the route to it.`;
      this.close(new KafkaError("kafka-silent", message, { retriable: true }));
    };
    // After a freeze or a long computation, timers run before sockets are read. A short extra wait lets a pending reply be read.
    this.#silence = setTimeout(
      () => {
        this.#silence = setTimeout(giveUp, 20).unref();
      },
      silenceMs + Math.max(0, this.#mutedUntil - Date.now()),
    ).unref();
  }

  #explain(cause?: NodeJS.ErrnoException & { reason?: string }): KafkaError {
    if (this.#replies === 0 && TLS_REFUSAL.test(cause?.code ?? "")) {
      const remedy =
        "Check that the listener uses TLS, that tls.ca signed its certificate, and any client certificate.";
      const message = `TLS with ${this.#name} failed: ${cause?.reason ?? cause?.message}. ${remedy}`;
      return new KafkaError("kafka-credentials", message, { cause });
    }
    const unreachable =
      cause?.syscall === "connect" || cause?.syscall === "getaddrinfo" || cause?.name === "AggregateError";
    const hint = this.#replies <= 1 ? " Check that the connection's tls and auth match that listener." : "";
    const message = unreachable
      ? `Cannot reach the broker at ${this.#name} (${cause?.code}). Check the address, and that the broker is running.`
      : `The broker at ${this.#name} closed the connection${cause?.code ? ` (${cause.code})` : ""}.${hint}`;
    return new KafkaError("kafka-connection", message, { retriable: true, cause });
  }
}
