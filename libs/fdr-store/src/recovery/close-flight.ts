import { join } from 'node:path';
import {
  builtinKinds,
  errorMessage,
  type Manifest,
  type NextStart,
  type SystemBoot,
} from '@flight-companion/contracts';
import { listRings, RingFile } from '@flight-companion/fdr-client/internal';
import type { Disk } from '../disk.js';
import { readTail, type FlightTail } from '../flight/history.js';
import type { Deletion, FlightProgress, FlightEnding } from '../flight/progress.js';
import { missingRings, RingDrain } from '../flight/ring-drain.js';
import type { Fault } from '../flight/transcriber.js';
import { FlightWriter } from '../flight/writer.js';
import { bootIn, nextStartOf } from '../reading/next-start.js';
import { decideTail } from './decisions.js';
import { damageBehind } from './handover.js';
import { presumedEnding } from './presumed-ending.js';

const SEGMENT_BYTES = 64 * 1024 * 1024;

export interface RuntimeState {
  /** The folder with the copies of the flight's rings, if they survived. */
  readonly ringsDir: string | undefined;
  readonly ending: FlightEnding | undefined;
  readonly deletions: readonly Deletion[];
}

/** Gives an interrupted flight its last segment: what its rings still hold, and a footer. */
export function closeFlight(
  disk: Disk,
  dir: string,
  manifest: Manifest,
  runtimeState: RuntimeState,
  bootNow?: SystemBoot,
): { progress: FlightProgress; ending: FlightEnding; next: NextStart | undefined } {
  const tail = readTail(disk, dir);
  const next = nextStartOf(disk, dir, manifest, bootIn(tail.latched), bootNow);
  const ending = tail.progress.ending ?? runtimeState.ending ?? presumedEnding(disk, dir, manifest);
  const faults: string[] = [];
  const drains =
    runtimeState.ringsDir === undefined ? [] : openDrains(runtimeState.ringsDir, tail.progress, faults);
  try {
    const { action } = decideTail({
      hasFooter: tail.progress.ending !== undefined,
      hasRings: runtimeState.ringsDir !== undefined,
      isRingAhead: drains.some((drain) => isAhead(drain, tail.progress, manifest)),
    });
    const isRunning = runtimeState.ringsDir !== undefined && tail.progress.ending === undefined;
    // A ring that cannot be read is there, and has a loss of its own.
    for (const [, detail] of isRunning && faults.length === 0 ? missingRings(tail.progress, drains) : [])
      tail.progress.addLoss('missing_ring', null, detail);
    const hasMoreToWrite = tail.progress.ending === undefined || drains.some(hasUnread) || faults.length > 0;
    if (action === 'nothing' || (action === 'drain' && !hasMoreToWrite))
      return { progress: tail.progress, ending, next };
    if (action === 'close_with_loss') tail.progress.addLoss('unsynced_tail', null, UNSYNCED_TAIL);
    if (action === 'drain_with_loss') tail.progress.addLoss('damaged_bytes', null, DAMAGED_TAIL);
    const resumePoint =
      action === 'close_with_loss' ? undefined : { ...tail.end, is_loss: action === 'drain_with_loss' };
    return {
      progress: writeLastSegment({
        disk,
        dir,
        manifest,
        tail,
        resumePoint,
        drains,
        faults,
        ending,
        next,
        deletions: runtimeState.deletions,
      }),
      ending,
      next,
    };
  } finally {
    for (const drain of drains) drain.file.close();
  }
}

const UNSYNCED_TAIL =
  'The rings did not survive, as after a power cut. Records published after the last sync are lost; how many is not known.';
const DAMAGED_TAIL =
  'The end of the flight had been synced and is no longer readable. What the rings still held of it was written again, and the rest is counted in overrun records.';

function openDrains(ringsDir: string, progress: FlightProgress, faults: string[]): RingDrain[] {
  return listRings(ringsDir).flatMap((name) => {
    let file: RingFile | undefined;
    try {
      file = new RingFile(join(ringsDir, name), 'read');
      return [new RingDrain(file, progress)];
    } catch (error) {
      file?.close();
      faults.push(`${name}: ${damageBehind(join(ringsDir, name)) ?? errorMessage(error)}`);
      return [];
    }
  });
}

