import type { Logger, LogRecord } from '@flight-companion/contracts';

const METHODS = { DEBUG: 'debug', INFO: 'info', WARN: 'warn', ERROR: 'error' } as const;

/** Logs the line of a helper process, or of a thread that has no ring, as the host's own, so that its warnings reach the flight. */
export function forwardLog(
  logger: Logger,
  line: Pick<LogRecord, 'level' | 'kind' | 'msg' | 'kv'> & Partial<Pick<LogRecord, 'frame_id'>>,
): void {
  logger[METHODS[line.level]](line.kind, line.msg, line.kv, line.frame_id ?? undefined);
}
