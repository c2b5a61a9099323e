const SCRATCH_BYTES = 16 * 1024;
const SIZE_BYTES = 4;

export interface FrameHandler {
  /** Gives the memory for a frame of this size, or undefined to stop reading. */
  allocate(size: number): Buffer | undefined;
  /** Takes a whole frame, without its size. */
  receive(frame: Buffer): void;
}

/**
 * Cuts a socket's bytes into frames, each of which starts with its size in four bytes. It is a socket's `onread` option.
 * The socket reads a large frame straight into that frame's memory. Collecting chunks and joining them would allocate
 * twice the frame's size, and every 64 MB of buffers that V8 sees allocated brings on a full garbage collection.
 */
export class FrameReader {
  readonly #handler: FrameHandler;
  readonly #scratch = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
  /** The frame that has partly arrived. Without one, the socket reads into the scratch buffer. */
  #frame: Buffer | undefined;
  /** How many bytes of that frame have arrived, or else how many bytes of the next frame's size. */
  #filled = 0;

  constructor(handler: FrameHandler) {
    this.#handler = handler;
  }

  /** Where the socket must put its next bytes. */
  space(): Buffer {
    return (this.#frame ?? this.#scratch).subarray(this.#filled);
  }

  /** The socket has put this many bytes in `space()`. */
  advance(count: number): void {
    this.#filled += count;
    const frame = this.#frame;
    if (!frame) this.#splitScratch();
    else if (this.#filled === frame.length) {
      [this.#frame, this.#filled] = [undefined, 0];
      this.#handler.receive(frame);
    }
  }

  #splitScratch(): void {
    const [scratch, end] = [this.#scratch, this.#filled];
    this.#filled = 0;
    let at = 0;
    while (end - at >= SIZE_BYTES) {
      const frame = this.#handler.allocate(scratch.readInt32BE(at));
      if (!frame) return;
      const copied = scratch.copy(frame, 0, at + SIZE_BYTES, end);
      if (copied < frame.length) {
        [this.#frame, this.#filled] = [frame, copied];
        return;
      }
      at += SIZE_BYTES + copied;
      this.#handler.receive(frame);
    }
    this.#filled = scratch.copy(scratch, 0, at, end);
  }
}
