import fc from "fast-check";
import { expect, test } from "vitest";
import { BufferPool } from "../../../shared/connectors/kafka/client/buffer-pool.ts";

test("a batch's memory is used again once it is given back", () => {
  const memory = new BufferPool();
  const first = memory.take(100_000);
  memory.giveBack(first);
  expect(memory.take(110_000).buffer === first.buffer).toBe(true);
});

test("no two batches in use share a byte, whatever is given back", () => {
  const step = fc.record({ size: fc.integer({ min: 1, max: 200_000 }), release: fc.option(fc.nat(3)) });
  const property = fc.property(fc.array(step, { maxLength: 40, size: "max" }), (steps) => {
    const memory = new BufferPool();
    const foreign = Buffer.alloc(200_000, 255);
    const held = [];
    memory.giveBack(foreign);
    for (const [mark, { size, release }] of steps.entries()) {
      held.push({ mark, size, bytes: memory.take(size).fill(mark) });
      for (const { bytes } of release === null ? [] : held.splice(release, 1)) {
        memory.giveBack(bytes);
        memory.giveBack(bytes);
      }
    }
    return foreign[0] === 255 && held.every(({ mark, size, bytes }) => bytes.equals(Buffer.alloc(size, mark)));
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});
