import type { Logger, LogRecord } from '@flight-companion/contracts';

const METHODS = { DEBUG: 'debug', INFO: 'info', WARN: 'warn', ERROR: 'error' } as const;

/** Logs a helper process's line as the host's own, so that its warnings reach the flight. */
export function forwardLog(logger: Logger, line: Pick<LogRecord, 'level' | 'kind' | 'msg' | 'kv'>): void {
  logger[METHODS[line.level]](line.kind, line.msg, line.kv);
}
