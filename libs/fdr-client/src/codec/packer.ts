import { isTypedArray, isUint8Array } from 'node:util/types';
import { isObject, isScalar, MAX_ENUM_VALUES, type Layout, type LayoutField, type Scalar } from './layout.js';
import type { PackTarget } from './pack-target.js';
import { scratch } from './scratch.js';
import { elementTypeOf } from './typed-arrays.js';

export interface Packer {
  readonly layout: Layout;
  /**
   * Validates and packs from `start`, a multiple of 8, and returns where the payload ends. Returns -1 for a payload
   * that needs the general path, or that comes within `spareBytes` of `end`. It never writes at or past `end`.
   */
  readonly pack: (payload: unknown, target: PackTarget, start: number, end: number) => number;
  readonly spareBytes: number;
  /**
   * The same code again, as a function that shares no call site with another kind. It returns what `finish` does, or -1.
   * A payload that outgrows the place goes on in the scratch, so that no getter runs twice. Its end there is returned.
   */
  readonly boundTo: (place: Place) => (payload: unknown, passedOn: unknown) => number;
}

/** Where payloads are packed, one after another. */
export interface Place {
  readonly target: PackTarget;
  /** -1 if there is no room. */
  start(): number;
  end(): number;
  finish(payloadEnd: number, passedOn: unknown): number;
  /** Copies what has been packed so far, and returns where that ends in the scratch. */
  moveToScratch(at: number): number;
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
const BYTES_OF = { Uint8: 1, Uint16: 2, Uint32: 4, Float64: 8, BigUint64: 8 };

/** What the compiled code can name. */
const SCOPE = { elementTypeOf, isTypedArray, isUint8Array, scratch };

const OPEN_PLACE =
  'let at = place.start(); if (at < 0) return -1; let target = place.target; const end = place.end();';
const FINISH_PLACE = 'target === place.target ? place.finish(at, passedOn) : at';
const MOVE_TO_SCRATCH = `if (place === undefined || target === scratch) return -1;
at = place.moveToScratch(at); target = scratch; view = scratch.view; limit = scratch.bytes.length - spareBytes;`;

class NotPackable extends Error {}

/** V8 shares the code of equal sources, and then takes nothing in their scope as a constant. */
let compiledCount = 0;

/** Compiles a schema into one function. Returns undefined for a schema that needs the general path. */
export function compilePacker(schema: unknown): Packer | undefined {
  const source = new PackerSource();
  try {
    const layout = source.value(schema, 'payload');
    const { lines, spareBytes, patterns } = source;
    const compile = (parameters: string, opening: string, result: string, place?: Place): unknown => {
      const scope = { ...SCOPE, patterns, place };
      const body = `const { ${Object.keys(scope).join(', ')} } = scope;
return function pack${compiledCount}(payload, ${parameters}) {
${opening}
const spareBytes = ${spareBytes};
let view = target.view, limit = end - spareBytes, next = 0;
if (at > limit) return -1;
${lines.join('\n')}
return ${result};
}`;
      compiledCount++;
      // Only this process's own schemas get here, and their names and values enter as JSON literals.
      // eslint-disable-next-line @typescript-eslint/no-implied-eval
      return (new Function('scope', body) as (parts: object) => unknown)(scope);
    };
    return {
      layout,
      spareBytes,
      pack: compile('target, at, end', '', 'at') as Packer['pack'],
      boundTo: (place) =>
        compile('passedOn', OPEN_PLACE, FINISH_PLACE, place) as ReturnType<Packer['boundTo']>,
    };
  } catch (error) {
    // EvalError: the process runs with code generation switched off.
    if (error instanceof NotPackable || error instanceof EvalError) return undefined;
    throw error;
  }
}

/**
 * Each method appends the statements that check and pack one variable, and returns its layout.
 * Only a value of variable size, or a turn of a loop, compares `at` with `limit`. All others fit in the spare bytes.
 */
class PackerSource {
  spareBytes = 0;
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
        this.#require(`(${v} === true || ${v} === false)`);
        this.#put('Uint8', `${v} === true ? 1 : 0`);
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

  #requireRoom(fits: string): void {
    this.lines.push(`if (!(${fits})) {`, MOVE_TO_SCRATCH);
    this.#require(fits);
    this.lines.push('}');
  }

