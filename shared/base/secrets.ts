import { fs } from "./built-ins.ts";
import { FeaturepipeError, messageOf } from "./errors.ts";
import { parseJsonObject } from "./json/json-object.ts";
import type { Environment } from "./runtime.ts";

/** Where a secret is kept. Settings hold these, never the secret itself. */
export type SecretRef = (
  | { readonly env: string }
  | { readonly file: string }
  /** The name or ARN of a Secrets Manager secret. */
  | { readonly secret: string }
  /** The name of a SecureString parameter. */
  | { readonly parameter: string }
) & {
  /** Takes this field of a secret that is a JSON object. */
  readonly field?: string;
};

const AWS_CLIENT = {
  maxAttempts: 3,
  requestHandler: { connectionTimeout: 2000, requestTimeout: 3000, throwOnRequestTimeout: true },
} as const;

/** Reads the secret afresh. Callers keep it, and read again when it is refused, so that rotation works. */
export async function readSecret(ref: SecretRef, env: Environment): Promise<string> {
  let text: string | undefined;
  try {
    text = await fetchSecret(ref, env);
  } catch (error) {
    if (/Throttl|TooManyRequests/.test((error as Error).name)) {
      const message = `AWS throttled the read of ${describeSecret(ref)}. If it lasts, raise the account's quota.`;
      throw new FeaturepipeError("secret-throttled", message, { retriable: true });
    }
    const message = `Cannot read ${describeSecret(ref)}: ${messageOf(error)}. Check its name and the right to read it.`;
    throw new FeaturepipeError("secret-unreadable", message, { retriable: true });
  }
  if (!text) throw new FeaturepipeError("secret-missing", `There is no value in ${describeSecret(ref)}. Set one.`);
  return ref.field === undefined ? text : secretField(text, ref.field, ref);
}

/** One text field of a secret that is a JSON object. */
export function secretField(text: string, field: string, ref: SecretRef): string {
  const value = parseJsonObject(text)?.[field];
  if (typeof value === "string") return value;
  const message = `Expected a JSON object with the text field "${field}" in ${describeSecret(ref)}. Add the field.`;
  throw new FeaturepipeError("secret-malformed", message);
}

export function describeSecret(ref: SecretRef): string {
  if ("env" in ref) return `the environment variable ${ref.env}`;
  if ("file" in ref) return `the file ${ref.file}`;
  return "secret" in ref ? `the secret ${ref.secret}` : `the parameter ${ref.parameter}`;
}

// Each SDK client takes about 100 ms to load, so it loads only when a secret needs it.
async function fetchSecret(ref: SecretRef, env: Environment): Promise<string | undefined> {
  if ("env" in ref) return env[ref.env];
  if ("file" in ref) return (await fs.promises.readFile(ref.file, "utf8")).trim();
  if ("secret" in ref) return (await import("./aws-secrets.ts")).getSecretString(ref.secret, AWS_CLIENT);
  return (await import("./aws-parameters.ts")).getSecureParameter(ref.parameter, AWS_CLIENT);
}