function isAhead(drain: RingDrain, progress: FlightProgress, manifest: Manifest): boolean {
  const { releasedSeq, releasedAtNs } = drain.reader.cursors;
  const place = progress.placeOf(drain.ringId);
  if (place) return releasedSeq > place.nextSeq;
  // Without a place, it is new to the flight, or the flight was done with it and has counted its producer.
  const isCounted = progress.producers().some(({ producer_id }) => producer_id === drain.producerId);
  return !isCounted && !drain.isOfAnotherBoot && releasedAtNs > manifest.started_mono_ns && releasedSeq > 0;
}

function hasUnread(drain: RingDrain): boolean {
  const { reader } = drain;
  const probe = new RingDrain(drain.file, { placeOf: () => drain.place });
  for (let before = NaN; before !== probe.reader.position;) {
    before = probe.reader.position;
    if (!fills(probe, () => undefined) || probe.reader.peek()) return true;
  }
  return probe.reader.lostThrough > reader.nextSeq || probe.reader.cursors.refused > drain.refused;
}

interface LastSegment {
  readonly disk: Disk;
  readonly dir: string;
  readonly manifest: Manifest;
  readonly tail: FlightTail;
  readonly resumePoint: (FlightTail['end'] & { is_loss: boolean }) | undefined;
  readonly drains: RingDrain[];
  readonly faults: string[];
  readonly deletions: readonly Deletion[];
  readonly ending: FlightEnding;
  readonly next: NextStart | undefined;
}

function writeLastSegment({
  disk,
  dir,
  manifest,
  tail,
  resumePoint,
  drains,
  faults,
  ending,
  next,
  deletions,
}: LastSegment): FlightProgress {
  const { progress } = tail;
  progress.droppedBeforeRecovery ??= progress.total('dropped');
  const droppedBefore = progress.droppedBeforeRecovery;
  progress.ending = undefined;
  const noteFault = (fault: Fault, detail: string) =>
    writer.note(builtinKinds.RecorderFault, { fault, detail });
  const writer = new FlightWriter({
    disk,
    dir,
    flight: manifest,
    progress,
    nextIndex: tail.nextIndex,
    resumePoint,
    segmentBytes: SEGMENT_BYTES,
    liveFromNs: Infinity,
    // This may be another boot, so the flight's last known moment stands in for the clock.
    nowNs: () => Math.max(progress.lastMonoNs, manifest.started_mono_ns),
    onFault: noteFault,
  });
  writer.inherit(tail.latched);
  try {
    const loseRing = (detail: string) => {
      noteFault('ring_damaged', detail);
      progress.addLoss(
        'damaged_ring',
        null,
        `A ring cannot be read, and its unsynced records are lost: ${detail}.`,
      );
    };
    faults.forEach(loseRing);
    for (const deletion of deletions) writer.noteDeletion(deletion);
    for (let unread = drains; unread.length > 0;) {
      unread = unread.filter((drain) => fills(drain, loseRing));
      writer.take(unread);
      if (writer.isSegmentFull) writer.finishSegment();
      else unread = unread.filter((drain) => drain.reader.backlogBytes > 0 || drain.reader.isRetrying);
    }
    writer.take([]);
    writer.commit();
    const dropped = progress.total('dropped') - droppedBefore;
    progress.losses = progress.losses.filter(({ cause }) => cause !== 'ring_overrun');
    if (dropped > 0)
      progress.addLoss(
        'ring_overrun',
        dropped,
        `${dropped} records were dropped from full rings before recovery could read them.`,
      );
    writer.end(ending, next);
    writer.finishSegment();
    return progress;
  } catch (error) {
    writer.rollBack();
    throw error;
  }
}

function fills(drain: RingDrain, onFault: (detail: string) => void): boolean {
  try {
    drain.fill();
    return true;
  } catch (error) {
    onFault(`${drain.producerId}: ${errorMessage(error)}`);
    return false;
  }
}
