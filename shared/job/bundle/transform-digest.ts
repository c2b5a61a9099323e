import { hash } from "node:crypto";
import { createRequire } from "node:module";
import type { AnyNode, Node, Property, Token } from "acorn";
import { bundleJobModule } from "./job-module.ts";

/** A top-level statement of the job's bundle. */
interface Statement {
  readonly node: Node;
  /** Empty for a statement that only has effects, such as filling a table. */
  readonly declares: readonly string[];
  readonly mentions: readonly string[];
}

/**
 * A digest of the code that a job's `transform` runs: the function, and all that it reaches in the job's modules. It
 * ignores comments, types, layout and the job's other fields. Where a function builds the job, its arguments may reach
 * the transform, so the digest is then of all the code.
 */
export function digestTransform(file: string): string {
  const require = createRequire(import.meta.url);
  const { parse }: typeof import("acorn") = require("acorn");
  const { fullAncestor }: typeof import("acorn-walk") = require("acorn-walk");
  const script = bundleJobModule(file, { format: "esm", minifyWhitespace: true });
  const tokens: Token[] = [];
  const program = parse(script, { ecmaVersion: "latest", sourceType: "module", onToken: tokens });

  const transforms: Node[] = [];
  /** A decision names the digest, so it cannot be part of it. */
  const decisions: Node[] = [];
  let nested = false;
  fullAncestor(program, (node, _, ancestors) => {
    if (isProperty(node, "redefine")) decisions.push(node);
    if (!isProperty(node, "transform")) return;
    transforms.push(node);
    nested ||= ancestors.some(({ type }) => /Function|Class/.test(type));
  });

  const words = tokens.filter(
    ({ start, end }) =>
      script.slice(start, end) !== "," && !decisions.some((decision) => start >= decision.start && end <= decision.end),
  );
  const wordsOf = (node: Node) => tokensIn(node, words).map(({ start, end }) => script.slice(start, end));
  const namesIn = (node: Node) => wordsOf(node).filter((_, index, all) => all[index - 1] !== ".");
  const statements = program.body
    .filter(({ type }) => type !== "ExportNamedDeclaration")
    .map((node) => ({ node, declares: declarationsOf(node).flatMap(namesIn), mentions: namesIn(node) }));

  const whole = nested || transforms.length === 0;
  const code = whole ? [program] : [...transforms, ...reachedFrom(transforms.flatMap(namesIn), statements)];
  return hash("sha256", JSON.stringify(code.map(wordsOf))).slice(0, 12);
}

/** The tokens are in order, and a bundle can have thousands of statements, so a node's first is found by bisection. */
function tokensIn(node: Node, tokens: readonly Token[]): Token[] {
  let [first, end] = [0, tokens.length];
  while (first < end) {
    const middle = (first + end) >> 1;
    if ((tokens[middle] as Token).start < node.start) first = middle + 1;
    else end = middle;
  }
  while (end < tokens.length && (tokens[end] as Token).end <= node.end) end++;
  return tokens.slice(first, end);
}

function isProperty(node: AnyNode, name: string): node is Property {
  if (node.type !== "Property") return false;
  return (node.key.type === "Literal" ? node.key.value : node.key.type === "Identifier" && node.key.name) === name;
}

function declarationsOf(node: AnyNode): Node[] {
  if (node.type === "VariableDeclaration") return node.declarations.map(({ id }) => id);
  if (node.type === "ImportDeclaration") return node.specifiers.map(({ local }) => local);
  return (node.type === "FunctionDeclaration" || node.type === "ClassDeclaration") && node.id ? [node.id] : [];
}

/** The statements that declare these names or may change their values, and so on for the names in those. */
function reachedFrom(roots: readonly string[], statements: readonly Statement[]): Node[] {
  const declared = new Set(statements.flatMap(({ declares }) => declares));
  const names = new Set(roots.filter((name) => declared.has(name)));
  const reached = new Set<Statement>();
  // The loop also visits the names that it adds.
  for (const name of names) {
    for (const statement of statements) {
      const { declares, mentions } = statement;
      if (reached.has(statement) || !(declares.length > 0 ? declares : mentions).includes(name)) continue;
      reached.add(statement);
      for (const other of mentions) if (declared.has(other)) names.add(other);
    }
  }
  return statements.filter((statement) => reached.has(statement)).map(({ node }) => node);
}
