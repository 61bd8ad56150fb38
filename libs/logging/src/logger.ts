import { createRequire } from 'node:module';
import {
  systemClock,
  type Clock,
  type Logger,
  type LogLevel,
  type LogRecord,
  type RecordSink,
} from '@flight-companion/contracts';
import type Pino from 'pino';
import { NonBlockingOutput, type LogOutput } from './output.js';
import { prettyLine } from './pretty.js';
import { RateLimit } from './rate-limit.js';
import { recordLogger } from './record-logger.js';

/** What a logger prints, in which format, and where. */
export interface LoggerOptions {
  /** The part of your program that is logging. Every line carries it. */
  component: string;
  /** The lowest level that is printed. Default INFO. The sink gets WARN and ERROR regardless. */
  level?: LogLevel;
  /**
   * The default, `json`, prints one `LogRecord` a line. `text` and `colour` are for terminals. `journal` is
   * `json` after a priority such as `<4>`, which systemd's journal reads and removes.
   */
  format?: 'json' | 'journal' | 'text' | 'colour';
  /** Default: standard output, through a `NonBlockingOutput`. */
  output?: LogOutput;
  /** Records each WARN and ERROR in the flight, as a record of kind `log`. An `FdrClient` fits. */
  sink?: RecordSink;
  /** Called with each WARN and ERROR of this logger, its children and the threads that it prints for. */
  onWarning?: (record: LogRecord) => void;
  clock?: Clock;
}

const RANK: Record<LogLevel, number> = { DEBUG: 0, INFO: 1, WARN: 2, ERROR: 3 };
const PINO_METHOD = { DEBUG: 'debug', INFO: 'info', WARN: 'warn', ERROR: 'error' } as const;
const SYSLOG_PRIORITY: Record<LogLevel, number> = { DEBUG: 7, INFO: 6, WARN: 4, ERROR: 3 };
const DROPPED_KIND = 'logging.lines_dropped';

let standardOutput: LogOutput | undefined;

function sharedStandardOutput(): LogOutput {
  standardOutput ??= new NonBlockingOutput(1);
  return standardOutput;
}

/**
 * Makes a logger whose calls never block and never throw. If the output stalls, lines are dropped, and a
 * warning gives their number. To print everything before `process.exit()`, see {@link NonBlockingOutput}.
 */
export function createLogger(options: LoggerOptions): Logger {
  const { component, level = 'INFO', format = 'json', sink, onWarning, clock = systemClock } = options;
  const output = options.output ?? sharedStandardOutput();
  const drops = new RateLimit(clock, 5);
  let dropped = 0;
  const write = (line: string): void => {
    if (!output.write(line)) dropped++;
  };
  const emit =
    format === 'json' || format === 'journal'
      ? jsonPrinter(write, format === 'journal')
      : (record: LogRecord) => write(prettyLine(record, format === 'colour'));

  const logger = recordLogger(component, {
    clock,
    sink,
    isPrinted: (candidate) => RANK[candidate] >= Math.min(RANK[level], onWarning ? RANK.WARN : Infinity),
    print(record) {
      if (RANK[record.level] >= RANK.WARN) onWarning?.(record);
      if (RANK[record.level] < RANK[level]) return;
      dropped = 0;
      emit(record);
      const count = record.kind === DROPPED_KIND ? 0 : drops.hit(dropped);
      if (count > 0)
        logger.warn(DROPPED_KIND, `The log's output is stalled: ${count} lines were not printed.`, { count });
    },
  });
  return logger;
}

function jsonPrinter(write: (line: string) => void, hasPriority: boolean): (record: LogRecord) => void {
  // Loaded here, so that threads and processes that only relay their records do not pay for it.
  const pino = createRequire(import.meta.url)('pino') as typeof Pino;
  const formatters = { level: (label: string) => ({ level: label.toUpperCase() }) };
  // JSON allows these control characters bare, and a log often reaches a terminal through `tail` or `tee`.
  const escaped = (line: string) =>
    line.replace(/[\x7f-\x9f]/g, (each) => `\\u00${each.charCodeAt(0).toString(16)}`);
  let prefix = '';
  const printer = pino(
    { level: 'debug', base: null, timestamp: false, formatters },
    { write: (line) => write(prefix + escaped(line)) },
  );
  return ({ level, ...fields }) => {
    if (hasPriority) prefix = `<${SYSLOG_PRIORITY[level]}>`;
    printer[PINO_METHOD[level]](fields);
  };
}
