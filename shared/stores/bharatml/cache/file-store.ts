import { randomUUID } from "node:crypto";
import { dirname } from "node:path";
import { fs } from "../../../base/built-ins.ts";
import { UsageError } from "../../../base/errors.ts";
import type { MappingStore, Snapshot, StoredMapping } from "../../../stages/mapping-cache/store.ts";
import { toHorizonReply } from "../horizon/parse.ts";
import { readMappingFile } from "../horizon/read-file.ts";
import { hashMapping } from "./codec.ts";

/** Marks a file that a watcher keeps. Its value is the format's version. */
const WATCHED_FIELD = "featurepipe-watched";

/** A mapping file, which anyone may edit or replace. It is parsed again only when it has changed. */
export function createFileStore(path: string): MappingStore {
  let last: { signature: string; snapshot: Snapshot } | undefined;
  let known: StoredMapping | undefined;

  function parse(): Snapshot {
    try {
      const mapping = readMappingFile(path);
      const hash = hashMapping(mapping);
      if (hash !== known?.hash) known = { mapping, hash, stamp: 0 };
      const watched = fs.statSync(path).isFile() && fs.readFileSync(path).includes(`"${WATCHED_FIELD}"`);
      return { version: 0, watched, stored: known };
    } catch (error) {
      return { version: 0, watched: false, fault: error as Error };
    }
  }

  return {
    place: path,
    async read() {
      const signature = signatureOf(path);
      if (signature !== last?.signature) last = { signature, snapshot: parse() };
      return last.snapshot;
    },
    async write(mapping) {
      const draft = `${path}.${randomUUID()}.tmp`;
      try {
        await fs.promises.writeFile(
          draft,
          `${JSON.stringify({ [WATCHED_FIELD]: 1, ...toHorizonReply(mapping) }, null, 2)}\n`,
        );
        await fs.promises.rename(draft, path);
      } catch (error) {
        await fs.promises.rm(draft, { force: true }).catch(() => {});
        throw unwritable(path, error);
      }
    },
  };
}

/** Throws a UsageError unless a file can be put at this path. */
export function checkWritable(path: string): void {
  try {
    fs.accessSync(dirname(path), fs.constants.W_OK);
    if (fs.statSync(path, { throwIfNoEntry: false })?.isFile() === false) throw { code: "not a plain file" };
  } catch (error) {
    throw unwritable(path, error);
  }
}

function unwritable(path: string, error: unknown): UsageError {
  const { code } = error as NodeJS.ErrnoException;
  const remedy = "Name a file in a folder that you may write to.";
  return new UsageError("unwritable-file", `Cannot write the mapping file ${path} (${code}). ${remedy}`);
}

function signatureOf(path: string): string {
  try {
    const { ino, size, mtimeNs, ctimeNs } = fs.statSync(path, { bigint: true });
    return [ino, size, mtimeNs, ctimeNs].join();
  } catch (error) {
    return `${(error as NodeJS.ErrnoException).code}`;
  }
}
