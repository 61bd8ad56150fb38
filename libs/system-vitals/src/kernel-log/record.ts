const MAX_TEXT_LENGTH = 2000;

export interface LogRecord {
  /** Programs can write to the log too, but cannot claim the kernel's facility. */
  readonly isFromKernel: boolean;
  readonly level: number;
  readonly sequence: number;
  readonly timeS: number;
  /** As the kernel gives it, with `\xNN` for a byte that is not printable ASCII. */
  readonly text: string;
}

/** One line of /dev/kmsg. Undefined for a line that continues the record before, and for anything else. */
export function parseRecord(line: string): LogRecord | undefined {
  const [header, priority, sequence, microseconds] =
    /^(\d{1,4}),(\d{1,15}),(\d{1,17}),[^;]*;/.exec(line) ?? [];
  if (header === undefined) return undefined;
  return {
    isFromKernel: Number(priority) < 8,
    level: Number(priority) % 8,
    sequence: Number(sequence),
    timeS: Number(microseconds) / 1e6,
    text: line.slice(header.length, header.length + MAX_TEXT_LENGTH),
  };
}

export const unescaped = (text: string): string =>
  Buffer.from(
    text.replace(/\\x([0-9a-f]{2})/g, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16))),
    'latin1',
  ).toString();
