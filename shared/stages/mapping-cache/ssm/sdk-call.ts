import {
  DeleteParametersCommand,
  GetParametersByPathCommand,
  GetParametersCommand,
  PutParameterCommand,
  SSMClient,
} from "@aws-sdk/client-ssm";
import { CONNECT_TIMEOUT_MS, REQUEST_TIMEOUT_MS, type SsmCall } from "./call.ts";

const COMMANDS = {
  GetParameters: GetParametersCommand,
  GetParametersByPath: GetParametersByPathCommand,
  PutParameter: PutParameterCommand,
  DeleteParameters: DeleteParametersCommand,
};

/** Calls Parameter Store through the AWS SDK, which finds credentials and endpoints wherever they are configured. */
export function createSdkCall(): SsmCall {
  const client = new SSMClient({
    maxAttempts: 1,
    requestHandler: {
      connectionTimeout: CONNECT_TIMEOUT_MS,
      requestTimeout: REQUEST_TIMEOUT_MS,
      throwOnRequestTimeout: true,
    },
  });
  return (action, input, abortSignal) =>
    client.send(new (COMMANDS[action] as typeof GetParametersCommand)(input as never), { abortSignal });
}
