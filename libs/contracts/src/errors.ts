// docs/errors.md is generated from the comments on these codes.
/**
 * The stable code of a {@link CompanionError}. Match on it, and never on the message, whose wording may
 * change.
 */
export type ErrorCode =
  /** A value does not fit its schema, or is over a limit. Fix: Correct the field that the message names. */
  | 'invalid_value'
  /**
   * A config key, variable, flag or option is unknown or has a bad value.
   * Fix: Correct the one that the message names. `companion config` checks a file.
   */
  | 'invalid_config'
  /**
   * A kind's name, schema or options are not allowed.
   * Fix: Use a name of letters, digits, `_`, `.`, `/` and `-` that starts with neither `.` nor `-`, and a schema that
   * JSON can hold.
   */
  | 'invalid_record_kind'
  /**
   * This is not Linux on x64 or arm64, or the process has too little address space.
   * Fix: Use such a machine, WSL or a container. Under `ulimit -v`, raise the limit.
   */
  | 'unsupported_platform'
  /**
   * A newer release wrote this flight, ring, thermal state or database.
   * Fix: Upgrade Flight Companion, or the client library that reads it.
   */
  | 'unsupported_version'
  /**
   * No thermal source gives a temperature.
   * Fix: Run `companion doctor`, which says why each source fails. On a machine with no sensors, use `--simulate`.
   */
  | 'telemetry_unavailable'
  /**
   * A thermal publisher, a supervisor or a run of that worker exists already.
   * Fix: Use the one that is there, or stop it first.
   */
  | 'already_running'
  /** Another open client has this producer id. Fix: Give each process and thread an id of its own. */
  | 'producer_in_use'
  /**
   * The runtime directory is closed to this user, has no room, or has too long a path. Or 16 of this producer's
   * earlier rings still wait there for a recorder.
   * Fix: Do as the message says: join the group `companion` and log in again, free some space, or start the companion.
   */
  | 'runtime_dir_unusable'
  /**
   * Another companion records into this flights folder or runtime directory.
   * Fix: Stop it, or give this one its own `--flights-dir` and `--runtime-dir`.
   */
  | 'recorder_in_use'
  /**
   * The recorder could not start, or the flights folder cannot be written.
   * Fix: Check that the disk is mounted, writable and not full. Run `sudo companion setup` after a change of
   * `flights_dir`.
   */
  | 'recorder_failed'
  /**
   * No flight, or more than one, has that number or path.
   * Fix: Look in `companion flights list`, and name the folder with `--flights-dir`.
   */
  | 'flight_not_found'
  /** The flight is being recorded or recovered by another process. Fix: Wait for that process, or stop it. */
  | 'flight_in_use'
  /**
   * A manifest or a part of a segment cannot be read, or a file of `fleet pull` does not match its hash.
   * Fix: `companion flights verify` names the damage, and `flights export` reads past it. In code, pass `onDamage`.
   * Pull into an empty folder.
   */
  | 'flight_damaged'
  /**
   * A config, replay or baseline file is missing, too large, or not in the expected format. In Python, `read_rows`
   * could not read the flight.
   * Fix: Check the path and the line that the message names, and save the file as UTF-8.
   */
  | 'input_unreadable'
  /**
   * A processor's file cannot be imported, or lacks an export.
   * Fix: Export a string `id` and a function `process` from an ES module.
   */
  | 'processor_invalid'
  /** A processor's `onStart` returned `{ error }`. Fix: Remove the cause that it gave, which is in the message. */
  | 'processor_start_failed'
  /**
   * A processor's `onStart` threw, or its thread ended while starting.
   * Fix: Correct the fault that the message shows.
   */
  | 'processor_start_threw'
  /** A processor took longer than `startup_timeout_ms` to start. Fix: Raise that setting, or shorten `onStart`. */
  | 'processor_start_timeout'
  /**
   * The feed already has `max_in_flight_per_feed` unanswered items. An item that timed out counts until the processor
   * is done with it.
   * Fix: Await each `infer` before the next, skip the frame, or raise the setting.
   */
  | 'in_flight_cap'
  /**
   * `queue_capacity` items are waiting for the processor, or too many streams are open on the supervisor.
   * Fix: Submit less often or raise the setting, or close some streams.
   */
  | 'queue_full'
  /**
   * No answer came in time. For `infer`, that is `max_latency_ms` plus `response_timeout_ms`, and an item that was
   * still queued is not processed.
   * Fix: Find out why the processor or worker is slow, or raise the timeout.
   */
  | 'timeout'
  /**
   * The caller aborted the request or closed the feed. An item that was still queued is not processed.
   * Fix: Nothing, if that was meant.
   */
  | 'aborted'
  /**
   * The processor rejected this item, failed its batch or is down, or the input's buffer had already been moved.
   * Fix: Read the cause in the message. After a crash the processor is restarted, so try again. To use a buffer twice,
   * pass `transfer: []`.
   */
  | 'processing_failed'
  /**
   * The companion is stopping, or the feed is closed. A batch that is running still gets its answers.
   * Fix: Stop submitting once the module's `signal` is aborted.
   */
  | 'shutdown'
  /**
   * There is no such worker, run or vehicle, or Python cannot find the `companion` command.
   * Fix: Look in `companion workers list` or `companion fleet status`, or put the command on `PATH`.
   */
  | 'not_found'
  /**
   * The run's state or capabilities do not allow that command, such as pausing a worker that cannot pause. Or its
   * handshake is refused.
   * Fix: Check the run with `companion workers list`, and the worker's `hello`.
   */
  | 'illegal_transition'
  /**
   * A gRPC worker's token is not that of a running worker.
   * Fix: Call `RegisterWorker` first, and again after each reset.
   */
  | 'bad_token'
  /**
   * The steps or episodes that you asked for have been deleted from the run database.
   * Fix: Ask again from the `seq` that the message gives, or let the database keep more.
   */
  | 'history_pruned'
  /**
   * The companion, its run database or the fleet's server does not answer.
   * Fix: Start it. Check `--runtime-dir` or the server's URL, and that you are in the group `companion`.
   */
  | 'unreachable'
  /**
   * The fleet's server is full, has no JetStream, or rejects the credentials or permissions.
   * Fix: Change what the message names on the server, or under `[fleet]`.
   */
  | 'refused';

