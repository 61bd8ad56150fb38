import { Type, type Static } from '@sinclair/typebox';
import { Exact, IsoTime, Nullable } from './fields.js';

/** The severity of a log line. A logger that has a sink also records WARN and ERROR lines in the flight. */
export const LogLevel = Type.Union([
  Type.Literal('DEBUG'),
  Type.Literal('INFO'),
  Type.Literal('WARN'),
  Type.Literal('ERROR'),
]);
export type LogLevel = Static<typeof LogLevel>;

/** One log line, as it is printed in JSON. {@link LogMethod} explains its fields. */
export const LogRecord = Exact({
  ts: IsoTime,
  level: LogLevel,
  component: Type.String(),
  frame_id: Nullable(Type.Integer()),
  kind: Type.String({ description: 'A stable name for the event' }),
  msg: Type.String(),
  kv: Type.Record(Type.String(), Type.Unknown()),
});
export type LogRecord = Static<typeof LogRecord>;
