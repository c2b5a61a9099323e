import { backoffMs } from "../../base/backoff.ts";
import { FeaturepipeError, messageOf } from "../../base/errors.ts";
import { inChunks } from "../../base/lists.ts";
import { pause } from "../../base/waiting.ts";
import type { Parameter, SsmAction, SsmCall, SsmReply } from "./ssm/call.ts";
import { createDirectCall, directEndpoint } from "./ssm/direct-call.ts";

const NAMES_A_CALL = 10;
/** Readers have a mapping to go on with, and many of them retrying would deepen a throttle. */
const READ_ATTEMPTS = 3;
/** At about three writes a second, a large mapping is throttled as a matter of course. */
const WRITE_ATTEMPTS = 10;
const BACKOFF = { firstMs: 75, maxMs: 750, jitter: 1 / 3 };
const BUSY = /Throttl|TooManyUpdates|RequestLimitExceeded/;

export type ParameterClient = Awaited<ReturnType<typeof createParameterClient>>;

/** The four calls that the cache needs. It retries them itself: the SDK skips TooManyUpdates and cannot be hurried. */
export async function createParameterClient(prefix: string) {
  const endpoint = directEndpoint(process.env);
  const send: SsmCall = endpoint
    ? createDirectCall(endpoint, process.env)
    : (await import("./ssm/sdk-call.ts")).createSdkCall();

  async function call(action: SsmAction, input: object, attempts: number, signal: AbortSignal): Promise<SsmReply> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await send(action, input, signal);
      } catch (error) {
        const failure = describeFailure(error, `${action} under ${prefix}`);
        if (!failure.retriable || attempt === attempts) throw failure;
        await pause(backoffMs(BACKOFF, attempt - 1), signal);
        if (signal.aborted) throw failure;
      }
    }
  }

  return {
    /** Leaves out the names that do not exist. */
    async get(names: readonly string[], signal: AbortSignal): Promise<Parameter[]> {
      const found: Parameter[] = [];
      for (const Names of inChunks(names, NAMES_A_CALL)) {
        found.push(...((await call("GetParameters", { Names }, READ_ATTEMPTS, signal)).Parameters ?? []));
      }
      return found;
    },
    async put(Name: string, Value: string, signal: AbortSignal): Promise<void> {
      const input = { Name, Value, Type: "String", Tier: "Standard", Overwrite: true };
      await call("PutParameter", input, WRITE_ATTEMPTS, signal);
    },
    /** The names directly under a path. */
    async list(Path: string, signal: AbortSignal): Promise<string[]> {
      const names: string[] = [];
      let NextToken: string | undefined;
      do {
        const page: SsmReply = await call("GetParametersByPath", { Path, NextToken }, WRITE_ATTEMPTS, signal);
        names.push(...(page.Parameters ?? []).flatMap(({ Name }) => Name ?? []));
        NextToken = page.NextToken;
      } while (NextToken);
      return names;
    },
    async delete(names: readonly string[], signal: AbortSignal): Promise<void> {
      for (const Names of inChunks(names, NAMES_A_CALL))
        await call("DeleteParameters", { Names }, WRITE_ATTEMPTS, signal);
    },
  };
}

function describeFailure(error: unknown, call: string): FeaturepipeError {
  const { name, code, $metadata } = error as Error & { code?: string; $metadata?: { httpStatusCode?: number } };
  if (BUSY.test(name)) {
    const message = `Parameter Store throttled ${call} (${name}). If it lasts, raise the account's throughput setting.`;
    return new FeaturepipeError("parameters-throttled", message, { retriable: true });
  }
  const refused = ($metadata?.httpStatusCode ?? 500) < 500;
  const detail = name === "AbortError" ? "it ran out of time" : `${name}: ${messageOf(error) || code}`;
  const remedy = refused
    ? "Check the role's rights and the account's quotas."
    : "Check the region, credentials and route to SSM.";
  const message = `Parameter Store failed ${call} (${detail}). ${remedy}`;
  return new FeaturepipeError("parameters-failed", message, { retriable: !refused });
}