/**
 * The class of every error that a caller may handle. Its message gives the cause and the fix. Where this
 * reference says that something throws a code, such as `invalid_config`, it throws or rejects with one of
 * these.
 */
export class CompanionError extends Error {
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
    this.code = code;
  }
}

/** A source of thermal readings that was tried, such as `jtop`, and why it did not work. */
export interface SourceAttempt {
  readonly source: string;
  readonly reason: string;
}

/**
 * Thrown when no source of thermal readings works. Its code is `telemetry_unavailable`, and `attempts` says
 * what was tried and why each failed.
 */
export class TelemetryUnavailableError extends CompanionError {
  readonly attempts: readonly SourceAttempt[];

  constructor(attempts: readonly SourceAttempt[]) {
    const tried = attempts.map(({ source, reason }) => `\n  ${source}: ${reason}`).join('');
    super('telemetry_unavailable', `No thermal source works. Tried:${tried}`);
    this.attempts = attempts;
  }
}

/** Returns the message of anything that was thrown, whether or not it is an `Error`. It never throws. */
export function errorMessage(error: unknown): string {
  try {
    return error instanceof Error ? error.message : String(error);
  } catch {
    return 'a thrown value that cannot be printed';
  }
}

/**
 * Returns the `code` of anything that was thrown, if it has one: an errno name such as `ENOSPC`, or an
 * {@link ErrorCode}.
 */
export function errorCode(error: unknown): string | undefined {
  const hasCode = typeof error === 'object' && error !== null && 'code' in error;
  return hasCode && typeof error.code === 'string' ? error.code : undefined;
}
