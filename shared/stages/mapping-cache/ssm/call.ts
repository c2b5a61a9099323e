export interface Parameter {
  readonly Name?: string | undefined;
  readonly Value?: string | undefined;
  readonly Version?: number | undefined;
}

/** The fields that the cache reads, of the reply to any of its actions. */
export interface SsmReply {
  readonly Parameters?: Parameter[] | undefined;
  readonly NextToken?: string | undefined;
}

export type SsmAction = "GetParameters" | "GetParametersByPath" | "PutParameter" | "DeleteParameters";

/** One attempt. As in the AWS SDK, a refusal is an error with AWS's `name` for it and `$metadata.httpStatusCode`. */
export type SsmCall = (action: SsmAction, input: object, signal: AbortSignal) => Promise<SsmReply>;

export const CONNECT_TIMEOUT_MS = 2000;
export const REQUEST_TIMEOUT_MS = 3000;
