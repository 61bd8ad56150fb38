import { join } from 'node:path';
import { builtinKinds, errorMessage, type FlightLoss, type Manifest } from '@flight-companion/contracts';
import { listRings, RingFile } from '@flight-companion/fdr-client/internal';
import type { Disk } from '../disk.js';
import { readTail, type FlightTail } from '../flight/history.js';
import { Lane } from '../flight/lane.js';
import type { Ledger, Verdict } from '../flight/ledger.js';
import { FlightWriter } from '../flight/writer.js';
import { decideTail } from './decisions.js';
import type { Deletion } from './handover.js';

const SEGMENT_BYTES = 64 * 1024 * 1024;
const NO_VERDICT: Verdict = { outcome: 'crashed', exit_reason: 'recorder_lost' };

export interface Remains {
  /** The folder with the copies of the flight's rings, if they survived. */
  readonly ringsDir: string | undefined;
  readonly verdict: Verdict | undefined;
  readonly deletions: readonly Deletion[];
}

/** Gives an interrupted flight its last segment: what its rings still hold, and a footer. */
export function closeFlight(
  disk: Disk,
  dir: string,
  manifest: Manifest,
  remains: Remains,
): { ledger: Ledger; verdict: Verdict } {
  const tail = readTail(disk, dir);
  const verdict = tail.ledger.ending ?? remains.verdict ?? NO_VERDICT;
  const faults: string[] = [];
  const lanes = remains.ringsDir === undefined ? [] : openLanes(remains.ringsDir, tail.ledger, faults);
  try {
    const { action } = decideTail({
      hasFooter: tail.ledger.ending !== undefined,
      hasRings: remains.ringsDir !== undefined,
      isRingAhead: lanes.some((lane) => isAhead(lane, tail.ledger, manifest)),
    });
    const hasNews = tail.ledger.ending === undefined || lanes.some(hasUnread) || faults.length > 0;
    if (action === 'nothing' || (action === 'drain' && !hasNews)) return { ledger: tail.ledger, verdict };
    if (action === 'close_with_loss') addLoss(tail.ledger, 'unsynced_tail', null, UNSYNCED_TAIL);
    if (action === 'drain_with_loss') addLoss(tail.ledger, 'damaged_bytes', null, DAMAGED_TAIL);
    const cut =
      action === 'close_with_loss' ? undefined : { ...tail.end, is_loss: action === 'drain_with_loss' };
    return {
      ledger: writeLastSegment({
        disk,
        dir,
        manifest,
        tail,
        cut,
        lanes,
        faults,
        verdict,
        deletions: remains.deletions,
      }),
      verdict,
    };
  } finally {
    for (const lane of lanes) lane.file.close();
  }
}

const UNSYNCED_TAIL =
  'The rings did not survive, as after a power cut. Records published after the last sync are lost; how many is not known.';
const DAMAGED_TAIL =
  'The end of the flight had been synced and is no longer readable. What the rings still held of it was written again, and the rest is counted in overrun records.';

function openLanes(ringsDir: string, ledger: Ledger, faults: string[]): Lane[] {
  return listRings(ringsDir).flatMap((name) => {
    let file: RingFile | undefined;
    try {
      return [new Lane((file = new RingFile(join(ringsDir, name), 'read')), ledger)];
    } catch (error) {
      file?.close();
      faults.push(`${name}: ${errorMessage(error)}`);
      return [];
    }
  });
}

function isAhead(lane: Lane, ledger: Ledger, manifest: Manifest): boolean {
  const { releasedSeq, releasedAtNs } = lane.reader.cursors;
  const place = ledger.placeOf(lane.file.identity.ringId);
  return place ? releasedSeq > place.nextSeq : releasedAtNs > manifest.started_mono_ns && releasedSeq > 0;
}

function hasUnread(lane: Lane): boolean {
  const { reader } = lane;
  const probe = new Lane(lane.file, { placeOf: () => ({ nextSeq: reader.nextSeq, refused: lane.refused }) });
  for (let before = NaN; before !== probe.reader.position;) {
    before = probe.reader.position;
    if (!fills(probe, () => undefined) || probe.reader.peek()) return true;
  }
  return probe.reader.lostThrough > reader.nextSeq || probe.reader.cursors.refused > lane.refused;
}

function addLoss(ledger: Ledger, cause: FlightLoss['cause'], records: number | null, detail: string): void {
  // An interrupted recovery may have noted the same loss already.
  if (ledger.losses.some((loss) => loss.detail === detail)) return;
  ledger.losses.push({ segment: null, cause, offset: null, bytes: null, records, detail });
}

interface LastSegment {
  readonly disk: Disk;
  readonly dir: string;
  readonly manifest: Manifest;
  readonly tail: FlightTail;
  readonly cut: (FlightTail['end'] & { is_loss: boolean }) | undefined;
  readonly lanes: Lane[];
  readonly faults: string[];
  readonly deletions: readonly Deletion[];
  readonly verdict: Verdict;
}

function writeLastSegment({
  disk,
  dir,
  manifest,
  tail,
  cut,
  lanes,
  faults,
  verdict,
  deletions,
}: LastSegment): Ledger {
  const { ledger } = tail;
  const droppedBefore = (ledger.droppedBeforeRecovery ??= ledger.total('dropped'));
  ledger.ending = undefined;
  const noteFault = (detail: string) =>
    writer.note(builtinKinds.RecorderFault, { fault: 'ring_damaged', detail });
  const writer = new FlightWriter({
    disk,
    dir,
    flight: manifest,
    ledger,
    nextIndex: tail.nextIndex,
    cut,
    segmentBytes: SEGMENT_BYTES,
    // This may be another boot, so the flight's last known moment stands in for the clock.
    nowNs: () => Math.max(ledger.lastMonoNs, manifest.started_mono_ns),
    onDamage: (lane, damage) => noteFault(`${lane.producerId}: ${damage}`),
  });
  try {
    const loseRing = (detail: string) => {
      noteFault(detail);
      addLoss(
        ledger,
        'damaged_ring',
        null,
        `A ring cannot be read, and its unsynced records are lost: ${detail}.`,
      );
    };
    faults.forEach(loseRing);
    for (const deletion of deletions) writer.noteDeletion(deletion);
    for (let unread = lanes; unread.length > 0;) {
      unread = unread.filter((lane) => fills(lane, loseRing));
      const isWhole = writer.take(unread);
      if (!isWhole) writer.finishSegment();
      if (isWhole) unread = unread.filter((lane) => lane.reader.backlogBytes > 0 || lane.reader.isRetrying);
    }
    writer.take([]);
    writer.commit();
    const dropped = ledger.total('dropped') - droppedBefore;
    ledger.losses = ledger.losses.filter(({ cause }) => cause !== 'ring_overrun');
    if (dropped > 0)
      addLoss(
        ledger,
        'ring_overrun',
        dropped,
        `${dropped} records were dropped from full rings before recovery could read them.`,
      );
    writer.end(verdict);
    writer.finishSegment();
    return ledger;
  } catch (error) {
    writer.rollBack();
    throw error;
  }
}

function fills(lane: Lane, onFault: (detail: string) => void): boolean {
  try {
    lane.reader.fill();
    return true;
  } catch (error) {
    onFault(`${lane.producerId}: ${errorMessage(error)}`);
    return false;
  }
}
