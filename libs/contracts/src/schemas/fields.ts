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

/** Kinds and producer ids. They become file names and topics, so they hold no slash and no space. */
export const NAME_PATTERN = '^[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}$';
export const NAME_RULE = '1 to 100 letters, digits, "_", "." or "-", not starting with "." or "-"';
export const Name = (description?: string) =>
  Type.String({
    pattern: NAME_PATTERN,
    expected: NAME_RULE,
    ...(description === undefined ? {} : { description }),
  });

const nameExpression = new RegExp(NAME_PATTERN);

/** Whether a value can be a record kind's name or a producer id. */
export function isName(value: unknown): value is string {
  return typeof value === 'string' && nameExpression.test(value);
}
