const SMALLEST_KEPT = 32 * 1024;
const DEFAULT_KEPT_BYTES = 8 * 2 ** 20;
/** So that a slightly larger buffer fits next time. */
const HEADROOM = 1.25;

/**
 * Keeps the memory of large buffers for the next ones. V8 counts new buffers against its heap, and would otherwise
 * run a full garbage collection after every few batches.
 */
export class BufferPool {
  readonly #lent = new WeakSet<ArrayBufferLike>();
  /** Oldest first. */
  readonly #spare: ArrayBufferLike[] = [];
  readonly #maxKeptBytes: number;

  constructor(maxKeptBytes = DEFAULT_KEPT_BYTES) {
    this.#maxKeptBytes = maxKeptBytes;
  }

  /** It holds whatever was there before. */
  take(size: number): Buffer {
    if (size < SMALLEST_KEPT) return Buffer.allocUnsafe(size);
    const at = this.#spare.findIndex(({ byteLength }) => byteLength >= size);
    const [memory = new ArrayBuffer(Math.ceil(size * HEADROOM))] = at < 0 ? [] : this.#spare.splice(at, 1);
    this.#lent.add(memory);
    return Buffer.from(memory, 0, size);
  }

  /** Only for bytes that nothing will read again, no socket either. Those that `take` did not give are left alone. */
  giveBack({ buffer }: Buffer): void {
    if (!this.#lent.delete(buffer)) return;
    this.#spare.push(buffer);
    while (this.#spare.reduce((sum, { byteLength }) => sum + byteLength, 0) > this.#maxKeptBytes) this.#spare.shift();
  }
}
