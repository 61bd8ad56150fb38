import type { LogRecord } from '../schemas/log-record.js';

/**
 * Logs one line. It never blocks and never throws.
 *
 * @param kind - A stable name for the event, such as `pose.degraded`, for programs to match on.
 * @param msg - A sentence for people.
 * @param kv - Values to keep with the line.
 * @param frameId - The number of the camera or sensor frame that the line is about.
 */
export type LogMethod = (kind: string, msg: string, kv?: Record<string, unknown>, frameId?: number) => void;

/**
 * A structured logger with a method for each level. `createLogger` in `@flight-companion/logging` makes one.
 */
export interface Logger {
  readonly debug: LogMethod;
  readonly info: LogMethod;
  readonly warn: LogMethod;
  readonly error: LogMethod;
  /** Returns a logger with the same settings and another component name. */
  child(component: string): Logger;
  /**
   * Prints a line that another thread has logged. It is not added to the flight: that thread does so itself.
   */
  relay(record: LogRecord): void;
}
