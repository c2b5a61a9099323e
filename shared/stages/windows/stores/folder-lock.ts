import { randomUUID } from "node:crypto";
import { mkdirSync, readdirSync, renameSync, rmdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { FeaturepipeError } from "../../../base/errors.ts";
import { backOff } from "../../../base/in-parallel.ts";

/** Gives undefined if the call fails with one of these codes. */
export function unless<T>(codes: readonly string[], call: () => T): T | undefined {
  try {
    return call();
  } catch (error) {
    if (codes.includes((error as NodeJS.ErrnoException).code ?? "")) return undefined;
    throw error;
  }
}

const TAKEN = ["ENOTEMPTY", "EEXIST"];

/**
 * Keeps the processes of one machine apart. The lock is a folder that holds its owner's name, renamed into place, which
 * works only where there is none or an empty one. So removing a dead owner's name frees it, and can free no later one.
 */
export class FolderLock {
  readonly #lock: string;
  readonly #name = `${process.pid}.${randomUUID()}`;
  readonly #spare: string;
  #prepared = false;

  constructor(directory: string) {
    this.#lock = join(directory, "lock");
    this.#spare = join(directory, `lock.${this.#name}`);
  }

  async hold<T>(deadline: number, work: () => T): Promise<T> {
    for (let failures = 0; !this.#take(); failures++) {
      if (Date.now() > deadline) {
        const message = `Another process holds ${this.#lock}. Stop it, or remove that folder if none runs.`;
        throw new FeaturepipeError("window-store-locked", message, { retriable: true });
      }
      for (const owner of unless(["ENOENT"], () => readdirSync(this.#lock)) ?? []) {
        if (!isAlive(Number.parseInt(owner, 10))) rmSync(join(this.#lock, owner), { force: true });
      }
      await backOff(Math.min(failures, 2));
    }
    try {
      return work();
    } finally {
      renameSync(this.#lock, this.#spare);
    }
  }

  close(): void {
    rmSync(this.#spare, { recursive: true, force: true });
    unless(["ENOENT", ...TAKEN], () => rmdirSync(this.#lock));
    this.#prepared = false;
  }

  #take(): boolean {
    if (!this.#prepared) {
      mkdirSync(this.#spare, { recursive: true });
      writeFileSync(join(this.#spare, this.#name), "");
      this.#prepared = true;
    }
    return unless(TAKEN, () => renameSync(this.#spare, this.#lock) ?? true) ?? false;
  }
}

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "EPERM";
  }
}
