import { Type } from '@sinclair/typebox';
import { Exact } from '../schemas/fields.js';
import { LogLevel } from '../schemas/log-record.js';

export const LogConfig = Exact({
  level: Type.Union(LogLevel.anyOf, { default: 'INFO', description: 'The lowest level that is printed' }),
});
