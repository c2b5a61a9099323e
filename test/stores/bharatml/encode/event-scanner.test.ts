import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { createExactReader } from "../../../../shared/base/json/parse-json.ts";
import { PackedOutputs } from "../../../../shared/core/packed-outputs.ts";
import { convertJson } from "../../../../shared/stores/bharatml/encode/feature-event.ts";
import { MappingPlan } from "../../../../shared/stores/bharatml/encode/mapping-plan.ts";
import { QueryWriter } from "../../../../shared/stores/bharatml/encode/query-writer.ts";
import { createConverter } from "../../../../shared/stores/bharatml/index.ts";
import { EventScanner } from "../../../../shared/stores/bharatml/scan/event-scanner.ts";
import { TYPES, toJson } from "./arbitraries.ts";
import { eventOf, feature, mappingOf, outcome } from "./events.ts";

const LABELS = ["a", "feature_1", "feature_2", "a_rather_longer_label", "größe", 'q"uote', "__proto__"];
const mapping = {
  entities: [["id"], ["id", "item"]].map((keys) => ({
    label: keys.join("_"),
    keys,
    groups: TYPES.map(({ name, vector }) => ({
      label: name,
      features: LABELS.map((label) => feature(label, name, vector ? "1,0" : "1", { stringLength: 190 })),
    })),
  })),
};
const scannerFor = (mapping) => new EventScanner(new MappingPlan(mapping), createExactReader(), new QueryWriter());

const ODD_VALUES =
  `null NaN "NaN" Infinity -Infinity true false "TRUE" 0 -0 -0.0 1.0 1e2 1E+2 1e-400 1e400 01 1. .5 +1 - "" "12" "012"
  "1.5" "-0" " 1" "1e1" 1.0000000000000000001 9007199254740993.0 -9223372036854775808 9223372036854775808 18446744073709551616
  "\\u0031" "\\ud800" "\\x" [] [1] [1,0] [1,0,1] [1,null] [1,0,] {} {"a":1,"a":2} 3.4028236e38 449 "${"x".repeat(191)}"`.split(
    /\s+(?!1")/,
  );
const rarely = (odd, usual) => fc.oneof({ arbitrary: odd, weight: 1 }, { arbitrary: usual, weight: 12 });
const odd = fc.constantFrom(...ODD_VALUES);
const escaped = (name) =>
  `"${[...name].map((char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`).join("")}"`;
const spelled = (name) => rarely(fc.constant(escaped(name)), fc.constant(JSON.stringify(name)));
const space = rarely(fc.constantFrom(" ", "\r\n\t"), fc.constant(""));
const listOf = (names) => fc.tuple(...names.map(spelled)).map((items) => `[${items}]`);
const objectOf = (entries) =>
  fc
    .tuple(
      ...entries.map(([name, value]) => fc.tuple(space, spelled(name), space, fc.constant(":"), space, value, space)),
    )
    .map((members) => `{${members.map((parts) => parts.join(""))}}`);
/** Mostly the list as it is. Otherwise any choice from it, with repeats and strangers. */
const disturbed = (items, strangers) =>
  rarely(fc.array(fc.constantFrom(...items, ...strangers), { maxLength: 8 }), fc.constant(items));

