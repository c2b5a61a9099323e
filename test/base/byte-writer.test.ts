import { expect, test } from "vitest";
import { ByteWriter } from "../../shared/base/byte-writer.ts";

test.each([
  ["a signalling NaN", "010000000000f07f"],
  ["a NaN with a payload", "efbeaddeffffffff"],
  ["minus zero", "0000000000000080"],
])("a copy keeps the bits of %s", (_, hex) => {
  const source = new ByteWriter(400);
  source.bytes.fill(hex, "hex");
  for (const size of [8, 13, 400]) {
    const out = new ByteWriter();
    out.copy(source, 0, size);
    expect(out.bytes.toString("hex", 0, out.length)).toBe(source.bytes.toString("hex", 0, size));
  }
});