  #put(type: keyof typeof BYTES_OF, value: string): void {
    this.spareBytes += BYTES_OF[type];
    this.lines.push(`view.set${type}(at, ${value}, true); at += ${BYTES_OF[type]};`);
  }

  #putVariable(method: keyof PackTarget, ...values: string[]): void {
    this.#requireRoom(`(next = target.${method}(${values.join(', ')}, at, limit)) >= 0`);
    this.lines.push('at = next;');
  }

  /** A flag, and what `present` packs unless `isAbsent` holds. */
  #flagged(isAbsent: string, present: () => Layout, whenAbsent = ''): Layout {
    this.#put('Uint8', `${isAbsent} ? 0 : 1`);
    this.lines.push(`if (${isAbsent}) { ${whenAbsent} } else {`);
    const layout = present();
    this.lines.push('}');
    return layout;
  }

  #declare(expression: string): string {
    const name = `v${this.#names}`;
    this.#names++;
    this.lines.push(`let ${name} = ${expression};`);
    return name;
  }

  #number(schema: Keywords, v: string): Layout {
    this.#require(`typeof ${v} === 'number'`);
    this.#checkNumber(schema, v);
    this.#put('Float64', v);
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
    this.#put('Uint8', `${v} < 0n ? 1 : 0`);
    this.#put('BigUint64', `${v} < 0n ? -${v} : ${v}`);
    return { t: 'bigint' };
  }

  #bytes(schema: Keywords, v: string): Layout {
    this.#require(`isUint8Array(${v})`, ...bounds(schema, BYTE_BOUNDS, `${v}.length`));
    this.#putVariable('blob', v);
    return { t: 'bytes' };
  }

  #numbers(schema: Keywords, item: Keywords, v: string): Layout {
    const type = this.#declare(`Array.isArray(${v}) ? null : elementTypeOf(${v})`);
    this.#require(`${type} !== undefined`);
    const length = this.#length(schema, v);
    this.lines.push(`if (${type} === null) {`);
    this.#put('Uint32', `${length} * 16`);
    this.#requireRoom(`(at = (at + 7) & ~7) + ${length} * 8 <= limit`);
    this.#forEach(v, length, (each) => this.#number(item, each));
    this.lines.push('} else {');
    this.#putVariable('typedArray', v, type);
    // The items are looked at only if the type can hold one that the schema refuses.
    const ends = [...numberChecks(item, `${type}.least`), ...numberChecks(item, `${type}.greatest`)];
    this.lines.push(`if (!(${['true', ...ends].join(' && ')})) {`);
    this.#forEach(v, length, (each) => this.#checkNumber(item, each));
    this.lines.push('} }');
    return { t: 'numbers' };
  }

  #string(schema: Keywords, v: string): Layout {
    this.#require(`typeof ${v} === 'string'`, ...bounds(schema, STRING_BOUNDS, `${v}.length`));
    // Before the pattern, which would read all of a text that is far too long.
    this.#putVariable('string', v);
    if (typeof schema.pattern === 'string') {
      this.#require(`patterns[${this.patterns.push(new RegExp(schema.pattern)) - 1}].test(${v})`);
    }
    return { t: 'string' };
  }

  #enum(values: Scalar[], v: string): Layout {
    if (values.length === 0 || values.length > MAX_ENUM_VALUES) throw new NotPackable();
    const found = this.#declare('0');
    const cases = values.map((value, index) => `case ${JSON.stringify(value)}: ${found} = ${index}; break;`);
    this.lines.push(`switch (${v}) {`, ...cases, 'default: return -1; }');
    this.#put('Uint16', found);
    return { t: 'enum', values };
  }

  #nullable(variants: unknown[], v: string): Layout {
    const others = variants.filter((variant) => !(isObject(variant) && variant.type === 'null'));
    if (others.length !== 1 || variants.length === 1) throw new NotPackable();
    return { t: 'nullable', of: this.#flagged(`${v} === null`, () => this.value(others[0], v)) };
  }

  #array(schema: Keywords, v: string): Layout {
    this.#requireList([schema.items], v);
    const length = this.#length(schema, v);
    this.#put('Uint32', length);
    const of = this.#forEach(v, length, (each) => {
      const layout = this.value(schema.items, each);
      this.#requireRoom('at <= limit');
      return layout;
    });
    return { t: 'array', of };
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
      const present = () => this.value(property, field);
      const of = optional ? this.#flagged(`${field} === undefined`, present, `${unseen}--;`) : present();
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
