import {
  builtinKinds,
  errorMessage,
  withoutSecrets,
  type Clock,
  type Logger,
  type LogLevel,
  type LogMethod,
  type LogRecord,
  type RecordSink,
} from '@flight-companion/contracts';
import { limitText, toPlainData } from './plain-data.js';

export interface LogRoute {
  readonly clock: Clock;
  readonly sink: RecordSink | undefined;
  readonly isPrinted: (level: LogLevel) => boolean;
  readonly print: (record: LogRecord) => void;
}

/** Makes each call into a `LogRecord`, prints it, and puts WARN and ERROR into the flight. */
export function recordLogger(component: string, route: LogRoute): Logger {
  const relay = (record: LogRecord): void => {
    try {
      if (route.isPrinted(record.level)) route.print(record);
    } catch {
      // A broken output must not break the caller, and there is nowhere left to report it.
    }
  };
  const method = (level: LogLevel): LogMethod => {
    const sink = level === 'WARN' || level === 'ERROR' ? route.sink : undefined;
    return (kind, msg, kv, frameId) => {
      if (!sink && !route.isPrinted(level)) return;
      const record: LogRecord = {
        ts: new Date(route.clock.wallMs()).toISOString(),
        level,
        component,
        frame_id: frameId !== undefined && Number.isInteger(frameId) ? frameId : null,
        // Callers in plain JavaScript pass errors and other values where text belongs.
        kind: limitText(errorMessage(kind), 200),
        msg: withoutSecrets(limitText(errorMessage(msg))),
        kv: withoutSecrets(toPlainData(kv)),
      };
      sink?.publish(builtinKinds.Log, record);
      relay(record);
    };
  };
  return {
    debug: method('DEBUG'),
    info: method('INFO'),
    warn: method('WARN'),
    error: method('ERROR'),
    child: (name) => recordLogger(name, route),
    relay,
  };
}
