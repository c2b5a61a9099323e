import type { BufferPool } from "../client/buffer-pool.ts";

/** The memory of one fetch's reply. It goes back to its pool when the last of its holders releases it. */
export class ReplyMemory {
  /** Once true, the bytes may be those of another reply. */
  isReused = false;
  readonly #pool: BufferPool;
  #bytes: Buffer | undefined;
  /** The fetch itself is the first. */
  #holders = 1;

  constructor(pool: BufferPool) {
    this.#pool = pool;
  }

  /** The request's `allocateReply`. */
  readonly allocate = (size: number): Buffer => {
    this.#bytes = this.#pool.take(size);
    return this.#bytes;
  };

  hold(): void {
    this.#holders++;
  }

  /** Call it only once the whole reply has arrived. A socket may still be writing to the memory of a failed fetch. */
  release(): void {
    if (--this.#holders > 0) return;
    this.isReused = true;
    if (this.#bytes) this.#pool.giveBack(this.#bytes);
  }
}
