import { expect, test } from "vitest";
import { createConverter, createRowConverter, decodeQuery } from "../../../../shared/stores/bharatml/index.ts";

const feature = (label, type, more) => ({ label, dataType: `DataType${type}`, defaultValue: "7", ...more });
const groups = [
  { label: "a", features: [feature("x", "Int32"), feature("y", "Int32", { sourceColumn: "raw_y" })] },
  {
    label: "b",
    features: [feature("also_x", "FP64", { sourceColumn: "x" }), feature("raw_y", "FP64", { sourceColumn: "z" })],
  },
  { label: "broken", features: [feature("bad", "Int8", { defaultValue: "none" })] },
  { label: "ms", features: [feature("ms", "Int64"), feature("constructor", "Int64"), feature("id", "Int64")] },
  { label: "text", features: [feature("text", "String")] },
];
const mapping = { entities: [{ label: "e", keys: ["id"], groups }] };
const convert = (row, options) => createRowConverter(mapping, { entity: "e", ...options }).convertValue(row);
const groupsOf = (row) =>
  Object.fromEntries(
    decodeQuery(convert({ id: 1, ...row }).value).groups.map(({ label, values }) => [label, { ...values }]),
  );

test("a row that feeds one group gives the bytes of its FeatureEvent", () => {
  const event = { entityLabel: "e", keys: { id: 1 }, featureGroupLabel: "a", featureValues: { y: 2 } };
  expect(convert({ id: 1, raw_y: 2, other: "ignored" })).toEqual(createConverter(mapping).convertValue(event));
});

test("a column feeds every feature that names it, and a group with no column is left out", () => {
  expect(groupsOf({ x: 1 })).toEqual({ a: { x: 1, y: 7 }, b: { also_x: 1, raw_y: 7 } });
});

test("a label serves when the source column is absent, unless it is another feature's source", () => {
  expect(groupsOf({ y: 1 })).toEqual({ a: { x: 7, y: 1 } });
  expect(groupsOf({ y: 1, raw_y: 2 })).toEqual({ a: { x: 7, y: 2 } });
  expect(groupsOf({ y: 1, raw_y: null })).toEqual({ a: { x: 7, y: 7 } });
});

test("null is a column that takes the default, and undefined is no column", () => {
  expect(groupsOf({ text: null, x: undefined })).toEqual({ text: { text: "7" } });
});

test.each([
  ["is null", { X: null }],
  ["comes with the feature's own column", { X: 2, x: null }],
  ["is like a feature of a group that is not written", { Text: "" }],
])("a column in another case is ignored if it %s", (_, columns) => {
  expect(groupsOf({ y: 1, ...columns }).a).toEqual({ x: 7, y: 1 });
});

test("a Date is epoch milliseconds or ISO text, and neither a key nor an inherited name feeds a feature", () => {
  expect(groupsOf({ ms: new Date(5), text: new Date(5) })).toEqual({
    ms: { ms: "5", constructor: "7", id: "7" },
    text: { text: "1970-01-01T00:00:00.005Z" },
  });
});

test.each([
  [{ x: 1 }, {}, "key-mismatch", '"id"'],
  [{ id: 1 }, {}, "malformed", "only keys"],
  [{ id: 1, other: 1, Text: "" }, {}, "unknown-feature", 'Did you mean "text"?'],
  [{ id: 1, x: 1, rawY: 2 }, {}, "unknown-feature", 'e/a/y is fed by the column "raw_y", and the row has "rawY"'],
  [{ id: 1, x: 1, " Y": 2 }, {}, "unknown-feature", 'the row has " Y"'],
  [{ id: 1, x: 1 }, { namedColumns: ["id", "x", "txet"] }, "unknown-feature", '"txet" feeds no key or feature'],
  [{ id: 1, x: 1 }, { entity: "E" }, "unknown-entity", 'Did you mean "e"?'],
  [{ id: 1, x: 1.5 }, {}, "type-mismatch", "e/a/x"],
  [{ id: 1, ms: new Date(Number.NaN) }, {}, "type-mismatch", "e/ms/ms"],
  [{ id: 1, bad: null }, {}, "type-mismatch", "its default cannot be used"],
  [[], {}, "malformed", "must be an object"],
])("%j with %j is %s", (row, options, reason, fault) => {
  expect(convert(row, options)).toMatchObject({ reason, detail: expect.stringContaining(fault) });
});
