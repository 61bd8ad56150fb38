import type { Static, TSchema } from '@sinclair/typebox';
import { CompanionError, errorMessage } from '../errors.js';
import { isKindName, KIND_NAME_RULE } from '../schemas/fields.js';
import { describeValue } from '../validation/describe.js';
import { payloadSchema } from '../validation/payload-schema.js';
import { compileValidator, type Violation } from '../validation/validator.js';

/**
 * A named type of flight record, much like a ROS topic with its message type. Make one with
 * {@link defineRecordKind}.
 */
export interface RecordKind<S extends TSchema = TSchema> {
  readonly name: string;
  /** The TypeBox schema that each payload must fit. */
  readonly schema: S;
  /** Whether the recorder syncs each record to disk within 100 ms, and not only within `sync_interval_ms`. */
  readonly urgent: boolean;
  /**
   * Whether the latest record is repeated in each of the flight's files, so that it outlasts the deletion of
   * old ones. Use it for what is published once, such as a calibration.
   */
  readonly latched?: boolean;
  /**
   * The expected time between records, up to a day. After three periods without one, the recorder adds a
   * `kind_silent` record to the flight.
   */
  readonly expectedPeriodMs?: number;
  /** Returns why a payload would be refused, or undefined when it is valid. */
  readonly explain: (payload: unknown) => Violation | undefined;
}

const MAX_PERIOD_MS = 86_400_000;

/** The type of a record kind's payload, as in `PayloadOf<typeof Pose>`. */
export type PayloadOf<K extends RecordKind> = Static<K['schema']>;

/**
 * Names a kind of record and gives its payload's schema. Call it once for each kind, at module level. Every
 * number in a payload may also be NaN or infinite, whatever its declared bounds.
 *
 * @param name - A name that {@link isKindName} accepts, such as `nav.pose`.
 * @param options - {@link RecordKind} describes each of them. All are off by default.
 * @throws `invalid_record_kind` if the name or the period is not valid, or the schema cannot be recorded.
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
  const explain = (payload: unknown) => {
    defined ??= defineRecordKind(name, schema);
    return defined.explain(payload);
  };
  return Object.freeze({ name, schema, urgent, ...(latched && { latched }), explain });
}
