import { once } from 'node:events';

process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  // The reader, such as `head`, has all that it wants.
  if (error.code === 'EPIPE') process.exit();
  process.stderr.write(`companion: cannot write the output: ${error.message}\n`);
  process.exit(1);
});

/** Waits while the reader is behind, so that a long export takes flat memory. */
export async function write(text: string | Uint8Array): Promise<void> {
  if (!process.stdout.write(text)) await once(process.stdout, 'drain');
}

/** Text from files must not be able to move the cursor. */
export const printable = (text: string): string => text.replace(/[^\P{Cc}\n]/gu, '?');

export const print = (...lines: string[]): Promise<void> =>
  write(printable(lines.map((line) => `${line}\n`).join('')));

export const printJson = (value: unknown): Promise<void> =>
  write(`${JSON.stringify(value, null, process.stdout.isTTY ? 2 : 0)}\n`);

export function warn(message: string): void {
  process.stderr.write(`${process.stderr.isTTY ? '\r\x1b[K' : ''}companion: ${printable(message)}\n`);
}
