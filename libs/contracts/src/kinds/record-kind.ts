import type { Static, TSchema } from '@sinclair/typebox';
import { CompanionError, errorMessage } from '../errors.js';
import { isName, NAME_RULE } from '../schemas/fields.js';
import { describeValue } from '../validation/describe.js';
import { payloadSchema } from '../validation/payload-schema.js';
import { compileValidator, type Violation } from '../validation/validator.js';

export interface RecordKind<S extends TSchema = TSchema> {
  readonly name: string;
  readonly schema: S;
  /** The recorder syncs an urgent record within 100 ms instead of 500 ms. */
  readonly urgent: boolean;
  /** Why a payload would be refused, or undefined when it is valid. */
  readonly explain: (payload: unknown) => Violation | undefined;
}

export type PayloadOf<K extends RecordKind> = Static<K['schema']>;

/**
 * Names a kind of record and gives its payload's schema. Call it once for each kind, at module level.
 * Every number in a payload may also be NaN or infinite, whatever its declared bounds.
 */
export function defineRecordKind<S extends TSchema>(
  name: string,
  schema: S,
  options: { urgent?: boolean } = {},
): RecordKind<S> {
  if (!isName(name)) {
    const message = `A record kind's name is ${NAME_RULE}; found ${describeValue(name)}.`;
    throw new CompanionError('invalid_record_kind', message);
  }
  try {
    if (describeValue(schema) !== 'an object')
      throw new Error('its schema is missing. Pass Type.Object({…}).');
    const { explain } = compileValidator(payloadSchema(schema));
    // Compiling now reports a broken schema where it is declared, and not in mid-flight.
    explain(null);
    return Object.freeze({ name, schema, urgent: options.urgent ?? false, explain });
  } catch (cause) {
    throw new CompanionError('invalid_record_kind', `Record kind ${name}: ${errorMessage(cause)}`, { cause });
  }
}

/** For this package's own kinds. They compile on first use, because every thread and process loads them all. */
export function builtinKind<S extends TSchema>(
  name: string,
  schema: S,
  { urgent = false } = {},
): RecordKind<S> {
  let defined: RecordKind<S> | undefined;
  const explain = (payload: unknown) => (defined ??= defineRecordKind(name, schema)).explain(payload);
  return Object.freeze({ name, schema, urgent, explain });
}
