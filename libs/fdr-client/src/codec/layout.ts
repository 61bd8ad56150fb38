export type Scalar = string | number | boolean | null;

/** How a payload is packed. A ring stores it beside the schema, so the recorder needs nothing else. */
export type Layout =
  | { readonly t: 'number' | 'boolean' | 'string' | 'bigint' | 'bytes' | 'numbers' }
  | { readonly t: 'enum'; readonly values: readonly Scalar[] }
  | { readonly t: 'nullable' | 'array'; readonly of: Layout }
  | { readonly t: 'tuple'; readonly items: readonly Layout[] }
  | { readonly t: 'object'; readonly fields: readonly LayoutField[] };

export interface LayoutField {
  readonly name: string;
  readonly optional: boolean;
  readonly of: Layout;
}

export const MAX_ENUM_VALUES = 65_535;
const MAX_DEPTH = 80;

export const isScalar = (value: unknown): value is Scalar =>
  value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);

export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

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
    case 'bytes':
    case 'numbers':
      return true;
    case 'enum':
      return isListOf(node.values, isScalar);
    case 'nullable':
    case 'array':
      return isChild(node.of);
    case 'tuple':
      return isListOf(node.items, isChild);
    case 'object':
      return isListOf(
        node.fields,
        (field) =>
          isObject(field) &&
          typeof field.name === 'string' &&
          typeof field.optional === 'boolean' &&
          isChild(field.of),
      );
    default:
      return false;
  }
}
