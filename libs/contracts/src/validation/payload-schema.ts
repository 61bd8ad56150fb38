import { isTypedArray } from 'node:util/types';
import { Kind, OptionalKind, Type, TypeRegistry, type TSchema } from '@sinclair/typebox';
import { CompanionError } from '../errors.js';
import { describeSchema } from './describe.js';
import { compileValidator, type Validator } from './validator.js';

const NON_FINITE = 'FlightCompanion:NonFinite';
const TYPED_ARRAY = 'FlightCompanion:TypedArray';
const MAX_DEPTH = 32;
const JSON_KINDS: Record<string, string> = {
  number: 'Number',
  integer: 'Integer',
  string: 'String',
  boolean: 'Boolean',
  null: 'Null',
  array: 'Array',
  object: 'Object',
  bigint: 'BigInt',
  Uint8Array: 'Uint8Array',
};
const SUBSCHEMA = ['items', 'additionalProperties', 'unevaluatedProperties', 'contains', 'not'];
const SUBSCHEMA_LISTS = ['anyOf', 'allOf', 'items'];
const SUBSCHEMA_MAPS = ['properties', 'patternProperties', '$defs'];

type Keywords = Record<string | symbol, unknown>;

const isKeywords = (value: unknown): value is Keywords =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/**
 * The schema that payloads are checked against. It differs from the declared one in four ways: every number
 * also takes NaN and the infinities, an array of numbers also takes a typed array, `format` is only an
 * annotation, and plain JSON Schema (as `Type.Unsafe` makes) is understood. Throws when it cannot be recorded.
 */
export function payloadSchema(schema: TSchema): TSchema {
  TypeRegistry.Set(NON_FINITE, (_, value) => typeof value === 'number' && !Number.isFinite(value));
  TypeRegistry.Set<{ asArray: Validator<unknown> }>(
    TYPED_ARRAY,
    ({ asArray }, value) => isTypedArray(value) && asArray.is(Array.from<number | bigint>(value)),
  );
  return widen({ ...schema }, 'the payload', 0);
}

function widen(declared: Keywords, where: string, depth: number): TSchema {
  if (depth > MAX_DEPTH) throw refusal(`${where} is nested more than ${MAX_DEPTH} deep. Flatten it.`);
  const node = widenChildren(withKind(declared, where), where, depth);
  delete node.format;
  // The walk above keeps TypeBox's symbols, so the copy is still a schema.
  const schema = node as unknown as TSchema;
  const extra = isNumber(node)
    ? { [Kind]: NON_FINITE }
    : node.type === 'array' && [node.items].flat().every(takesNumbers)
      ? { [Kind]: TYPED_ARRAY, asArray: compileValidator(schema) }
      : undefined;
  if (!extra) return schema;
  const widened = Type.Union([schema, Type.Unsafe(extra)], { expected: describeSchema(schema) });
  return OptionalKind in node ? Type.Optional(widened) : widened;
}

const isNumber = (node: Keywords) => node[Kind] === 'Number' || node[Kind] === 'Integer';

const takesNumbers = (node: unknown): boolean =>
  isKeywords(node) &&
  (isNumber(node) ||
    node[Kind] === 'BigInt' ||
    typeof node.const === 'number' ||
    (Array.isArray(node.anyOf) && node.anyOf.some(takesNumbers)));

function withKind(node: Keywords, where: string): Keywords {
  const { type } = node;
  if (typeof type === 'string' && !(type in JSON_KINDS)) {
    throw refusal(
      `${where} is of type ${type}, which JSON cannot hold. Declare a string or numbers instead.`,
    );
  }
  if (Array.isArray(node.enum)) {
    return { [Kind]: 'Union', anyOf: node.enum.map((value: unknown) => literal(value, where)) };
  }
  if (node[Kind] !== undefined && node[Kind] !== 'Unsafe') return node;
  if ('const' in node) return literal(node.const, where);
  if (Array.isArray(type))
    return { [Kind]: 'Union', anyOf: type.map((one: unknown) => ({ ...node, type: one })) };
  if (Array.isArray(node.anyOf)) return { ...node, [Kind]: 'Union' };
  if (typeof type === 'string' && !Array.isArray(node.items)) {
    return { properties: {}, items: {}, ...node, [Kind]: JSON_KINDS[type] };
  }
  if (['type', 'oneOf', 'allOf', 'not', '$ref'].some((keyword) => keyword in node)) {
    throw refusal(`${where} uses JSON Schema that cannot be checked. Build it with TypeBox's own types.`);
  }
  return { [Kind]: 'Unknown' };
}

function literal(value: unknown, where: string): Keywords {
  if (value === null) return { ...Type.Null() };
  if (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean') {
    return { ...Type.Literal(value) };
  }
  throw refusal(`${where} has a constant that is not a string, number, boolean or null. Declare its fields.`);
}

function widenChildren(node: Keywords, where: string, depth: number): Keywords {
  const copy = { ...node };
  const child = (value: unknown, name = where) => (isKeywords(value) ? widen(value, name, depth + 1) : value);
  for (const keyword of SUBSCHEMA) if (keyword in node) copy[keyword] = child(node[keyword]);
  for (const keyword of SUBSCHEMA_LISTS) {
    const list = node[keyword];
    if (Array.isArray(list)) copy[keyword] = list.map((each) => child(each));
  }
  for (const keyword of SUBSCHEMA_MAPS) {
    const map = node[keyword];
    if (!isKeywords(map)) continue;
    copy[keyword] = Object.fromEntries(Object.entries(map).map(([key, each]) => [key, child(each, key)]));
  }
  return copy;
}

const refusal = (message: string) => new CompanionError('invalid_record_kind', message);
