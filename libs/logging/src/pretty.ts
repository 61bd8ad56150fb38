import type { LogLevel, LogRecord } from '@flight-companion/contracts';

const COLOURS: Record<LogLevel, string> = { DEBUG: '2', INFO: '36', WARN: '33;1', ERROR: '31;1' };

/** Text from outside must not be able to move the cursor or pose as another log line. */
const printable = (text: string) =>
  text
    .replaceAll('\n', '\n    ')
    .replace(/[^\P{Cc}\n]/gu, (control) => `\\x${control.charCodeAt(0).toString(16)}`);

export function prettyLine(record: LogRecord, colour: boolean): string {
  const paint = (code: string, text: string) => (colour ? `\x1b[${code}m${text}\x1b[0m` : text);
  const shown = (value: unknown) =>
    typeof value === 'string' && value.includes('\n') ? `\n${value}` : JSON.stringify(value);
  const pairs = Object.entries(record.kv).map(([key, value]) => ` ${key}=${shown(value)}`);
  const frame = record.frame_id === null ? '' : ` frame=${record.frame_id}`;
  const level = paint(COLOURS[record.level], record.level.padEnd(5));
  const details = paint('2', printable(`[${record.kind}]${frame}${pairs.join('')}`));
  return `${record.ts.slice(11, 23)} ${level} ${printable(record.msg)} ${details}\n`;
}
