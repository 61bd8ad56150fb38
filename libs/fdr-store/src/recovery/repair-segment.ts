import { basename, dirname } from 'node:path';
import { crc32 } from 'node:zlib';
import { errorCode, type FlightLoss } from '@flight-companion/contracts';
import { DRAFT_SUFFIX, withFile, type Disk, type ReadableFile, type WritableFile } from '../disk.js';
import type { SegmentLimit } from '../flight/history.js';
import { ORIGINAL_SUFFIX } from '../flight/names.js';
import { parseProgressEntry } from '../flight/progress.js';
import { encodeCheckpoint } from '../mcap/checkpoint.js';
import { crcOfRange, describeIfIntact } from '../mcap/ending.js';
import { Op } from '../mcap/records.js';
import { scan } from '../mcap/scan.js';
import { SegmentFile, type FinishedSegment } from '../mcap/segment-file.js';
import { decideOldFile, decideSegment } from './decisions.js';

export interface RepairedSegment extends FinishedSegment {
  readonly losses?: readonly FlightLoss[];
}

interface Damage {
  readonly offset: number;
  readonly end: number;
  readonly reason: string;
}

/**
 * Leaves a finished, indexed segment at `path`. No byte of the old file is ever changed. One that lacks only
 * its summary gets that added. Otherwise the new one is built beside it, and the old one is kept unless the new one holds all of it. Safe to interrupt.
 */
export function repairSegment(disk: Disk, path: string, limit: SegmentLimit | undefined): RepairedSegment {
  const original = path + ORIGINAL_SUFFIX;
  const hasOriginal = disk.sizeOf(original) !== undefined;
  const intact = hasOriginal ? undefined : withFile(disk, path, describeIfIntact);
  const endsAtLastSync = limit !== undefined && limit.bytes === disk.sizeOf(path);
  const { action } = decideSegment({ hasOriginal, isIntact: intact !== undefined, endsAtLastSync });
  switch (action) {
    case 'keep':
      // The table keeps only a segment that is intact.
      return intact as FinishedSegment;
    case 'finish_or_rebuild':
      return finishInPlace(disk, path, limit) ?? replaceWithRebuilt(disk, path, path, limit);
    case 'rebuild':
      return replaceWithRebuilt(disk, path, path, limit);
    case 'rebuild_from_original':
      return replaceWithRebuilt(disk, path, original, limit);
  }
}

function replaceWithRebuilt(
  disk: Disk,
  path: string,
  source: string,
  limit: SegmentLimit | undefined,
): RepairedSegment {
  const draft = disk.create(path + DRAFT_SUFFIX);
  let rebuilt: ReturnType<typeof rebuild>;
  try {
    rebuilt = withFile(disk, source, (file) => rebuild(file, new SegmentFile(draft), basename(path), limit));
  } catch (error) {
    disk.remove(path + DRAFT_SUFFIX);
    throw error;
  } finally {
    draft.close();
  }
  const { action } = decideOldFile({ hasOriginal: source !== path, leftBytesOut: rebuilt.leftBytesOut });
  if (action === 'keep_as_original') {
    disk.rename(path, path + ORIGINAL_SUFFIX);
    disk.syncDir(dirname(path));
  }
  disk.rename(path + DRAFT_SUFFIX, path);
  disk.syncDir(dirname(path));
  return rebuilt.segment;
}

/** It needs no room for a copy, which a full disk does not have. Undefined unless the rebuilt bytes begin with the file's. */
function finishInPlace(
  disk: Disk,
  path: string,
  limit: SegmentLimit | undefined,
): RepairedSegment | undefined {
  return withFile(disk, path, (source) => {
    const size = source.size();
    const added: Uint8Array[] = [];
    let length = 0;
    let crc = 0;
    const append = (bytes: Uint8Array) => {
      const known = Math.max(0, size - length);
      if (known > 0) crc = crc32(bytes.subarray(0, known), crc);
      if (known < bytes.length) added.push(bytes.subarray(known));
      length += bytes.length;
    };
    const target = new SegmentFile({ append, sync: () => undefined });
    const { segment, leftBytesOut } = rebuild(source, target, basename(path), limit);
    if (leftBytesOut || length < size || crc !== crcOfRange(source, 0, size)) return undefined;
    let file: WritableFile | undefined;
    try {
      file = disk.extend(path);
      file.append(Buffer.concat(added));
      file.sync();
      return segment;
    } catch (error) {
      // After any other failure a copy may still be possible, and the limit keeps what was added out of it.
      if (errorCode(error) !== 'ENOSPC') return undefined;
      file?.truncate(size);
      throw error;
    } finally {
      file?.close();
    }
  });
}

function rebuild(source: ReadableFile, target: SegmentFile, name: string, limit: SegmentLimit | undefined) {
  const losses: FlightLoss[] = [];
  const report = ({ offset, end, reason }: Damage, records: number | null) => {
    const detail = `Bytes ${offset} to ${end} of ${name} are lost: ${reason}. The original is ${name}${ORIGINAL_SUFFIX}.`;
    losses.push({ segment: name, cause: 'damaged_bytes', offset, bytes: end - offset, records, detail });
  };
  let leftBytesOut = false;
  let damage: Damage | undefined;
  let recordsLost = 0;
  let scannedTo = 0;
  let lastState = '';

  for (const item of scan(source, { isOwn: true, limit: limit?.bytes })) {
    scannedTo = item.end;
    if (item.type === 'damage') {
      damage = damage ? { ...damage, end: item.end } : item;
      leftBytesOut = true;
    } else if (item.type === 'chunk') {
      const { checkpoint } = item;
      target.appendChunk(item.records, item.compressed, () =>
        checkpoint ? encodeCheckpoint(checkpoint) : Buffer.alloc(0),
      );
      if (!checkpoint) continue;
      // The checkpoint says how many messages there should be by now. Damage to an index loses none.
      const newlyLost = checkpoint.segmentMessages - target.messages - recordsLost;
      if (newlyLost > 0)
        report(damage ?? { offset: item.offset, end: item.offset, reason: 'a chunk is missing' }, newlyLost);
      recordsLost += newlyLost;
      lastState = checkpoint.state;
      damage = undefined;
    } else if (item.opcode === Op.checkpoint && item.end === source.size()) {
      damage ??= { offset: item.offset, end: item.end, reason: 'a chunk is missing' };
      leftBytesOut = true;
    } else if (item.opcode === Op.dataEnd) {
      leftBytesOut = true;
    }
  }

  const size = source.size();
  if (limit && limit.bytes < size) {
    leftBytesOut = true;
    if (limit.isLoss)
      damage = { offset: damage?.offset ?? limit.bytes, end: size, reason: 'they are damaged' };
  }
  if (limit && limit.bytes > size)
    damage ??= { offset: scannedTo, end: limit.bytes, reason: 'the file is shorter than was synced' };
  // No record follows the flight's footer, so only an index or the summary can be missing there.
  if (damage && !parseProgressEntry(lastState)?.ending) report(damage, null);
  return { segment: { ...target.finish(), losses }, leftBytesOut: leftBytesOut || damage !== undefined };
}
