export type Scalar = string | number | boolean | null;

/** Values as C has them. Their order gives their codes in a `tagged` value. */
export const MACHINE_TYPES = [
  'f64',
  'f32',
  'i32',
  'u32',
  'i16',
  'u16',
  'i8',
  'u8',
  'i64',
  'u64',
  'bool',
] as const;
export type MachineType = (typeof MACHINE_TYPES)[number];

/**
 * How a payload is packed. A ring stores it beside the schema, so the recorder needs nothing else.
 * docs/ring-format.md has the grammar. `skip` and `gap` pass over the padding of a struct that was copied whole.
 */
export type Layout =
  | { readonly t: 'number' | 'boolean' | 'string' | 'bigint' | 'numbers' | MachineType }
  | { readonly t: 'bytes' | 'text'; readonly size?: number }
  | { readonly t: 'enum'; readonly values: readonly Scalar[] }
  | { readonly t: 'nullable'; readonly of: Layout }
  | { readonly t: 'array'; readonly of: Layout; readonly count?: number; readonly gap?: number }
  | { readonly t: 'tuple'; readonly items: readonly Layout[] }
  | { readonly t: 'object'; readonly fields: readonly LayoutField[] }
  | { readonly t: 'tagged'; readonly names: readonly string[] };

export interface LayoutField {
  readonly name: string;
  readonly optional: boolean;
  readonly skip?: number;
  readonly of: Layout;
}

export const MAX_ENUM_VALUES = 65_535;
const MAX_DEPTH = 80;

export const isScalar = (value: unknown): value is Scalar =>
  value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);

export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

const isAbsentOrFrom = (least: number, value: unknown) =>
  value === undefined || (typeof value === 'number' && Number.isSafeInteger(value) && value >= least);

/** Checks a layout that came from a ring. Every valid one reads at least a byte, so decoding always ends. */
export function isLayout(node: unknown, depth = 0): node is Layout {
  if (!isObject(node) || depth > MAX_DEPTH) return false;
  const isChild = (child: unknown) => isLayout(child, depth + 1);
  const isListOf = (list: unknown, isItem: (item: unknown) => boolean) =>
    Array.isArray(list) && list.length > 0 && list.every(isItem);
  switch (node.t) {
    case 'number':
    case 'boolean':
    case 'string':
    case 'bigint':
    case 'numbers':
      return true;
    case 'bytes':
    case 'text':
      return isAbsentOrFrom(1, node.size);
    case 'tagged':
      return Array.isArray(node.names) && node.names.every((name) => typeof name === 'string');
    case 'enum':
      return isListOf(node.values, isScalar);
    case 'nullable':
      return isChild(node.of);
    case 'array':
      return isAbsentOrFrom(1, node.count) && isAbsentOrFrom(0, node.gap) && isChild(node.of);
    case 'tuple':
      return isListOf(node.items, isChild);
    case 'object':
      return isListOf(
        node.fields,
        (field) =>
          isObject(field) &&
          typeof field.name === 'string' &&
          typeof field.optional === 'boolean' &&
          isAbsentOrFrom(0, field.skip) &&
          isChild(field.of),
      );
    default:
      return MACHINE_TYPES.some((type) => type === node.t);
  }
}
