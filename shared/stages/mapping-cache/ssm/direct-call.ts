// The SDK's client takes about two fifths of the ingest function's load time. On Lambda, the credentials and the region
// are in the environment, so a signed HTTP request is all that a call needs.

import aws4 from "aws4";
import { sendRequest } from "../../../base/http/request.ts";
import { parseJsonObject } from "../../../base/json/json-object.ts";
import type { Environment } from "../../../base/runtime.ts";
import { CONNECT_TIMEOUT_MS, REQUEST_TIMEOUT_MS, type SsmCall } from "./call.ts";

/** The regions whose endpoint is `ssm.<region>.amazonaws.com`. */
const STANDARD_REGION = /^(?:us|us-gov|eu|ap|sa|ca|me|af|il|mx)-[a-z]+-\d+$/;
const REQUIRED = ["AWS_LAMBDA_FUNCTION_NAME", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"];
/** Each of these can change the credentials or the endpoint that the SDK would use. */
const SDK_SETTINGS = [
  "AWS_PROFILE",
  "AWS_CONFIG_FILE",
  "AWS_USE_FIPS_ENDPOINT",
  "AWS_USE_DUALSTACK_ENDPOINT",
  "AWS_IGNORE_CONFIGURED_ENDPOINT_URLS",
];
const TIMEOUTS = {
  connectTimeoutMs: CONNECT_TIMEOUT_MS,
  requestTimeoutMs: REQUEST_TIMEOUT_MS,
  responseTimeoutMs: REQUEST_TIMEOUT_MS,
};

/** Where a direct call would go. Undefined outside Lambda, and wherever the SDK might choose differently. */
export function directEndpoint(env: Environment): URL | undefined {
  const isPlain = REQUIRED.every((name) => env[name]) && !SDK_SETTINGS.some((name) => env[name]);
  if (!isPlain || !STANDARD_REGION.test(env.AWS_REGION ?? "")) return undefined;
  const url = env.AWS_ENDPOINT_URL_SSM || env.AWS_ENDPOINT_URL || `https://ssm.${env.AWS_REGION}.amazonaws.com`;
  return URL.canParse(url) ? new URL(url) : undefined;
}

export function createDirectCall(endpoint: URL, env: Environment): SsmCall {
  return async (action, input, signal) => {
    const body = JSON.stringify(input);
    const { headers } = aws4.sign(
      {
        service: "ssm",
        region: env.AWS_REGION,
        method: "POST",
        host: endpoint.host,
        path: endpoint.pathname + endpoint.search,
        headers: { "Content-Type": "application/x-amz-json-1.1", "X-Amz-Target": `AmazonSSM.${action}` },
        body,
      },
      {
        accessKeyId: env.AWS_ACCESS_KEY_ID as string,
        secretAccessKey: env.AWS_SECRET_ACCESS_KEY as string,
        sessionToken: env.AWS_SESSION_TOKEN,
      },
    );
    const reply = await sendRequest(endpoint, { method: "POST", headers: { ...headers }, body, signal, ...TIMEOUTS });
    const fields = parseJsonObject(reply.body);
    if (reply.status !== 200) throw refusal(reply.status, fields);
    if (!fields) throw new Error("the reply is not JSON");
    return fields;
  };
}

function refusal(status: number, { __type: type, message, Message }: Record<string, unknown> = {}): Error {
  // The type may have a namespace before it, as in "com.amazonaws.ssm#ThrottlingException".
  const name = typeof type === "string" ? type.slice(type.indexOf("#") + 1) : `HTTP ${status}`;
  // AWS's message for a wrong signature quotes the request in its later lines, and so the session token.
  const [summary] = String(message ?? Message ?? "no reason given").split("\n");
  return Object.assign(new Error(summary), { name, $metadata: { httpStatusCode: status } });
}
