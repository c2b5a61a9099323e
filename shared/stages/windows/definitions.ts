import { UsageError } from "../../base/errors.ts";
import { type Aggregation, idOf, type WindowPlan } from "./plan.ts";

/** What `KeySet.definitions` calls the part of a query that decides which rows there are. */
export const ROW_FILTER = "WHERE";
/** What it calls the job's `transform`, on which every column depends. */
export const TRANSFORM = "TRANSFORM";
/** The digest of a transform that a program gave as a function, with no file to read. It matches any transform. */
export const UNKNOWN_CODE = "?";

/** The digests of the SQL or the transform that an aggregation's values depend on, by column. */
export type Definition = Readonly<Record<string, string>>;

export function definitionOf({ set, spec }: WindowPlan, { column, bucket, where }: Aggregation): Definition {
  const reads = set.conditions?.find(({ name }) => name === where?.text)?.reads ?? [];
  const columns = [column, bucket ?? column, spec.timeColumn, ...(spec.keys ?? []), ...reads];
  const names = [ROW_FILTER, TRANSFORM, ...columns.map((name) => name.toLowerCase())];
  return Object.fromEntries(Object.entries(set.definitions ?? {}).filter(([name]) => names.includes(name)));
}

/** A definition whose transform is unknown is taken to have the last one that was stored. */
export function withKnownCode(definition: Definition, last: Definition | undefined): Definition {
  const known = definition[TRANSFORM] === UNKNOWN_CODE && last?.[TRANSFORM];
  return known ? { ...definition, [TRANSFORM]: known } : definition;
}

/** What an error calls a changed definition. */
export function subjectOf(column: string): string {
  if (column === TRANSFORM) return "the job's transform";
  return `the SQL behind ${column === ROW_FILTER ? "the query's filter (WHERE)" : `the column "${column}"`}`;
}

/** A column whose SQL is not what the stored tiles were counted with. */
export interface Redefinition {
  readonly column: string;
  /** Names the new SQL in `windows.redefine`, so that a decision never covers a later change. */
  readonly token: string;
  readonly decision: "keep" | "reset" | undefined;
}

export function redefinitions(
  before: Definition,
  after: Definition,
  decisions: Readonly<Record<string, "keep" | "reset">> = {},
): Redefinition[] {
  const digestOf = (definition: Definition, name: string) => (Object.hasOwn(definition, name) ? definition[name] : "");
  return [...new Set([...Object.keys(before), ...Object.keys(after)])]
    .filter((column) => digestOf(before, column) !== digestOf(after, column))
    .filter((column) => !(digestOf(before, column) === UNKNOWN_CODE && digestOf(after, column)))
    .map((column) => {
      const token = `${column}@${idOf(`${digestOf(after, column)}`).slice(0, 6)}`;
      return { column, token, decision: decisions[token] };
    });
}

/** Throws a UsageError unless the job says what to do about each change. */
export function requireDecisions(changes: readonly Redefinition[]): void {
  const undecided = [...new Map(changes.filter(({ decision }) => !decision).map((one) => [one.token, one])).values()];
  if (undecided.length === 0) return;
  const subjects = undecided.map(({ column }) => subjectOf(column)).join(" and ");
  const entries = undecided.map(({ token }) => `"${token}": "reset"`).join(", ");
  throw new UsageError(
    "window-redefined",
    `There is a change in ${subjects}, so stored windows would mix old values with new. ` +
      `Add redefine: { ${entries} } to the job's windows to start those aggregations afresh, or write "keep" in ` +
      `place of "reset" to keep their tiles.`,
  );
}

/** What a deploy records of one aggregation, so that the next deploy can refuse a change with no access to the table. */
export interface DeclaredDefinition {
  /** Names the key set and the aggregation. */
  readonly id: string;
  readonly sql: Definition;
  readonly redefine?: Readonly<Record<string, "keep" | "reset">> | undefined;
}

export function declaredDefinitions(plans: readonly WindowPlan[]): DeclaredDefinition[] {
  return plans.flatMap((plan) => {
    const { keys = [], tiled, redefine } = plan.spec;
    return plan.aggregations.map((aggregation) => ({
      id: idOf(JSON.stringify([keys.toSorted(), tiled, aggregation.meaning])),
      sql: definitionOf(plan, aggregation),
      redefine,
    }));
  });
}

/** Throws a UsageError if the SQL of an aggregation that both deploys have has changed with no decision. */
export function checkDeclaredChanges(
  before: readonly DeclaredDefinition[],
  after: readonly DeclaredDefinition[],
): void {
  requireDecisions(
    after.flatMap(({ id, sql, redefine }) => {
      const old = before.find((one) => one.id === id);
      return old ? redefinitions(old.sql, sql, redefine) : [];
    }),
  );
}
