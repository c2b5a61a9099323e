import fc from "fast-check";
import { expect, test } from "vitest";
import { FrameReader } from "../../../shared/connectors/kafka/client/frame-reader.ts";
import { bytes } from "../../../shared/connectors/kafka/consume/protocol-fields.ts";

test("frames arrive whole and in order, however the socket cuts them", () => {
  const sizes = fc.array(fc.oneof(fc.integer({ min: 4, max: 20 }), fc.integer({ min: 16_370, max: 40_000 })));
  const reads = fc.array(fc.constantFrom(1, 2, 3, 7, 5000, 100_000), { minLength: 1 });
  const property = fc.property(sizes, reads, (sizes, reads) => {
    const sent = sizes.map((size, index) => Buffer.alloc(size, `frame ${index}`));
    const stream = Buffer.concat(sent.flatMap(bytes));
    const received = [];
    const reader = new FrameReader({ allocate: Buffer.allocUnsafe, receive: (frame) => received.push(frame) });
    for (let at = 0, turn = 0; at < stream.length; turn++) {
      const count = stream.copy(reader.space(), 0, at, at + (turn < 500 ? reads[turn % reads.length] : stream.length));
      reader.advance(count);
      at += count;
    }
    expect(received.map(String)).toEqual(sent.map(String));
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});