const events = fc
  .tuple(
    fc.constantFrom(...mapping.entities),
    fc.constantFrom(...TYPES),
    fc.shuffledSubarray(LABELS, { minLength: 1 }),
    fc.nat(31),
  )
  .chain(([entity, type, labels, style]) => {
    const element = rarely(odd, type.value.map(toJson));
    const value = type.vector
      ? rarely(
          odd,
          fc.tuple(element, space, element).map(([a, gap, b]) => `[${a}${gap},${b}]`),
        )
      : element;
    const key = rarely(odd, fc.oneof(fc.bigInt(), fc.string({ unit: "binary", minLength: 1 })).map(toJson));
    const named = (name) => (style & 1 ? name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`) : name);
    const fields = [
      [named("entityLabel"), spelled(entity.label)],
      style & 2 && [named("keysSchema"), rarely(odd, disturbed(entity.keys, ["x"]).chain(listOf))],
      ["keys", disturbed(entity.keys, ["x"]).chain((names) => objectOf(names.map((name) => [name, key])))],
      [named("featureGroupLabel"), spelled(type.name)],
      style & 4 && [named("featureLabels"), rarely(odd, disturbed(labels, LABELS).chain(listOf))],
      [named("featureValues"), disturbed(labels, ["x"]).chain((names) => objectOf(names.map((name) => [name, value])))],
      style & 8 && ["extra", rarely(odd, fc.json({ maxDepth: 2 }))],
    ].filter(Boolean);
    const strangers = [
      ["entity_label", spelled("id")],
      ["feature_labels", listOf(["a"])],
      ["extra", odd],
    ];
    const repeated = fc.constantFrom(...fields, ...strangers).map((field) => [...fields, field]);
    return rarely(
      fc.oneof(repeated, fc.shuffledSubarray(fields)),
      style & 16 ? fc.shuffledSubarray(fields, { minLength: fields.length }) : fc.constant(fields),
    ).chain(objectOf);
  });

test("whatever the fast path takes, the general path converts to the same bytes", () => {
  const scanner = scannerFor(mapping);
  const reader = createExactReader();
  const { convertValue } = createConverter(mapping);
  const packed = new PackedOutputs("out");
  const counts = { fast: 0, generalOnly: 0, rejected: 0 };
  const damage = fc.array(
    fc.tuple(fc.nat(), fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('",:{}[]\\ 0e.-')))),
    {
      minLength: 4,
      maxLength: 4,
    },
  );
  const property = fc.property(events, damage, (text, changes) => {
    const whole = Buffer.from(text);
    const changed = changes.map(([at, byte]) => Uint8Array.from(whole).with(at % whole.length, byte));
    for (const bytes of [whole, ...changed, whole.subarray(0, changes[0][0] % whole.length)]) {
      const fast = scanner.scan(bytes);
      const general = convertJson(reader, bytes, convertValue);
      counts[fast ? "fast" : general.status === "ok" ? "generalOnly" : "rejected"]++;
      expect(scanner.pack(bytes, undefined, packed)).toBe(fast !== undefined);
      if (!fast) continue;
      const { key, value } = packed.unpack(packed.count - 1);
      expect([key, value.toString("hex")]).toEqual([general.key, general.value?.toString("hex")]);
      expect(general).toMatchObject({ status: "ok", key: fast.key });
      expect(fast.value.toString("hex")).toBe(general.value.toString("hex"));
    }
  });
  fc.assert(property, { seed: 3, numRuns: 3000 });
  expect(counts.fast).toBeGreaterThan(1000);
  expect(counts.generalOnly).toBeGreaterThan(10);
  expect(counts.rejected).toBeGreaterThan(1000);
}, 120_000);

test("an event with a learned layout, or nearly one, converts as on the general path", () => {
  const [reader, generalReader] = [createExactReader(), createExactReader()];
  const scanner = new EventScanner(new MappingPlan(mapping), reader, new QueryWriter());
  const { convertValue } = createConverter(mapping);
  const byNames = vi.spyOn(scanner, "readByNames");
  const counts = { matched: 0, matchedChanged: 0 };
  const change = fc.tuple(fc.nat(), fc.constantFrom(...Buffer.from('",:{}[]\\| 019e.-a\0')));
  function check(bytes) {
    byNames.mockClear();
    const fast = scanner.scan(bytes);
    const hex = (result) => ({ ...result, value: result.value?.toString("hex") });
    if (fast) expect(hex(fast)).toEqual(hex(convertJson(generalReader, bytes, convertValue)));
    return fast && byNames.mock.calls.length === 0 ? 1 : 0;
  }
  const property = fc.property(events, fc.array(change, { minLength: 30, maxLength: 30 }), (text, changes) => {
    const whole = Buffer.from(text);
    if (!scanner.scan(whole)) return;
    for (let repeat = 0; repeat < 16; repeat++) scanner.scan(whole);
    counts.matched += check(whole);
    for (const [at, byte] of changes)
      counts.matchedChanged += check(Uint8Array.from(whole).with(at % whole.length, byte));
    for (const more of [" ", "}", "x"]) check(Buffer.from(text + more));
    check(whole.subarray(0, -1));
  });
  fc.assert(property, { seed: 5, numRuns: 800 });
  expect(counts.matched).toBeGreaterThan(150);
  expect(counts.matchedChanged).toBeGreaterThan(150);
});

test("a learned layout keeps no value of an earlier event", () => {
  const scanner = scannerFor(mappingOf(feature("a", "Int32", "5"), feature("b", "Int32", "6")));
  for (let round = 0; round < 40; round++) {
    expect(outcome(scanner.scan(eventOf(`{"a":${round},"b":1}`)))).toEqual({ a: round, b: 1 });
    expect(outcome(scanner.scan(eventOf('{"a":null,"b":2}')))).toEqual({ a: 5, b: 2 });
    expect(outcome(scanner.scan(eventOf('{"a":3}')))).toEqual({ a: 3, b: 6 });
  }
});

test("events that name their group after their values are each read for their own group", () => {
  const scanner = scannerFor(mapping);
  for (let a = 0; a < 100; a++) {
    const group = ["Int32", "FP32", "Int64"][a % 3];
    const text = `{"entityLabel":"id","keys":{"id":1},"featureValues":{"a":${a}},"featureGroupLabel":"${group}"}`;
    expect(Number(outcome(scanner.scan(text)).a)).toBe(a);
  }
});

test("the fast path outlives a flood of layouts", () => {
  const scanner = scannerFor(mappingOf(feature("a", "Int32", "0")));
  for (let index = 0; index < 100 * 17; index++) {
    const padding = `"x${Math.floor(index / 17)}"${" ".repeat(10_000)}:1,`;
    expect(outcome(scanner.scan(eventOf(`{"a":${index}}`, padding)))).toEqual({ a: index });
  }
});

test("every spelling of a decimal gives the nearest double, or is left to the general path", () => {
  const scanner = scannerFor(mappingOf(feature("a", "FP64Vector", "0,0,0")));
  const decimal = fc.stringMatching(/^-?[0-9]{0,18}(\.[0-9]{0,15})?$/, { size: "max" });
  const short = fc.stringMatching(/^-?(0|[1-9][0-9]{0,8})(\.[0-9]{1,13})?(e-?[0-9])?$/, { size: "max" });
  const edges = fc.constantFrom("-0", "-0.0", "9007199254740993", "9007.199254740993", "1234", "0.0001", "1:", "1/");
  const numbers = fc.array(fc.oneof(decimal, short, short, edges), { minLength: 3, maxLength: 3 });
  const property = fc.property(numbers, fc.constantFrom(",", ", ", " ,  "), (texts, comma) => {
    const result = scanner.scan(eventOf(`{"a":[${texts.join(comma)}]}`));
    const isJson = texts.every((text) => /^-?(0|[1-9]\d*)(\.\d+)?(e-?\d)?$/.test(text));
    const doubles = Buffer.from(Float64Array.from(texts, Number).buffer).toString("hex");
    expect(result?.value.subarray(-24).toString("hex")).toBe(isJson ? doubles : undefined);
  });
  fc.assert(property, { seed: 4, numRuns: 5000 });
});

test("a list that repeats the last one is still compared with the values", () => {
  const scanner = scannerFor(mappingOf(...["first", "other", "third"].map((label) => feature(label, "Int32", "0"))));
  const takes = (list, values) => scanner.scan(eventOf(values, `"featureLabels":${list},`)) !== undefined;
  for (let round = 0; round < 2; round++) {
    expect(takes('["first","other"]', '{"first":1,"other":2}')).toBe(true);
    expect(takes('["first","other"]', '{"first":1,"third":2}')).toBe(false);
    expect(takes('["first","third"]', '{"first":1,"other":2}')).toBe(false);
    expect(takes('["first","other"]', '{"first":1}')).toBe(false);
  }
});

test("the fast path outlives a flood of field names", () => {
  const scanner = scannerFor(mappingOf(feature("a", "Int32", "0")));
  for (let index = 0; index < 5000; index++) {
    expect(scanner.scan(eventOf('{"a":1}', `"field${index}":1,`))?.status).toBe("ok");
  }
});

test("the fast path takes fields in any order", () => {
  const text = '{"featureValues":{"a":"}\\""} ,"keys":{"id":1},"featureGroupLabel":"g","entityLabel":"user"}';
  expect(outcome(scannerFor(mappingOf(feature("a", "String", ""))).scan(text))).toEqual({ a: '}"' });
});
