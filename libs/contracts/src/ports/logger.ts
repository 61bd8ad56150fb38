import type { LogRecord } from '../schemas/log-record.js';

/** Never blocks and never throws. `kind` is a stable name; `msg` is for people. */
export type LogMethod = (kind: string, msg: string, kv?: Record<string, unknown>, frameId?: number) => void;

export interface Logger {
  readonly debug: LogMethod;
  readonly info: LogMethod;
  readonly warn: LogMethod;
  readonly error: LogMethod;
  /** The same logger under another component name. */
  child(component: string): Logger;
  /** Prints a record that another thread made, and has already put into the flight if it belongs there. */
  relay(record: LogRecord): void;
}
