// A viewer's Log panel shows only topics of the schema `foxglove.Log`, so each `log` record gets a copy in that shape.
import { compileValidator, LogRecord, Type } from '@flight-companion/contracts';
import type { KindOnDisk } from './channels.js';

const LEVELS = { DEBUG: 1, INFO: 2, WARN: 3, ERROR: 4 } as const;
const logValidator = compileValidator(LogRecord);

/** No kind's name starts with "@". */
export const VIEWER_LOG: KindOnDisk = {
  name: '@log',
  isViewerCopy: true,
  schemaText: JSON.stringify(
    Type.Object(
      {
        timestamp: Type.Object({ sec: Type.Integer(), nsec: Type.Integer() }),
        level: Type.Integer(),
        message: Type.String(),
        name: Type.String(),
        file: Type.String(),
        line: Type.Integer(),
      },
      { title: 'foxglove.Log' },
    ),
  ),
};

/** Undefined for a payload that is no `LogRecord`: a producer may have a kind of its own called `log`. */
export function viewerLogOf(payload: Buffer, epochNs: bigint): string | undefined {
  const log: unknown = JSON.parse(payload.toString());
  if (!logValidator.is(log)) return undefined;
  return JSON.stringify({
    timestamp: { sec: Number(epochNs / 1_000_000_000n), nsec: Number(epochNs % 1_000_000_000n) },
    level: LEVELS[log.level],
    message: `${log.msg} [${log.kind}]`,
    name: log.component,
    file: '',
    line: 0,
  });
}
