// The hosting process's end of its channel to the companion.
import type { Logger, LogLevel, LogMethod } from '@flight-companion/contracts';
import type { HostEvent } from './protocol.js';

/** With this many waiting, the companion is stopped or busy. */
const MAX_UNSENT = 1000;

let unsent = 0;
let droppedLines = 0;

export function send(event: HostEvent): void {
  unsent++;
  process.send?.(event, undefined, undefined, () => {
    unsent--;
    if (unsent > 0 || droppedLines === 0) return;
    const count = droppedLines;
    droppedLines = 0;
    logger.warn('logging.lines_dropped', `The modules logged too fast: ${count} lines were not printed.`, {
      count,
    });
  });
}

/** For what is sent again and again. Returns false if it is left out. */
export function sendIfRoom(event: HostEvent): boolean {
  if (unsent >= MAX_UNSENT) return false;
  send(event);
  return true;
}

function sendLine(event: HostEvent): void {
  if (!sendIfRoom(event)) droppedLines++;
}

function loggerOf(component: string): Logger {
  const method =
    (level: LogLevel): LogMethod =>
    (kind, msg, kv = {}, frameId) =>
      sendLine({ type: 'log', line: { level, component, kind, msg, kv, frame_id: frameId ?? null } });
  return {
    debug: method('DEBUG'),
    info: method('INFO'),
    warn: method('WARN'),
    error: method('ERROR'),
    child: loggerOf,
    relay: (record) => sendLine({ type: 'relay', record }),
  };
}

export const logger = loggerOf('companion');
