import avro from "avsc";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ItemReader, ItemWriter } from "../../../shared/stages/windows/state/bytes.ts";
import { decodeIr, encodeIr, UnreadableItem } from "../../../shared/stages/windows/state/format.ts";

function written(write) {
  const writer = new ItemWriter(1);
  write(writer);
  return writer.buffer.subarray(0, writer.length);
}
const readerOf = (bytes) => new ItemReader(bytes, 0, bytes.length);

const long = fc.oneof(fc.integer(), fc.integer({ min: -(2 ** 50), max: 2 ** 50 }));
const text = fc.string({
  unit: fc.oneof(fc.constant("a"), fc.string({ unit: "binary", maxLength: 1 })),
  maxLength: 70,
  size: "max",
});
const { cell } = fc.letrec((tie) => ({
  cell: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(fc.constant(null), fc.boolean(), long, fc.maxSafeInteger(), fc.bigInt(), text, fc.uint8Array()),
    fc.double().map((number) => number + 0),
    fc.array(tie("cell")),
    fc.dictionary(text, tie("cell"), { noNullPrototype: true }),
  ),
}));

test.each([
  ["long", "long", long],
  ["double", "double", fc.double({ noNaN: true })],
  ["text", "string", text],
])("a %s has the bytes that avsc gives it", (method, type, values) => {
  const property = fc.property(values, (value) => {
    const bytes = avro.Type.forSchema(type).toBuffer(value);
    expect(written((writer) => writer[method](value))).toEqual(bytes);
    expect(readerOf(bytes)[method]()).toBe(value);
  });
  fc.assert(property, { seed: 16, numRuns: 300 });
});

test("a time is read back whatever its origin", () => {
  const times = fc.oneof(
    fc.integer({ min: -5, max: 2 ** 48 }),
    fc.double({ noNaN: true }),
    fc.constantFrom(Infinity, -Infinity),
  );
  const property = fc.property(times, fc.integer({ min: 0, max: 2 ** 48 }), fc.boolean(), (time, other, near) => {
    const origin = near && Number.isInteger(time) && Math.abs(time) < 2 ** 48 ? time + (other % 7) - 3 : other;
    expect(readerOf(written((writer) => writer.time(time, origin))).time(origin)).toBe(time + 0);
  });
  fc.assert(property, { seed: 16, numRuns: 500 });
});

test("any cell is read back, and is unreadable once it is cut short or has a bit changed", () => {
  const property = fc.property(cell, fc.nat(), (value, place) => {
    const bytes = encodeIr(value);
    expect(decodeIr(bytes)).toEqual(value);
    const at = place % bytes.length;
    expect(() => decodeIr(bytes.subarray(0, at))).toThrow(UnreadableItem);
    expect(() => decodeIr(Buffer.from(bytes).fill(bytes[at] ^ (1 << (place % 8)), at, at + 1))).toThrow(UnreadableItem);
  });
  fc.assert(property, { seed: 16, numRuns: 300 });
});
