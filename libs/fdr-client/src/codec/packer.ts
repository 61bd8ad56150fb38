import { isTypedArray, isUint8Array } from 'node:util/types';
import { RECORD_HEADER_BYTES } from '../ring-format.js';
import { isObject, isScalar, MAX_ENUM_VALUES, type Layout, type LayoutField, type Scalar } from './layout.js';
import { scratchBytes, scratchView } from './scratch.js';
import { elementTypeOf, packTypedArray } from './typed-arrays.js';

export interface Packer {
  readonly layout: Layout;
  /**
   * Validates and packs into the scratch record, and returns the record's length. Returns -1 for a payload
   * that it cannot vouch for, which the general path then judges. Throws RangeError past the scratch's end.
   */
  readonly pack: (payload: unknown) => number;
}

type Keywords = Record<string, unknown>;

const GENERAL_PATH_KEYWORDS = [
  ...['$ref', 'allOf', 'oneOf', 'not', 'multipleOf', 'uniqueItems', 'contains', 'minContains', 'maxContains'],
  ...['patternProperties', 'minProperties', 'maxProperties'],
];
const NUMBER_BOUNDS = { minimum: '>=', maximum: '<=', exclusiveMinimum: '>', exclusiveMaximum: '<' };
const STRING_BOUNDS = { minLength: '>=', maxLength: '<=' };
const ARRAY_BOUNDS = { minItems: '>=', maxItems: '<=' };
const BYTE_BOUNDS = { minByteLength: '>=', maxByteLength: '<=' };
/** Above this, a native copy costs less than a loop. */
const MAX_LOOP_CHARACTERS = 40;
const MAX_UTF8_CHARACTER_BYTES = 4;

/** What the compiled code can name. */
const SCOPE = {
  view: scratchView,
  bytes: scratchBytes,
  packString,
  elementTypeOf,
  packTypedArray,
  isTypedArray,
  isUint8Array,
};

class NotPackable extends Error {}

/** Compiles a schema into one function. Returns undefined for a schema that needs the general path. */
export function compilePacker(schema: unknown): Packer | undefined {
  const source = new PackerSource();
  try {
    const layout = source.value(schema, 'payload');
    const body = `return function pack(payload) {\nlet at = ${RECORD_HEADER_BYTES};\n${source.lines.join('\n')}\nreturn at;\n}`;
    // Only this process's own schemas get here, and their names and values enter as JSON literals.
    // eslint-disable-next-line @typescript-eslint/no-implied-eval
    const build = new Function(...Object.keys(SCOPE), 'patterns', body) as (
      ...parts: unknown[]
    ) => Packer['pack'];
    return { layout, pack: build(...Object.values(SCOPE), source.patterns) };
  } catch (error) {
    // EvalError: the process runs with code generation switched off.
    if (error instanceof NotPackable || error instanceof EvalError) return undefined;
    throw error;
  }
}

/** u32 (length × 2, plus 1 if wide), then one byte for each ASCII character or two for each UTF-16 unit. */
function packString(text: string, start: number): number {
  const length = text.length;
  const at = start + 4;
  if (at + length > scratchBytes.length) throw new RangeError('too long');
  let seen = 0;
  // Only ASCII is as long in UTF-8. Without room for one more character, other text could be cut to that length.
  if (length > MAX_LOOP_CHARACTERS && at + length + MAX_UTF8_CHARACTER_BYTES <= scratchBytes.length) {
    if (scratchBytes.write(text, at) !== length) seen = 0x80;
  } else {
    for (let index = 0; index < length; index++) seen |= scratchBytes[at + index] = text.charCodeAt(index);
  }
  const isWide = seen >= 0x80;
  scratchView.setUint32(start, length * 2 + (isWide ? 1 : 0), true);
  if (!isWide) return at + length;
  for (let index = 0; index < length; index++)
    scratchView.setUint16(at + index * 2, text.charCodeAt(index), true);
  return at + length * 2;
}

/** Each method appends the statements that check and pack one variable, and returns its layout. */
class PackerSource {
  readonly lines: string[] = [];
  readonly patterns: RegExp[] = [];
  #names = 0;

