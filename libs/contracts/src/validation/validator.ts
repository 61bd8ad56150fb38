import type { Static, TSchema } from '@sinclair/typebox';
import { TypeCompiler, ValueErrorType, type TypeCheck, type ValueError } from '@sinclair/typebox/compiler';
import { CompanionError, type ErrorCode } from '../errors.js';
import { closestName, describeSchema, describeValue } from './describe.js';

/** One way in which a value does not fit its schema. */
export interface Violation {
  /** The path to the field, such as `zones[2].temp_c`. Empty for the value itself. */
  readonly field: string;
  readonly expected: string;
  readonly found: string;
  /** The field, what was expected and what was found, as a sentence for people. */
  readonly message: string;
}

/**
 * Thrown when a value does not fit its schema. Its code is `invalid_config` for a config, and by default
 * `invalid_value`.
 */
export class ValidationError extends CompanionError {
  readonly violation: Violation;

  constructor(subject: string, violation: Violation, code: ErrorCode = 'invalid_value') {
    super(code, `${subject}: ${violation.message}`);
    this.violation = violation;
  }
}

/** Checks values against one schema. Make one with {@link compileValidator}. */
export interface Validator<T> {
  /** Returns whether the value is valid, and narrows its type. */
  readonly is: (value: unknown) => value is T;
  /** Returns the first thing that is wrong with the value, or undefined when it is valid. */
  readonly explain: (value: unknown) => Violation | undefined;
  /**
   * Returns the value if it is valid.
   *
   * @throws A {@link ValidationError} whose message begins with `subject`. Its `code` defaults to
   * `invalid_value`.
   */
  readonly parse: (value: unknown, subject: string, code?: ErrorCode) => T;
}

/** Makes a validator for a TypeBox schema. It compiles on first use, so an unused one costs nothing. */
export function compileValidator<S extends TSchema>(schema: S): Validator<Static<S>> {
  let compiled: TypeCheck<S> | undefined;
  const checker = () => {
    compiled ??= TypeCompiler.Compile(schema);
    return compiled;
  };
  const explain = (value: unknown): Violation | undefined => {
    if (checker().Check(value)) return undefined;
    const error = checker().Errors(value).First();
    return error ? toViolation(deepest(error)) : violation('', describeSchema(schema), describeValue(value));
  };
  return {
    is: (value): value is Static<S> => checker().Check(value),
    explain,
    parse(value, subject, code) {
      const found = explain(value);
      if (found) throw new ValidationError(subject, found, code);
      return value;
    },
  };
}

/** Of a union's variants, the one that the value got furthest into is the one its author meant. */
function deepest(error: ValueError): ValueError {
  const inner = error.errors
    .map((variant) => variant.First())
    .filter((first) => first !== undefined)
    .map(deepest);
  const depth = (candidate: ValueError) =>
    candidate.path.split('/').length - (candidate.type === ValueErrorType.Literal ? 0.5 : 0);
  const floor = error.path.split('/').length;
  return inner.filter((each) => depth(each) > floor).sort((a, b) => depth(b) - depth(a))[0] ?? error;
}

function toViolation(error: ValueError): Violation {
  const steps = error.path
    .split('/')
    .slice(1)
    .map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'));
  const field = steps.map((step, at) => (/^\d+$/.test(step) ? `[${step}]` : at ? `.${step}` : step)).join('');
  if (error.type === ValueErrorType.ArrayUniqueItems) return violation(field, 'distinct items', 'a repeat');
  if (error.type !== ValueErrorType.ObjectAdditionalProperties) {
    return violation(
      field,
      describeSchema(error.schema),
      error.schema.is_secret && error.value !== undefined ? 'something else' : describeValue(error.value),
    );
  }
  const known = Object.keys((error.schema.properties ?? {}) as object);
  const guess = closestName(steps.at(-1) ?? '', known);
  const fix = guess ? `Did you mean "${guess}"?` : `The known fields are: ${known.join(', ')}.`;
  const found = describeValue(error.value);
  return { field, expected: 'no such field', found, message: `${field} is not a known field. ${fix}` };
}

function violation(field: string, expected: string, found: string): Violation {
  return {
    field,
    expected,
    found,
    message: `${field ? `${field}: ` : ''}expected ${expected}, found ${found}`,
  };
}
