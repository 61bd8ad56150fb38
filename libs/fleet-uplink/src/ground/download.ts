import { createHash } from 'node:crypto';
import { constants, createReadStream, existsSync } from 'node:fs';
import { open, rename, rm, type FileHandle } from 'node:fs/promises';
import { CompanionError } from '@flight-companion/contracts';
import type { RemoteFile } from '../server/bucket.js';
import type { Position } from './read-chunks.js';

export const DRAFT_SUFFIX = '.part';
/**
 * A draft ends in a trailer, which the next chunk overwrites: 16 bytes that stand for this layout, the server's copy and
 * the draft's length, and then the position as two doubles. Without one that fits, the draft is begun again.
 */
const KEY_BYTES = 16;
const TRAILER_BYTES = 32;

type Chunks = (from: Position) => AsyncIterable<Position & { data: Uint8Array }>;

async function sha256Of(path: string): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) hash.update(chunk);
  return hash.digest('hex');
}

function trailer(
  { run, sha256, sequence: storedAt }: RemoteFile,
  bytes: number,
  { chunks, sequence }: Position,
): Buffer {
  const mark = Buffer.alloc(TRAILER_BYTES);
  createHash('sha256')
    .update(`1 ${run} ${sha256} ${storedAt} ${bytes} ${chunks} ${sequence}`)
    .digest()
    .copy(mark, 0, 0, KEY_BYTES);
  mark.writeDoubleLE(chunks, KEY_BYTES);
  mark.writeDoubleLE(sequence, KEY_BYTES + 8);
  return mark;
}

async function resumePoint(draft: FileHandle, remote: RemoteFile): Promise<Position & { bytes: number }> {
  const bytes = (await draft.stat()).size - TRAILER_BYTES;
  if (bytes > 0) {
    const { buffer: mark } = await draft.read(Buffer.alloc(TRAILER_BYTES), 0, TRAILER_BYTES, bytes);
    const position = { chunks: mark.readDoubleLE(KEY_BYTES), sequence: mark.readDoubleLE(KEY_BYTES + 8) };
    if (mark.equals(trailer(remote, bytes, position))) return { ...position, bytes };
  }
  await draft.truncate();
  return { chunks: 0, sequence: 0, bytes: 0 };
}

/** Returns whether the draft had a start already. */
async function fillDraft(
  path: string,
  remote: RemoteFile,
  chunksFrom: Chunks,
  onBytes: (total: number) => void,
) {
  const draft = await open(path, constants.O_RDWR | constants.O_CREAT);
  try {
    const start = await resumePoint(draft, remote);
    let { bytes } = start;
    for await (const { data, ...position } of chunksFrom(start)) {
      if (bytes + data.length > remote.bytes) break;
      const marked = Buffer.concat([data, trailer(remote, bytes + data.length, position)]);
      for (let at = 0; at < marked.length;)
        at += (await draft.write(marked, at, marked.length - at, bytes + at)).bytesWritten;
      bytes += data.length;
      onBytes(bytes);
    }
    await draft.truncate(bytes);
    await draft.datasync();
    return start.bytes > 0;
  } finally {
    await draft.close();
  }
}

/**
 * The file gets its name only once it is whole and has the right hash. One that is already there is never overwritten.
 * After a failure, the next call carries on from the last chunk.
 */
export async function download(
  path: string,
  remote: RemoteFile,
  chunksFrom: Chunks,
  onBytes: (total: number) => void,
): Promise<void> {
  if (existsSync(path)) {
    if ((await sha256Of(path)) === remote.sha256) return;
    throw new CompanionError(
      'flight_damaged',
      `${path} is already there, and differs from the server's. Move it, or pull into another folder.`,
    );
  }
  const draft = path + DRAFT_SUFFIX;
  const wasResumed = await fillDraft(draft, remote, chunksFrom, onBytes);
  if ((await sha256Of(draft)) === remote.sha256) return rename(draft, path);
  await rm(draft);
  // The draft is not synced as it grows, so a power cut can have damaged its start.
  if (wasResumed) return download(path, remote, chunksFrom, onBytes);
  throw new CompanionError(
    'flight_damaged',
    `The server's copy of ${path} fails its hash. Have the vehicle upload it again.`,
  );
}
