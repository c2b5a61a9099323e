import { appendFileSync, createReadStream, readFileSync, rmSync, writeFileSync } from "node:fs";
import { crc32 } from "node:zlib";
import { inParallel } from "../../../base/in-parallel.ts";
import type { Session } from "../open-session.ts";

const FLUSH_CHARACTERS = 32 << 20;
const TRANSFERS_AT_ONCE = 16;

/** One run's files in S3. Each has a fixed name and is written whole, so a task that runs twice changes nothing. */
export class RunFolder {
  readonly #url: string;
  readonly #session: Pick<Session, "s3" | "workspace">;

  constructor(url: string, session: Pick<Session, "s3" | "workspace">) {
    this.#url = url;
    this.#session = session;
  }

  async writeJson(name: string, value: unknown): Promise<void> {
    const file = this.#session.workspace.scratchFile(".json");
    writeFileSync(file, JSON.stringify(value));
    await this.#session.s3.upload(file, this.#url + name);
  }

  async readJson<T>(name: string): Promise<T> {
    const file = this.#session.workspace.scratchFile(".json");
    await this.#session.s3.download(this.#url + name, file);
    return JSON.parse(readFileSync(file, "utf8"));
  }

  /** Every file of JSON in a folder, in order of name. */
  async readAllJson<T>(folder: string): Promise<T[]> {
    const files = await this.#session.s3.list(`${this.#url}${folder}/`);
    return inParallel(files, ({ path }) => this.readJson<T>(path.slice(this.#url.length)), TRANSFERS_AT_ONCE);
  }

  /** Gathers lines, and uploads those of each folder as one file with this name. */
  createWriter(name: string) {
    const { s3, workspace } = this.#session;
    const folders = new Map<string, { file: string; pending: string }>();
    let held = 0;
    function flush() {
      for (const folder of folders.values()) {
        appendFileSync(folder.file, folder.pending);
        folder.pending = "";
      }
      held = 0;
    }
    return {
      add(folder: string, line: string): void {
        const own = folders.get(folder) ?? { file: workspace.scratchFile(".txt"), pending: "" };
        folders.set(folder, own);
        own.pending += `${line}\n`;
        held += line.length;
        if (held > FLUSH_CHARACTERS) flush();
      },
      upload: async (): Promise<void> => {
        flush();
        await inParallel(
          [...folders],
          ([folder, { file }]) => s3.upload(file, `${this.#url}${folder}/${name}`),
          TRANSFERS_AT_ONCE,
        );
      },
    };
  }

  /** The lines of a folder's files, in order of name, each split at its tabs. */
  async *readLines(folder: string): AsyncGenerator<string[][]> {
    const { s3, workspace } = this.#session;
    for (const { path } of await s3.list(`${this.#url}${folder}/`)) {
      const file = workspace.scratchFile(".txt");
      await s3.download(path, file);
      let rest = "";
      for await (const text of createReadStream(file, "utf8")) {
        const lines = (rest + text).split("\n");
        rest = lines.pop() as string;
        yield lines.map((line) => line.split("\t"));
      }
      rmSync(file);
    }
  }
}

export const shareOf = (key: string, shares: number) => crc32(key) % shares;
