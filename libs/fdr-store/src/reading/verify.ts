import { createHash } from 'node:crypto';
import { basename, join } from 'node:path';
import { errorCode, errorMessage, type Manifest } from '@flight-companion/contracts';
import { readRange, readText, realDisk, withFile, type Disk, type ReadableFile } from '../disk.js';
import { isLitter } from '../flight/folders.js';
import { isSealed, tryReadManifest } from '../flight/manifest-file.js';
import { HASHES, MANIFEST, ORIGINAL_SUFFIX, segmentIndexOf } from '../flight/names.js';
import { crcOfRange, readSummary, sha256Of } from '../mcap/ending.js';
import { FRAME_BYTES, Op, readU64 } from '../mcap/records.js';
import { isOwnSegment, scan, type Scanned } from '../mcap/scan.js';
import { MessageWalker } from '../flight/messages.js';

const MAX_PROBLEMS_A_FILE = 20;

/** One thing that {@link verifyFlight} found wrong with a file. */
export interface Problem {
  /** The file's name, without its folder. */
  readonly file: string;
  /**
   * A `changed` file does not match its hash, an `extra` one was not sealed with the flight, and a `damaged`
   * one cannot be read in full. `unsealed` means that the flight has no hashes yet.
   */
  readonly problem: 'changed' | 'missing' | 'extra' | 'damaged' | 'unsealed';
  readonly detail: string;
}

/** Whether a flight is intact, and if not, what is wrong with it. */
export interface Verification {
  readonly path: string;
  /** True if there are no problems. A flight that is not sealed is never ok. */
  readonly ok: boolean;
  /** How many messages can be read. */
  readonly messages: number;
  /**
   * The flight's status as found now: a sealed one with a problem is `verification_failed`. Null for one
   * file.
   */
  readonly bundle_status: Manifest['bundle_status'] | null;
  readonly problems: readonly Problem[];
}

/** Lets you follow the progress of {@link verifyFlight}. */
export interface VerifyOptions {
  /** Called with the share that has been checked, from 0 to 1. */
  onProgress?: ((fraction: number) => void) | undefined;
}

/**
 * Checks a flight's hashes and every checksum in its files, or the checksums of any one MCAP file. Damage is
 * reported in the result. It blocks the thread, and writes nothing.
 *
 * @throws `unsupported_version` if a newer release wrote the flight in a newer format.
 */
export function verifyFlight(path: string, options: VerifyOptions = {}): Verification {
  return verifyOn(realDisk, path, options);
}

export function verifyOn(disk: Disk, path: string, { onProgress }: VerifyOptions): Verification {
  const size = disk.sizeOf(path);
  if (size === undefined) return verifyFolder(disk, path, onProgress);
  const problems: Problem[] = [];
  const messages = checkMcap(disk, path, problems, (offset) => onProgress?.(offset / size));
  return { path, ok: problems.length === 0, messages, bundle_status: null, problems };
}

function verifyFolder(disk: Disk, dir: string, onProgress: VerifyOptions['onProgress']): Verification {
  const manifest = tryReadManifest(disk, dir);
  const names = disk
    .list(dir)
    .filter((name) => !isLitter(name))
    .sort();
  const problems: Problem[] = [];
  const isOpen = manifest !== undefined && !isSealed(manifest);
  const hashes = isOpen ? undefined : readHashes(disk, dir, problems);
  if (isOpen) {
    const detail = `The flight is ${manifest.bundle_status}, so it has no hashes yet. If its recorder is gone, run "companion flights recover".`;
    problems.push({ file: MANIFEST, problem: 'unsealed', detail });
  } else if (!manifest && names.includes(MANIFEST)) {
    problems.push({ file: MANIFEST, problem: 'damaged', detail: 'It is not a valid manifest.' });
  }

  const expected = new Set([
    MANIFEST,
    ...(hashes?.keys() ?? []),
    ...(manifest?.segments.map(({ file }) => file) ?? []),
  ]);
  for (const file of expected) {
    if (!names.includes(file))
      problems.push({ file, problem: 'missing', detail: 'It was sealed with the flight, and is gone.' });
  }

  const totalBytes = names.reduce((sum, name) => sum + (disk.sizeOf(join(dir, name)) ?? 0), 1);
  let doneBytes = 0;
  let messages = 0;
  for (const file of names.filter((name) => name !== HASHES)) {
    const path = join(dir, file);
    const size = disk.sizeOf(path);
    const isSegment = segmentIndexOf(file) !== undefined && !file.endsWith(ORIGINAL_SUFFIX);
    if (hashes) problems.push(...checkHash(disk, path, hashes.get(file), expected.has(file)));
    if (isSegment && size !== undefined && (!hashes || expected.has(file))) {
      messages += checkMcap(disk, path, problems, (offset) =>
        onProgress?.((doneBytes + offset) / totalBytes),
      );
    }
    doneBytes += size ?? 0;
  }
  const ok = problems.length === 0;
  return {
    path: dir,
    ok,
    messages,
    bundle_status: isOpen ? manifest.bundle_status : ok ? 'sealed' : 'verification_failed',
    problems,
  };
}

