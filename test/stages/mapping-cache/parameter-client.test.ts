import { createHash, createHmac } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { createParameterClient } from "../../../shared/stages/mapping-cache/parameter-client.ts";
import { directEndpoint } from "../../../shared/stages/mapping-cache/ssm/direct-call.ts";

const TOKEN = "session-token";
const { signal } = new AbortController();
const sha256 = (data) => createHash("sha256").update(data).digest("hex");

/** Signature Version 4, from AWS's documentation. The SDK's requests pass it too, which shows that it is right. */
function isSigned({ method, url, headers }, body) {
  const [, scope, names, given] = /Credential=testing\/(.+), SignedHeaders=(.+), Signature=(.+)/.exec(
    headers.authorization,
  );
  const lines = names.split(";").map((name) => `${name}:${headers[name]}\n`);
  const canonical = [method, url, "", lines.join(""), names, sha256(body)].join("\n");
  const toSign = ["AWS4-HMAC-SHA256", headers["x-amz-date"], scope, sha256(canonical)].join("\n");
  const hmac = (key, data) => createHmac("sha256", key).update(data).digest();
  const signature = [...scope.split("/"), toSign].reduce(hmac, "AWS4testing").toString("hex");
  return (
    given === signature && scope.endsWith("/us-east-1/ssm/aws4_request") && headers["x-amz-security-token"] === TOKEN
  );
}

/** A client whose server gives these `[status, body]` replies in turn, and repeats the last. */
async function clientOf(functionName, ...replies) {
  const calls = [];
  const server = createServer(async (request, response) => {
    const body = await text(request);
    const { "x-amz-target": target, "user-agent": agent } = request.headers;
    const [status, reply] = replies[calls.length] ?? replies.at(-1);
    calls.push({ target, input: JSON.parse(body), signed: isSigned(request, body), bySdk: agent !== undefined });
    response.writeHead(status).end(typeof reply === "string" ? reply : JSON.stringify(reply));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  onTestFinished(() => void vi.unstubAllEnvs());
  vi.stubEnv("AWS_ENDPOINT_URL", `http://127.0.0.1:${server.address().port}`);
  vi.stubEnv("AWS_LAMBDA_FUNCTION_NAME", functionName).stubEnv("AWS_SESSION_TOKEN", TOKEN);
  vi.stubEnv("AWS_PROFILE", undefined).stubEnv("AWS_CONFIG_FILE", undefined);
  return { calls, client: await createParameterClient("/job") };
}

describe.each([
  ["directly, on Lambda", "ingest"],
  ["through the SDK, elsewhere", undefined],
])("Parameter Store is called %s", (_, functionName) => {
  test("with signed requests", async () => {
    const Parameters = [{ Name: "/job/a", Value: "é", Version: 3 }];
    const { client, calls } = await clientOf(functionName, [200, { Parameters }]);
    expect(await client.get(["/job/a"], signal)).toEqual(Parameters);
    await client.put("/job/a", "é", signal);
    expect(await client.list("/job", signal)).toEqual(["/job/a"]);
    await client.delete(["/job/a"], signal);
    expect(calls).toEqual(
      Object.entries({
        GetParameters: { Names: ["/job/a"] },
        PutParameter: { Name: "/job/a", Value: "é", Type: "String", Tier: "Standard", Overwrite: true },
        GetParametersByPath: { Path: "/job" },
        DeleteParameters: { Names: ["/job/a"] },
      }).map(([action, input]) => ({ target: `AmazonSSM.${action}`, input, signed: true, bySdk: !functionName })),
    );
  });

  test.each([
    ["a throttle", [400, { __type: "com.amazonaws.ssm#ThrottlingException" }], "parameters-throttled", 3],
    ["a refusal", [400, { __type: "AccessDeniedException", Message: "No" }], "parameters-failed", 1],
    ["a proxy's error page", [503, "<html>"], "parameters-failed", 3],
  ])("and tells %s", async (_, reply, code, attempts) => {
    const { client, calls } = await clientOf(functionName, reply);
    await expect(client.get(["/job/a"], signal)).rejects.toMatchObject({ code, retriable: attempts > 1 });
    expect(calls).toHaveLength(attempts);
  });
});

test("a direct call takes no damaged reply for an empty one, and quotes no token", async () => {
  const message = `The signature does not match.\n\nx-amz-security-token:${TOKEN}`;
  const { client } = await clientOf("ingest", [200, '{"Para'], [400, { __type: "InvalidSignatureException", message }]);
  const error = await client.get(["/job/a"], signal).catch((thrown) => thrown);
  expect(error.message).toContain("InvalidSignatureException: The signature does not match.");
  expect(error.message).not.toContain(TOKEN);
});

test.each([
  [{}, "https://ssm.eu-west-1.amazonaws.com/"],
  [{ AWS_REGION: "us-gov-west-1" }, "https://ssm.us-gov-west-1.amazonaws.com/"],
  [{ AWS_ENDPOINT_URL: "http://a.invalid", AWS_ENDPOINT_URL_SSM: "http://b.invalid" }, "http://b.invalid/"],
  [{ AWS_REGION: "cn-north-1" }, undefined],
  [{ AWS_REGION: "us-iso-east-1" }, undefined],
  [{ AWS_USE_FIPS_ENDPOINT: "true" }, undefined],
  [{ AWS_ACCESS_KEY_ID: undefined }, undefined],
])("with %j, the direct endpoint is %s", (settings, url) => {
  const lambda = { AWS_LAMBDA_FUNCTION_NAME: "f", AWS_ACCESS_KEY_ID: "a", AWS_SECRET_ACCESS_KEY: "b" };
  expect(directEndpoint({ ...lambda, AWS_REGION: "eu-west-1", ...settings })?.href).toBe(url);
});
