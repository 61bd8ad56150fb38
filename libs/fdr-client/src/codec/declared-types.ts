import { isObject } from './layout.js';

type Keywords = Record<string, unknown>;

/** The types that a schema allows at one place in a payload. They tell whether a `Uint8Array` is bytes or numbers. */
export function declaredTypesAt(
  schema: unknown,
  payload: unknown,
  path: readonly (string | number)[],
): Set<unknown> {
  const named = new Map<unknown, unknown>();
  const alternativesOf = (node: unknown): Keywords[] => {
    if (!isObject(node)) return [];
    for (const each of [node, ...Object.values(isObject(node.$defs) ? node.$defs : {})])
      if (isObject(each) && '$id' in each) named.set(each.$id, each);
    const parts = '$ref' in node ? [named.get(node.$ref)] : (node.anyOf ?? node.allOf);
    return Array.isArray(parts) ? parts.flatMap(alternativesOf) : [node];
  };
  let nodes = alternativesOf(schema);
  let value = payload;
  for (const step of path) {
    // The path was made by walking this payload.
    const parent = value as Keywords;
    nodes = nodes.flatMap((node) =>
      hasOtherTag(node, parent) ? [] : childrenOf(node, step).flatMap(alternativesOf),
    );
    value = parent[step];
  }
  return new Set(nodes.flatMap(({ type }) => type));
}

/** A variant of a union whose constant field says that it is not the one meant. */
const hasOtherTag = ({ properties }: Keywords, value: Keywords) =>
  isObject(properties) &&
  Object.entries(properties).some(
    ([name, field]) => isObject(field) && 'const' in field && (value[name] ?? field.const) !== field.const,
  );

function childrenOf(node: Keywords, step: string | number): unknown[] {
  if (typeof step === 'number') return [Array.isArray(node.items) ? node.items[step] : node.items];
  if (isObject(node.properties) && Object.hasOwn(node.properties, step)) return [node.properties[step]];
  return [
    ...Object.values(isObject(node.patternProperties) ? node.patternProperties : {}),
    node.additionalProperties,
  ];
}
