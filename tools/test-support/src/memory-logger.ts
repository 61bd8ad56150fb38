export interface LoggedLine {
  readonly level: string;
  readonly kind: string;
  readonly msg: string;
  readonly kv: Record<string, unknown>;
}

/** A logger that keeps its lines. */
export function memoryLogger() {
  const lines: LoggedLine[] = [];
  const method =
    (level: string) =>
    (kind: string, msg: string, kv: Record<string, unknown> = {}) =>
      void lines.push({ level, kind, msg, kv });
  const logger = {
    lines,
    of: (kind: string) => lines.filter((line) => line.kind === kind),
    debug: method('DEBUG'),
    info: method('INFO'),
    warn: method('WARN'),
    error: method('ERROR'),
    child: (): unknown => logger,
    relay: (line: LoggedLine) => void lines.push(line),
  };
  return logger;
}
