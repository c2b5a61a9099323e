export interface BrokerAddress {
  readonly host: string;
  readonly port: number;
}

export interface Broker extends BrokerAddress {
  readonly nodeId: number;
}

/** One call of Kafka's protocol. In a flexible version, the body of each message starts with its header's tags. */
export interface KafkaRequest<T> {
  readonly name: string;
  readonly apiKey: number;
  readonly apiVersion: number;
  /** The body, in pieces that are written without being joined. */
  encode(): readonly Uint8Array[] | Promise<readonly Uint8Array[]>;
  /** Reads the body of the reply. Error codes in it are data, and do not throw. */
  decode(body: Buffer): T | Promise<T>;
  /** Gives the memory that the reply is read into. The default is a new buffer. */
  readonly allocateReply?: ((size: number) => Buffer) | undefined;
  /** True if the broker sends no reply. `decode` then gets an empty body, once the broker has read the request. */
  readonly oneWay?: boolean;
}

export interface RequestOptions {
  /** Epoch milliseconds. */
  readonly deadline: number;
  /** How long the broker is asked to hold the request, as with a Fetch. Silence that long is not a fault. */
  readonly waitMs?: number;
  /** A broker answers a connection's requests in turn, so name a lane to give slow ones their own connection. */
  readonly lane?: string;
}

export function formatAddress({ host, port }: BrokerAddress): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}