  value(schema: unknown, v: string): Layout {
    if (!isObject(schema) || GENERAL_PATH_KEYWORDS.some((keyword) => keyword in schema))
      throw new NotPackable();
    const constants = constantsOf(schema);
    if (constants) return this.#enum(constants, v);
    const variants = variantsOf(schema);
    if (variants) return this.#nullable(variants, v);
    switch (schema.type) {
      case 'number':
      case 'integer':
        return this.#number(schema, v);
      case 'boolean':
        this.#require(`typeof ${v} === 'boolean'`);
        this.lines.push(`view.setUint8(at++, ${v} ? 1 : 0);`);
        return { t: 'boolean' };
      case 'string':
        return this.#string(schema, v);
      case 'bigint':
        return this.#bigint(schema, v);
      case 'Uint8Array':
        return this.#bytes(schema, v);
      case 'array':
        if (Array.isArray(schema.items)) return this.#tuple(schema.items, v);
        return isPlainNumber(schema.items) ? this.#numbers(schema, schema.items, v) : this.#array(schema, v);
      case 'object':
        return this.#object(schema, v);
      default:
        throw new NotPackable();
    }
  }

  #require(...conditions: string[]): void {
    this.lines.push(`if (!(${conditions.join(' && ')})) return -1;`);
  }

  #declare(expression: string): string {
    const name = `v${this.#names++}`;
    this.lines.push(`let ${name} = ${expression};`);
    return name;
  }

  #number(schema: Keywords, v: string): Layout {
    this.#require(`typeof ${v} === 'number'`);
    this.#checkNumber(schema, v);
    this.lines.push(`view.setFloat64(at, ${v}, true); at += 8;`);
    return { t: 'number' };
  }

  #checkNumber(schema: Keywords, v: string): void {
    const checks = numberChecks(schema, v);
    // x - x is 0 for every finite number. NaN and the infinities pass whatever the bounds say.
    if (checks.length > 0) this.#require(`(${checks.join(' && ')}) || ${v} - ${v} !== 0`);
  }

  /** A sign and 64 bits. The general path takes larger ones. */
  #bigint(schema: Keywords, v: string): Layout {
    this.#require(`typeof ${v} === 'bigint'`, ...bounds(schema, NUMBER_BOUNDS, v));
    this.#require(`${v} > -0x10000000000000000n`, `${v} < 0x10000000000000000n`);
    this.lines.push(
      `view.setUint8(at, ${v} < 0n ? 1 : 0); view.setBigUint64(at + 1, ${v} < 0n ? -${v} : ${v}, true); at += 9;`,
    );
    return { t: 'bigint' };
  }

  #bytes(schema: Keywords, v: string): Layout {
    this.#require(`isUint8Array(${v})`, ...bounds(schema, BYTE_BOUNDS, `${v}.length`));
    this.lines.push(`view.setUint32(at, ${v}.length, true); bytes.set(${v}, at + 4); at += 4 + ${v}.length;`);
    return { t: 'bytes' };
  }

  #numbers(schema: Keywords, item: Keywords, v: string): Layout {
    const type = this.#declare(`Array.isArray(${v}) ? null : elementTypeOf(${v})`);
    this.#require(`${type} !== undefined`);
    const length = this.#length(schema, v);
    this.lines.push(`if (${type} === null) { view.setUint32(at, ${length} * 16, true); at = (at + 11) & ~7;`);
    this.#forEach(v, length, (each) => this.#number(item, each));
    this.lines.push(`} else { at = packTypedArray(${v}, ${type}, at);`);
    // The items are looked at only if the type can hold one that the schema refuses.
    const ends = [...numberChecks(item, `${type}.least`), ...numberChecks(item, `${type}.greatest`)];
    this.lines.push(`if (!(${['true', ...ends].join(' && ')})) {`);
    this.#forEach(v, length, (each) => this.#checkNumber(item, each));
    this.lines.push('} }');
    return { t: 'numbers' };
  }

  #string(schema: Keywords, v: string): Layout {
    this.#require(`typeof ${v} === 'string'`, ...bounds(schema, STRING_BOUNDS, `${v}.length`));
    if (typeof schema.pattern === 'string') {
      this.#require(`patterns[${this.patterns.push(new RegExp(schema.pattern)) - 1}].test(${v})`);
    }
    this.lines.push(`at = packString(${v}, at);`);
    return { t: 'string' };
  }

  #enum(values: Scalar[], v: string): Layout {
    if (values.length === 0 || values.length > MAX_ENUM_VALUES) throw new NotPackable();
    const cases = values.map(
      (value, index) => `case ${JSON.stringify(value)}: view.setUint16(at, ${index}, true); break;`,
    );
    this.lines.push(`switch (${v}) {`, ...cases, 'default: return -1; }', 'at += 2;');
    return { t: 'enum', values };
  }

  #nullable(variants: unknown[], v: string): Layout {
    const others = variants.filter((variant) => !(isObject(variant) && variant.type === 'null'));
    if (others.length !== 1 || variants.length === 1) throw new NotPackable();
    this.lines.push(`if (${v} === null) view.setUint8(at++, 0); else { view.setUint8(at++, 1);`);
    const of = this.value(others[0], v);
    this.lines.push('}');
    return { t: 'nullable', of };
  }

  #array(schema: Keywords, v: string): Layout {
    this.#requireList([schema.items], v);
    const length = this.#length(schema, v);
    this.lines.push(`view.setUint32(at, ${length}, true); at += 4;`);
    return { t: 'array', of: this.#forEach(v, length, (each) => this.value(schema.items, each)) };
  }

  /** Typed arrays of nullable numbers or bigints, and those for a tuple, are packed item by item. */
  #requireList(items: unknown[], v: string): void {
    this.#require(`(Array.isArray(${v})${items.every(takesNumbers) ? ` || isTypedArray(${v})` : ''})`);
  }

  #length(schema: Keywords, v: string): string {
    const length = this.#declare(`${v}.length`);
    this.#require('true', ...bounds(schema, ARRAY_BOUNDS, length));
    return length;
  }

  #forEach<T>(v: string, length: string, body: (item: string) => T): T {
    const index = this.#declare('0');
    this.lines.push(`for (; ${index} < ${length}; ${index}++) {`);
    const result = body(this.#declare(`${v}[${index}]`));
    this.lines.push('}');
    return result;
  }

  #tuple(items: unknown[], v: string): Layout {
    if (items.length === 0) throw new NotPackable();
    this.#requireList(items, v);
    this.#require(`${v}.length === ${items.length}`);
    return {
      t: 'tuple',
      items: items.map((item, index) => this.value(item, this.#declare(`${v}[${index}]`))),
    };
  }

  #object(schema: Keywords, v: string): Layout {
    const properties = isObject(schema.properties) ? Object.entries(schema.properties) : [];
    if (properties.length === 0) throw new NotPackable();
    const required: unknown[] = Array.isArray(schema.required) ? schema.required : [];
    this.#require(`typeof ${v} === 'object'`, `${v} !== null`, `!Array.isArray(${v})`);
    const unseen = this.#declare(String(properties.length));
    const fields = properties.map(([name, property]): LayoutField => {
      const optional = !required.includes(name);
      const field = this.#declare(`${v}[${JSON.stringify(name)}]`);
      if (optional) {
        this.lines.push(
          `if (${field} === undefined) { view.setUint8(at++, 0); ${unseen}--; } else { view.setUint8(at++, 1);`,
        );
      }
      const of = this.value(property, field);
      if (optional) this.lines.push('}');
      return { name, optional, of };
    });
    // An undeclared field has no place in the layout. The general path keeps it, or refuses it if the schema does.
    this.lines.push(`for (const key in ${v}) ${unseen}--;`);
    this.#require(`${unseen} >= 0`);
    return { t: 'object', fields };
  }
}

