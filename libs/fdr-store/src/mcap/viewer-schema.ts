type Keywords = Record<string, unknown>;

interface ViewerSchema {
  type: 'object' | 'array' | 'number' | 'integer' | 'string' | 'boolean';
  properties?: Record<string, ViewerSchema>;
  items?: ViewerSchema;
  contentEncoding?: 'base64';
  description?: string;
}

const MAX_DEPTH = 64;
/** A row of a matrix has its items declared one by one up to this many. */
const MAX_ROW_ITEMS = 16;
const SCALARS = ['number', 'integer', 'string', 'boolean'] as const;

const isKeywords = (value: unknown): value is Keywords =>
  typeof value === 'object' && value !== null && !Array.isArray(value);
const listOf = (value: unknown): unknown[] | undefined => (Array.isArray(value) ? value : undefined);

/**
 * A schema that Lichtblick accepts. It drops a whole topic for one union, tuple, reference or array of
 * arrays, so each is narrowed to a plain type or left undeclared. The messages keep every field.
 */
export function viewerSchema(exact: unknown): object {
  const narrowed = narrow(exact, 0);
  return narrowed?.type === 'object' ? narrowed : { type: 'object', properties: {} };
}

function narrow(node: unknown, depth: number): ViewerSchema | undefined {
  if (!isKeywords(node) || depth > MAX_DEPTH) return undefined;
  const shape = narrowShape(node, depth);
  return shape && typeof node.description === 'string' ? { ...shape, description: node.description } : shape;
}

function narrowShape(node: Keywords, depth: number): ViewerSchema | undefined {
  const variants = variantsOf(node);
  if (variants)
    return merge(variants.filter((variant) => !isNull(variant)).map((variant) => narrow(variant, depth + 1)));
  if (node.type === 'object') {
    const declared = isKeywords(node.properties) ? Object.entries(node.properties) : [];
    const narrowed = declared.map(([name, property]) => [name, narrow(property, depth + 1)] as const);
    return {
      type: 'object',
      properties: Object.fromEntries(narrowed.flatMap(([name, shape]) => (shape ? [[name, shape]] : []))),
    };
  }
  if (node.type === 'array') {
    const declared = listOf(node.items) ?? [node.items];
    const items = merge(declared.map((item) => narrow(item, depth + 1)));
    const hasNulls = declared.some((item) => isKeywords(item) && variantsOf(item)?.some(isNull));
    const item = items?.type === 'array' ? asRow(items, declared) : items;
    // Lichtblick walks into each item of an array of objects, and a null there would throw.
    if (!item || (item.type === 'object' && hasNulls)) return undefined;
    // It also throws at base64 as an item, which therefore stays text.
    return { type: 'array', items: item.type === 'string' ? { type: 'string' } : item };
  }
  if (node.type === 'string' && node.contentEncoding === 'base64')
    return { type: 'string', contentEncoding: 'base64' };
  const type = SCALARS.find((scalar) => scalar === (node.type ?? typeof node.const));
  return type ? { type } : undefined;
}

/** An array inside an array, as an object whose fields are its indexes: a viewer reaches `m[2][0]` as `m[2].0`. */
function asRow({ items }: ViewerSchema, declared: unknown[]): ViewerSchema | undefined {
  const lengths = declared.map((row) =>
    isKeywords(row) ? (listOf(row.items)?.length ?? row.maxItems) : undefined,
  );
  const most = lengths.reduce<number>((a, b) => Math.max(a, typeof b === 'number' ? b : Infinity), 0);
  const indexes = Array.from({ length: Math.min(MAX_ROW_ITEMS, most) }, (_, index) => String(index));
  // Rows of rows would multiply, so only the first of them is spelt out.
  const named = items?.type === 'object' ? indexes.slice(0, 1) : indexes;
  return items && { type: 'object', properties: Object.fromEntries(named.map((index) => [index, items])) };
}

function variantsOf(node: Keywords): unknown[] | undefined {
  return (
    listOf(node.anyOf ?? node.oneOf ?? node.allOf) ??
    listOf(node.enum)?.map((value) => ({ const: value })) ??
    listOf(node.type)?.map((type) => ({ ...node, type }))
  );
}

const isNull = (node: unknown) => isKeywords(node) && (node.type === 'null' || node.const === null);

/** One shape that covers all of these, if there is one. Objects pool their fields. */
function merge(shapes: (ViewerSchema | undefined)[]): ViewerSchema | undefined {
  const [first] = shapes;
  if (!first || shapes.length === 1) return first;
  if (shapes.every((shape) => shape?.type === 'number' || shape?.type === 'integer'))
    return { type: 'number' };
  if (shapes.some((shape) => shape?.type !== first.type)) return undefined;
  if (first.type === 'array') {
    const items = merge(shapes.map((shape) => shape?.items));
    return items && { type: 'array', items };
  }
  if (shapes.every((shape) => shape?.contentEncoding)) return first;
  if (first.type !== 'object') return { type: first.type };
  const pooled = new Map<string, ViewerSchema[]>();
  for (const [name, shape] of shapes.flatMap((each) => Object.entries(each?.properties ?? {}))) {
    pooled.set(name, [...(pooled.get(name) ?? []), shape]);
  }
  const fields = [...pooled].map(([name, candidates]) => [name, merge(candidates)] as const);
  return {
    type: 'object',
    properties: Object.fromEntries(fields.flatMap(([name, shape]) => (shape ? [[name, shape]] : []))),
  };
}
