import type { Static, TObject } from '@sinclair/typebox';
import { compileValidator, type Validator } from './validator.js';

const validators = new WeakMap<TObject, Validator<unknown>>();

/**
 * Returns a copy of `given` with the schema's defaults filled in, after checking it against the schema.
 *
 * @param subject - What the error's message calls the config, such as `The camera config`.
 * @throws A {@link ValidationError} with the code `invalid_config`.
 */
export function resolveConfig<S extends TObject>(schema: S, given: unknown, subject: string): Static<S> {
  const validator = validators.get(schema) ?? compileValidator(schema);
  validators.set(schema, validator);
  // The validator was compiled from this very schema.
  return validator.parse(withDefaults(schema, given ?? {}), subject, 'invalid_config') as Static<S>;
}

interface Shape {
  readonly default?: unknown;
  readonly properties?: Record<string, Shape>;
  readonly required?: readonly string[];
  readonly items?: Shape;
}

function withDefaults(shape: Shape, given: unknown): unknown {
  const { items, properties, required } = shape;
  if (Array.isArray(given)) return items ? given.map((item) => withDefaults(items, item)) : given;
  if (!properties || typeof given !== 'object' || given === null || given instanceof Date) return given;
  const filled = new Map<string, unknown>();
  const supplied = new Map(Object.entries(given).filter(([, value]) => value !== undefined));
  for (const [key, property] of Object.entries(properties)) {
    const fallback = property.properties && required?.includes(key) ? {} : structuredClone(property.default);
    const value: unknown = supplied.has(key) ? supplied.get(key) : fallback;
    if (value !== undefined) filled.set(key, withDefaults(property, value));
  }
  return Object.fromEntries([...supplied, ...filled]);
}
