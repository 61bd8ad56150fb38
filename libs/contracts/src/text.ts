import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { legacyHookDecode } from '@exodus/bytes/encoding-lite.js';
import { CompanionError, errorCode, errorMessage } from './errors.js';

const CR = 0x0d;
const LF = 0x0a;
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
  const text = withLineFeeds(legacyHookDecode(bytes));
  if (!isExact || !text.includes('\uFFFD')) return text;
  const line = text.slice(0, text.indexOf('\uFFFD')).split('\n').length;
  throw new CompanionError(
    'input_unreadable',
    `${path}, line ${line}: it is not UTF-8 or UTF-16 text. Save the file as UTF-8.`,
  );
}

/** By a loop, because `replace` takes 70 bytes for each match, which in a large file comes to gigabytes. */
function withLineFeeds(text: string): string {
  if (!text.includes('\r')) return text;
  const bytes = Buffer.from(text);
  let length = 0;
  let previous = 0;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at] ?? 0;
    const continuesLineEnd = previous === CR && (byte === CR || byte === LF);
    previous = byte;
    if (continuesLineEnd) continue;
    bytes[length] = byte === CR ? LF : byte;
    length++;
  }
  return bytes.toString('utf8', 0, length);
}

function readAtMost(path: string, maxBytes: number): Buffer | undefined {
  const fd = openSync(path, constants.O_RDONLY);
  try {
    if (fstatSync(fd).size > maxBytes) return undefined;
    // A pipe or device has no size, so the limit is also kept while reading.
    // One buffer, whose pages take no memory until they are written.
    const bytes = Buffer.allocUnsafeSlow(maxBytes + 1);
    for (let total = 0; total <= maxBytes;) {
      const count = readSync(fd, bytes, total, bytes.length - total, null);
      if (count === 0) return bytes.subarray(0, total);
      total += count;
    }
    return undefined;
  } finally {
    closeSync(fd);
  }
}
