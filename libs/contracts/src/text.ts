import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { legacyHookDecode } from '@exodus/bytes/encoding-lite.js';
import { CompanionError, errorCode, errorMessage } from './errors.js';

const FIXES: Record<string, string> = {
  ENOENT: 'there is no such file. Check the path.',
  EACCES: 'permission is denied. Give this user read access.',
  EISDIR: 'it is a folder. Name a file.',
};

/**
 * Reads a text file as people save them: UTF-8, or UTF-16 with a byte-order mark, with any line ending.
 * Lines end in `\n` in the result. Bytes that are not text become U+FFFD.
 *
 * @throws `input_unreadable` if the file cannot be read or is over `maxBytes`, and with `isExact` also if it
 * has bytes that are not text.
 */
export function readTextFile(path: string, maxBytes: number, { isExact = false } = {}): string {
  let bytes: Buffer | undefined;
  try {
    bytes = readAtMost(path, maxBytes);
  } catch (cause) {
    const reason = FIXES[errorCode(cause) ?? ''] ?? errorMessage(cause);
    throw new CompanionError('input_unreadable', `Cannot read ${path}: ${reason}`, { cause });
  }
  if (!bytes) {
    const message = `${path} is over the limit of ${maxBytes / 2 ** 20} MiB. Check the path, or split the file.`;
    throw new CompanionError('input_unreadable', message);
  }
  // The Encoding Standard's "decode": a byte-order mark names the encoding, which is otherwise UTF-8.
  const text = legacyHookDecode(bytes).replace(/\r+\n?/g, '\n');
  if (!isExact || !text.includes('\uFFFD')) return text;
  const line = text.slice(0, text.indexOf('\uFFFD')).split('\n').length;
  throw new CompanionError(
    'input_unreadable',
    `${path}, line ${line}: it is not UTF-8 or UTF-16 text. Save the file as UTF-8.`,
  );
}

function readAtMost(path: string, maxBytes: number): Buffer | undefined {
  const fd = openSync(path, constants.O_RDONLY);
  try {
    if (fstatSync(fd).size > maxBytes) return undefined;
    // A pipe or device has no size, so the limit is also kept while reading.
    const parts: Buffer[] = [];
    for (let total = 0; total <= maxBytes;) {
      const part = Buffer.allocUnsafe(65_536);
      const count = readSync(fd, part);
      if (count === 0) return Buffer.concat(parts);
      parts.push(Buffer.from(part.subarray(0, count)));
      total += count;
    }
    return undefined;
  } finally {
    closeSync(fd);
  }
}
