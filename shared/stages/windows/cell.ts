export type Scalar = boolean | number | bigint | string;

/** A column's value, or an intermediate result (IR). It is plain data, and nothing changes it once it is made. */
export type Cell = null | Scalar | Uint8Array | readonly Cell[] | CellMap;

export interface CellMap {
  readonly [key: string]: Cell;
}

/** A finished value. A map is a plain object, and an integer is a bigint only where a number cannot hold it. */
export type WindowValue = null | Scalar | readonly WindowValue[] | { readonly [bucket: string]: WindowValue };

export function isScalar(cell: Cell): cell is Scalar {
  return typeof cell !== "object";
}

export function isCellMap(cell: Cell | undefined): cell is CellMap {
  return typeof cell === "object" && cell !== null && !Array.isArray(cell) && !(cell instanceof Uint8Array);
}

export function mapValues<From, To>(map: Readonly<Record<string, From>>, change: (value: From) => To) {
  return Object.fromEntries(Object.entries(map).map(([key, value]) => [key, change(value)]));
}

export function narrowed(integer: bigint): number | bigint {
  return Number.isSafeInteger(Number(integer)) ? Number(integer) : integer;
}

/** A row's value as a cell: a time as epoch milliseconds, bytes as base64. Undefined if it holds ill-formed text. */
export function cellOf(value: unknown): Cell | undefined {
  if (value === null || value === undefined) return null;
  if (typeof value === "number" || typeof value === "boolean") return value;
  if (typeof value === "string") return value.isWellFormed() ? value : undefined;
  if (typeof value === "bigint") return narrowed(value);
  if (typeof value !== "object") return undefined;
  if (value instanceof Date) return value.getTime();
  if (value instanceof Uint8Array) return Buffer.from(value).toString("base64");
  if (Array.isArray(value) || ArrayBuffer.isView(value)) {
    const cells = Array.from(value as ArrayLike<unknown>, cellOf);
    return cells.includes(undefined) ? undefined : (cells as Cell[]);
  }
  const entries = Object.entries(value).map(([key, field]) => [key, cellOf(field)] as const);
  const valid = entries.every(([key, cell]) => cell !== undefined && key.isWellFormed());
  return valid ? (Object.fromEntries(entries) as CellMap) : undefined;
}

/** A total order: booleans, numbers, NaN, then text. */
export function compare(a: Scalar, b: Scalar): number {
  return rank(a) - rank(b) || (a < b ? -1 : a > b ? 1 : 0);
}

function rank(value: Scalar): number {
  if (typeof value === "boolean") return 0;
  return typeof value === "string" ? 3 : Number.isNaN(value) ? 2 : 1;
}

export function finite<T>(value: T): T | null {
  return typeof value === "number" && !Number.isFinite(value) ? null : value;
}

/** JSON in which a 64-bit integer keeps every digit. */
export function toJson(value: WindowValue): string {
  if (typeof value === "bigint") return String(value);
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(toJson).join()}]`;
  return `{${Object.entries(value).map(([name, field]) => `${JSON.stringify(name)}:${toJson(field)}`)}}`;
}

/** About the bytes that a cell takes when it is stored. */
export function sizeOfCell(cell: Cell): number {
  if (typeof cell === "string") return Buffer.byteLength(cell) + 4;
  if (typeof cell !== "object" || cell === null) return 9;
  if (!Array.isArray(cell)) return isCellMap(cell) ? sizeOfCell(Object.entries(cell)) : cell.length + 4;
  let size = 1;
  for (let index = 0; index < cell.length; index++)
    size += typeof cell[index] === "number" ? 9 : sizeOfCell(cell[index]);
  return size;
}