function readHashes(disk: Disk, dir: string, problems: Problem[]): Map<string, string> | undefined {
  if (disk.sizeOf(join(dir, HASHES)) === undefined) {
    problems.push({
      file: HASHES,
      problem: 'missing',
      detail: 'Without it, changes to the other files cannot be ruled out.',
    });
    return undefined;
  }
  const hashes = new Map<string, string>();
  for (const [index, line] of readText(disk, join(dir, HASHES)).split('\n').entries()) {
    const [, hash, file] = /^([0-9a-f]{64}) [ *]([^/]+)$/.exec(line) ?? [];
    if (hash && file) hashes.set(file, hash);
    else if (line !== '' && problems.length < MAX_PROBLEMS_A_FILE) {
      problems.push({
        file: HASHES,
        problem: 'changed',
        detail: `Line ${index + 1} is not a hash and a file name.`,
      });
    }
  }
  return hashes;
}

function checkHash(disk: Disk, path: string, sealed: string | undefined, isExpected: boolean): Problem[] {
  const file = basename(path);
  if (sealed === undefined) {
    return isExpected
      ? [{ file: HASHES, problem: 'changed', detail: `It has no hash for ${file}.` }]
      : [{ file, problem: 'extra', detail: 'It was not sealed with the flight.' }];
  }
  try {
    const found = withFile(disk, path, sha256Of);
    const hashOfText = () => createHash('sha256').update(readText(disk, path)).digest('hex');
    return found === sealed || (file === MANIFEST && hashOfText() === sealed)
      ? []
      : [{ file, problem: 'changed', detail: `Its SHA-256 is ${found}; it was sealed as ${sealed}.` }];
  } catch (error) {
    return [{ file, problem: 'damaged', detail: `It cannot be read: ${errorMessage(error)}.` }];
  }
}

function checkMcap(
  disk: Disk,
  path: string,
  problems: Problem[],
  onOffset: (offset: number) => void,
): number {
  let messages = 0;
  let reported = 0;
  const attempt = (check: () => void, where = '') => {
    try {
      check();
    } catch (error) {
      if (!(error instanceof RangeError) && errorCode(error) !== 'EIO') throw error;
      const detail = `${where}${errorMessage(error)}.`;
      reported++;
      if (reported <= MAX_PROBLEMS_A_FILE)
        problems.push({ file: basename(path), problem: 'damaged', detail });
    }
  };
  withFile(disk, path, (file) => {
    const walker = new MessageWalker(path);
    for (const item of scan(file, { isOwn: isOwnSegment(file) })) {
      attempt(
        () =>
          checkItem(file, item, (records) =>
            walker.walk(records, () => {
              messages++;
            }),
          ),
        `At byte ${item.offset}: `,
      );
      onOffset(item.end);
    }
    attempt(() => {
      const stated = readSummary(file).messages;
      if (stated !== undefined && stated !== messages)
        throw new RangeError(`it should have ${stated} messages, and ${messages} can be read`);
    });
  });
  return messages;
}

function checkItem(file: ReadableFile, item: Scanned, walk: (records: Buffer) => void): void {
  if (item.type === 'damage') throw new RangeError(item.reason);
  if (item.type === 'chunk') return walk(item.records);
  if (item.opcode === Op.channel || item.opcode === Op.message) return walk(item.bytes);
  if (item.opcode === Op.dataEnd)
    expectCrc(file, item.bytes.readUInt32LE(FRAME_BYTES), 0, item.offset, 'the data section');
  if (item.opcode !== Op.attachment) return;
  // Two times, a name, a media type and the data come before an attachment's CRC.
  const bodyAt = item.offset + FRAME_BYTES;
  let at = bodyAt + 16;
  for (let texts = 0; texts < 2; texts++) at += 4 + readRange(file, at, 4).readUInt32LE();
  at += 8 + readU64(readRange(file, at, 8), 0);
  if (at + 4 > item.end) throw new RangeError('an attachment is cut short');
  expectCrc(file, readRange(file, at, 4).readUInt32LE(), bodyAt, at, 'an attachment');
}

function expectCrc(file: ReadableFile, crc: number, from: number, to: number, subject: string): void {
  if (crc !== 0 && crcOfRange(file, from, to) !== crc) throw new RangeError(`${subject} fails its CRC`);
}
