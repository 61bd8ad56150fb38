import { closeSync, openSync, writeFileSync } from 'node:fs';
import * as F from '../ring-format.js';
import type { RingFile } from './file.js';
import { RingReader } from './reader.js';

const COPY_BYTES = 1024 * 1024;

/** Copies a ring, whose producer may be writing, to a new file that holds only whole records. */
export function snapshotRing(ring: RingFile, path: string): void {
  // The same order of reads as in RingReader.fill, and for the same reasons.
  const { droppedThrough } = ring.cursors();
  const { head } = ring.cursors();
  const data = Buffer.allocUnsafeSlow(ring.identity.capacity);
  for (let at = 0; at < data.length; at += COPY_BYTES) {
    ring.read(data, at, Math.min(COPY_BYTES, data.length - at), F.DATA_OFFSET + at);
  }
  const { tail } = ring.cursors();
  const front = Buffer.allocUnsafeSlow(F.DATA_OFFSET);
  ring.read(front, 0, front.length, 0);
  front.writeInt32LE(head, F.HEAD);
  front.writeInt32LE(((head - tail) | 0) < 0 ? head : tail, F.TAIL);
  front.writeDoubleLE(droppedThrough, F.DROPPED_THROUGH);

  const fd = openSync(path, 'wx', 0o660);
  try {
    writeFileSync(fd, front);
    writeFileSync(fd, data);
  } finally {
    closeSync(fd);
  }
}

/** Releases from the live ring exactly what its snapshot accounts for. Safe to repeat. */
export function releaseSnapshotted(ring: RingFile, snapshot: RingFile): void {
  const reader = new RingReader(snapshot);
  let before: number;
  do {
    before = reader.position;
    reader.fill();
    while (reader.peek()) reader.advance(true);
  } while (reader.backlogBytes > 0 && reader.position !== before);
  const seq = Math.max(reader.nextSeq, reader.lostThrough);
  const live = ring.cursors();
  // The time of the last release stays: nothing has become durable.
  if (seq >= live.releasedSeq)
    ring.release(reader.cursors.head, seq, reader.cursors.refused, live.releasedAtNs);
}
