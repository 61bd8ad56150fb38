import { Type, type Static } from '@sinclair/typebox';
import { Exact, IsoTime, Nullable } from './fields.js';

export const LogLevel = Type.Union([
  Type.Literal('DEBUG'),
  Type.Literal('INFO'),
  Type.Literal('WARN'),
  Type.Literal('ERROR'),
]);
export type LogLevel = Static<typeof LogLevel>;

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
