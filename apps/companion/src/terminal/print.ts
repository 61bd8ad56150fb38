import type { LogOutput } from '@flight-companion/logging';
import { Exit } from '../exit-code.js';
import { printable } from './format.js';

// A reader that has gone, such as `head`, has all that it wants. The command still does its work, and keeps its exit code.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code === 'EPIPE') return;
  process.stderr.write(`companion: cannot write the output: ${error.message}\n`);
  process.exit(Exit.failed);
});
process.stderr.on('error', () => undefined);

/** For a command whose only work is to print, perhaps without end. */
export function endWithTheReader(): void {
  process.stdout.once('error', () => process.exit());
}

const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

/** Spelt as in JSON, which therefore stays valid. A line break may be CRLF, as in CSV. */
function withoutControls(text: string | Uint8Array): string {
  const decoded = typeof text === 'string' ? text : decoder.decode(text, { stream: true });
  const escape = (control: string) => `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return decoded.replace(/(?!\r?\n)\p{Cc}/gu, escape);
}

/**
 * Waits while the reader is behind, so that a long export takes flat memory.
 * A pipe or a file gets the text exactly, and a terminal none of its control characters.
 */
export const write = (text: string | Uint8Array): Promise<void> =>
  new Promise((resolve) => {
    const hasRoom = process.stdout.write(process.stdout.isTTY ? withoutControls(text) : text, () =>
      resolve(),
    );
    // A file always has room, but Node holds on to the text until the event loop has turned.
    if (hasRoom) setImmediate(resolve);
  });

export const print = (...lines: string[]): Promise<void> =>
  write(printable(lines.map((line) => `${line}\n`).join('')));

export const printJson = (value: unknown): Promise<void> =>
  write(`${JSON.stringify(value, null, process.stdout.isTTY ? 2 : 0)}\n`);

/** For a command's log. Node queues what stderr cannot take at once, so no line counts as dropped. */
export const stderrOutput: LogOutput = {
  write(line) {
    process.stderr.write(line);
    return true;
  },
};

export function warn(message: string): void {
  process.stderr.write(`${process.stderr.isTTY ? '\r\x1b[K' : ''}companion: ${printable(message)}\n`);
}