function bounds(schema: Keywords, operators: Record<string, string>, subject: string): string[] {
  return Object.entries(operators).flatMap(([keyword, operator]) => {
    const limit = schema[keyword];
    if (typeof limit === 'bigint') return [`${subject} ${operator} ${limit}n`];
    return typeof limit === 'number' ? [`${subject} ${operator} ${limit}`] : [];
  });
}

const numberChecks = (schema: Keywords, v: string): string[] => [
  ...bounds(schema, NUMBER_BOUNDS, v),
  ...(schema.type === 'integer' ? [`Math.floor(${v}) === ${v}`] : []),
];

const isPlainNumber = (schema: unknown): schema is Keywords =>
  isObject(schema) &&
  (schema.type === 'number' || schema.type === 'integer') &&
  ![...GENERAL_PATH_KEYWORDS, 'const', 'enum', 'anyOf'].some((keyword) => keyword in schema);

const takesNumbers = (schema: unknown): boolean =>
  isObject(schema) &&
  (variantsOf(schema)?.some(takesNumbers) ?? ['number', 'integer', 'bigint'].includes(String(schema.type)));

function variantsOf(schema: Keywords): unknown[] | undefined {
  if (Array.isArray(schema.anyOf)) return schema.anyOf as unknown[];
  return Array.isArray(schema.type) ? schema.type.map((type: unknown) => ({ ...schema, type })) : undefined;
}

/** Every value of a schema that is a closed set of scalars. */
function constantsOf(schema: unknown): Scalar[] | undefined {
  if (!isObject(schema)) return undefined;
  if (Array.isArray(schema.enum)) return schema.enum.every(isScalar) ? schema.enum : undefined;
  if ('const' in schema) return isScalar(schema.const) ? [schema.const] : undefined;
  if (schema.type === 'null') return [null];
  const sets = variantsOf(schema)?.map(constantsOf);
  return sets?.every((set) => set !== undefined) ? sets.flat() : undefined;
}
