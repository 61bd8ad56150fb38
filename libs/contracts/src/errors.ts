/** Stable codes. Match on these, never on a message. */
export type ErrorCode =
  | 'invalid_value'
  | 'invalid_config'
  | 'invalid_record_kind'
  | 'unsupported_platform'
  | 'unsupported_version'
  | 'telemetry_unavailable'
  | 'already_running'
  | 'producer_in_use'
  | 'runtime_dir_unusable'
  | 'recorder_in_use'
  | 'recorder_failed'
  | 'flight_not_found'
  | 'flight_in_use'
  | 'flight_damaged'
  | 'input_unreadable'
  | 'processor_invalid'
  | 'processor_start_failed'
  | 'processor_start_threw'
  | 'processor_start_timeout'
  | 'in_flight_cap'
  | 'queue_full'
  | 'timeout'
  | 'aborted'
  | 'processing_failed'
  | 'shutdown'
  | 'not_found'
  | 'illegal_transition'
  | 'bad_token'
  | 'history_pruned'
  | 'unreachable'
  | 'refused';

/** Every error that a caller may handle. The message gives the cause and the fix. */
export class CompanionError extends Error {
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
    this.code = code;
  }
}

export interface SourceAttempt {
  readonly source: string;
  readonly reason: string;
}

/** No thermal source works. `attempts` says what was tried and why each failed. */
export class TelemetryUnavailableError extends CompanionError {
  readonly attempts: readonly SourceAttempt[];

  constructor(attempts: readonly SourceAttempt[]) {
    const tried = attempts.map(({ source, reason }) => `\n  ${source}: ${reason}`).join('');
    super('telemetry_unavailable', `No thermal source works. Tried:${tried}`);
    this.attempts = attempts;
  }
}

/** The message of anything that was thrown. */
export function errorMessage(error: unknown): string {
  try {
    return error instanceof Error ? error.message : String(error);
  } catch {
    return 'a thrown value that cannot be printed';
  }
}

/** The `code` of anything that was thrown: an errno name such as `ENOSPC`, or an `ErrorCode`. */
export function errorCode(error: unknown): string | undefined {
  const hasCode = typeof error === 'object' && error !== null && 'code' in error;
  return hasCode && typeof error.code === 'string' ? error.code : undefined;
}
