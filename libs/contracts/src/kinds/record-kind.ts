import type { Static, TSchema } from '@sinclair/typebox';
import { CompanionError, errorMessage } from '../errors.js';
import { isKindName, KIND_NAME_RULE } from '../schemas/fields.js';
import { describeValue } from '../validation/describe.js';
import { payloadSchema } from '../validation/payload-schema.js';
import { compileValidator, type Violation } from '../validation/validator.js';

export interface RecordKind<S extends TSchema = TSchema> {
  readonly name: string;
  readonly schema: S;
  /** The recorder syncs an urgent record within 100 ms, and any other within `sync_interval_ms`. */
  readonly urgent: boolean;
  /** The latest record is repeated in every segment. For what is published once, such as a calibration. */
  readonly latched?: boolean;
  /** How often it is published. After three periods without a record, the flight gets a `kind_silent`. */
  readonly expectedPeriodMs?: number;
  /** Why a payload would be refused, or undefined when it is valid. */
  readonly explain: (payload: unknown) => Violation | undefined;
}

const MAX_PERIOD_MS = 86_400_000;

export type PayloadOf<K extends RecordKind> = Static<K['schema']>;

/**
 * Names a kind of record and gives its payload's schema. Call it once for each kind, at module level.
 * Every number in a payload may also be NaN or infinite, whatever its declared bounds.
 * `RecordKind` describes the options.
 */
export function defineRecordKind<S extends TSchema>(
  name: string,
  schema: S,
  options: { urgent?: boolean; latched?: boolean; expectedPeriodMs?: number } = {},
): RecordKind<S> {
  if (!isKindName(name)) {
    const message = `A record kind's name is ${KIND_NAME_RULE}; found ${describeValue(name)}.`;
    throw new CompanionError('invalid_record_kind', message);
  }
  try {
    if (describeValue(schema) !== 'an object')
      throw new Error('its schema is missing. Pass Type.Object({…}).');
    const { urgent = false, latched = false, expectedPeriodMs: periodMs } = options;
    if (periodMs !== undefined && !(Number.isFinite(periodMs) && periodMs > 0 && periodMs <= MAX_PERIOD_MS))
      throw new Error(
        `expectedPeriodMs: expected a number above 0 and up to ${MAX_PERIOD_MS}, found ${describeValue(periodMs)}`,
      );
    const { explain } = compileValidator(payloadSchema(schema));
    // Compiling now reports a broken schema where it is declared, and not in mid-flight.
    explain(null);
    return Object.freeze({ name, schema, urgent, latched, expectedPeriodMs: periodMs, explain });
  } catch (cause) {
    throw new CompanionError('invalid_record_kind', `Record kind ${name}: ${errorMessage(cause)}`, { cause });
  }
}

/** For this package's own kinds. They compile on first use, because every thread and process loads them all. */
export function builtinKind<S extends TSchema>(
  name: string,
  schema: S,
  { urgent = false, latched = false } = {},
): RecordKind<S> {
  let defined: RecordKind<S> | undefined;
  const explain = (payload: unknown) => (defined ??= defineRecordKind(name, schema)).explain(payload);
  return Object.freeze({ name, schema, urgent, ...(latched && { latched }), explain });
}
