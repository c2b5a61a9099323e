import { fs } from "../built-ins.ts";
import { messageOf, UsageError } from "../errors.ts";
import { decodeText } from "./decode-text.ts";

/** Reads a file as `decodeText` does. `what` names its kind in errors: "job" gives "The job file …". */
export function readTextFile(path: string, what: string): string {
  let bytes: Uint8Array;
  try {
    bytes = fs.readFileSync(path);
  } catch (error) {
    throw unreadableFile(path, what, error);
  }
  return decodeText(bytes, describeFile(path, what));
}

export function describeFile(path: string, what: string): string {
  return `The ${what} file ${path}`;
}

/** Words the error of a failed open or read. */
export function unreadableFile(path: string, what: string, cause: unknown): UsageError {
  return new UsageError("unreadable-file", `${describeFile(path, what)} ${faultOf(cause)}`, { cause });
}

function faultOf(error: unknown): string {
  switch ((error as NodeJS.ErrnoException).code) {
    case "ENOENT":
    case "ENOTDIR":
      return "does not exist. Check the path.";
    case "EISDIR":
      return "is a folder. Name a file in it.";
    case "EACCES":
    case "EPERM":
      return "may not be read by this user. Check its permissions.";
    default:
      return `cannot be read: ${messageOf(error)}.`;
  }
}
