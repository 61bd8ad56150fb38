import { Type, type SchemaOptions, type TProperties, type TSchema } from '@sinclair/typebox';

export const Nullable = <T extends TSchema>(schema: T, options?: SchemaOptions) =>
  Type.Union([schema, Type.Null()], options);

/** An object with exactly these fields. */
export const Exact = <T extends TProperties>(properties: T, options?: SchemaOptions) =>
  Type.Object(properties, { ...options, additionalProperties: false });

export const Count = (description?: string) =>
  Type.Integer({ minimum: 0, ...(description === undefined ? {} : { description }) });

export const MonotonicNs = Type.Integer({ minimum: 0, description: 'CLOCK_MONOTONIC, in nanoseconds' });

export const IsoTime = Type.String({
  pattern: '^\\d{4}-\\d\\d-\\d\\dT\\d\\d:\\d\\d:\\d\\d(\\.\\d+)?Z$',
  description: 'ISO 8601, in UTC',
});

/** Producer ids and the names of hosted code. They become file names, so they hold no slash and no space. */
export const NAME_PATTERN = '^[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}$';
export const NAME_RULE = '1 to 100 letters, digits, "_", "." or "-", not starting with "." or "-"';
export const Name = (description?: string) =>
  Type.String({
    pattern: NAME_PATTERN,
    expected: NAME_RULE,
    ...(description === undefined ? {} : { description }),
  });

const nameExpression = new RegExp(NAME_PATTERN);

/**
 * Checks whether a value can be a producer id: 1 to 100 letters, digits, `_`, `.` or `-`, not starting with
 * `.` or `-`. Every such name can be a record kind's name too.
 */
export function isName(value: unknown): value is string {
  return typeof value === 'string' && nameExpression.test(value);
}

/** A kind is never a file name, so it may be spelt as a ROS topic is. */
const KIND_NAME_PATTERN = '^[A-Za-z0-9_/][A-Za-z0-9_./-]{0,99}$';
export const KIND_NAME_RULE = '1 to 100 letters, digits, "_", ".", "/" or "-", not starting with "." or "-"';
export const KindName = Type.Union([Name(), Type.String({ pattern: KIND_NAME_PATTERN })], {
  expected: KIND_NAME_RULE,
});

const kindNameExpression = new RegExp(KIND_NAME_PATTERN);

/**
 * Checks whether a value can be a record kind's name. The rule is that of {@link isName}, but `/` is allowed
 * too, as in a ROS topic.
 */
export function isKindName(value: unknown): value is string {
  return typeof value === 'string' && kindNameExpression.test(value);
}
