type Keywords = Record<string, unknown>;

interface ViewerSchema {
  type: 'object' | 'array' | 'number' | 'integer' | 'string' | 'boolean';
  properties?: Record<string, ViewerSchema>;
  items?: ViewerSchema;
  description?: string;
}

const MAX_DEPTH = 64;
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
    // Lichtblick walks into each item of an array of objects, and a null there would throw.
    const hasNullObjects =
      items?.type === 'object' && declared.some((item) => isKeywords(item) && variantsOf(item)?.some(isNull));
    return items && items.type !== 'array' && !hasNullObjects ? { type: 'array', items } : undefined;
  }
  const type = SCALARS.find((scalar) => scalar === (node.type ?? typeof node.const));
  return type ? { type } : undefined;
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
