import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { errorCode, type FlightGap, type FlightLoss, type Manifest } from '@flight-companion/contracts';
import { DRAFT_SUFFIX, replaceFile, withFile, type Disk } from '../disk.js';
import { armingToManifest } from '../flight/arming.js';
import { gapsAfter, isInGap, segmentsIn } from '../flight/gaps.js';
import { segmentLimits } from '../flight/history.js';
import { manifestText, writeManifest } from '../flight/manifest-file.js';
import {
  HASHES,
  isOwnFile,
  MANIFEST,
  ORIGINAL_SUFFIX,
  segmentIndexes,
  segmentName,
} from '../flight/names.js';
import type { FlightProgress, FlightEnding } from '../flight/progress.js';
import { isDatedByAutopilot, trueOffsetS } from '../flight/true-time.js';
import { sha256Of } from '../mcap/ending.js';
import { isKeptOn } from '../retention/keep.js';
import { surplusSegments } from '../retention/own-segments.js';
import { repairSegment, type RepairedSegment } from './repair-segment.js';

export interface Sealing {
  readonly manifest: Manifest;
  readonly progress: FlightProgress;
  readonly ending: FlightEnding;
  /** Segments that are known to be finished, so that they need not be read again. */
  readonly known: ReadonlyMap<number, RepairedSegment>;
  /** The number of segments that were written, where the caller knows it. */
  readonly segmentCount?: number;
  /** What retention spares of flights with incidents. Without it, nothing is deleted. */
  readonly sparedBytes?: number | undefined;
  readonly onProgress?: ((fraction: number) => void) | undefined;
}

/** Finishes every segment, writes the hashes, and only then the manifest that says `sealed`. Safe to repeat. */
export function sealFlight(
  disk: Disk,
  dir: string,
  { manifest, progress, ending, known: finished, segmentCount = 0, sparedBytes, onProgress }: Sealing,
): Manifest {
  const { arming, incidents } = progress;
  // A seal that was interrupted may have deleted more than the checkpoints know of.
  let gaps = manifest.gaps ?? progress.gaps;
  const hasOutgrownTheSpace = sparedBytes !== undefined && gaps.length > 0;
  const mustShrink =
    hasOutgrownTheSpace && incidents.listed.length > 0 && !isKeptOn(disk, dir, manifest.flight_id);
  const surplus = mustShrink ? surplusSegments(disk, dir, manifest, incidents, sparedBytes) : [];
  for (const { index, span } of surplus) gaps = gapsAfter(gaps, index, ...(span ?? []));
  const duration_s = Math.max(0, Math.round((progress.lastMonoNs - manifest.started_mono_ns) / 1e6) / 1e3);
  const offsets = { boardS: progress.clockOffsetS ?? 0, autopilotS: progress.autopilotOffsetS };
  const ended: Manifest = {
    ...manifest,
    ...ending,
    run_status: ending.outcome === 'crashed_but_sealed' ? 'crashed' : ending.outcome,
    bundle_status: 'finalizing',
    duration_s,
    ...(progress.clockOffsetS !== undefined && { clock_offset_s: trueOffsetS(offsets) }),
    ...(isDatedByAutopilot(offsets) && { is_dated_by_autopilot: true }),
    ...(arming && armingToManifest(arming, duration_s)),
    deleted_segments: segmentsIn(gaps),
    gaps,
    incidents: incidents.listed,
    producers: progress.producers(),
  };
  writeManifest(disk, dir, ended);
  for (const path of surplus.flatMap(({ paths }) => paths)) disk.remove(path);

  const indexes = segmentIndexes(disk, dir);
  // Someone may have emptied or replaced one since it was finished.
  const known = new Map(
    [...finished].filter(([index, { bytes }]) => disk.sizeOf(join(dir, segmentName(index))) === bytes),
  );
  const limits = indexes.every((index) => known.has(index)) ? undefined : segmentLimits(disk, dir);
  const segments = indexes.map((index, done) => {
    onProgress?.(done / indexes.length);
    return {
      file: segmentName(index),
      ...(known.get(index) ?? repairSegment(disk, join(dir, segmentName(index)), limits?.get(index))),
    };
  });
  const sealed: Manifest = {
    ...ended,
    bundle_status: 'sealed',
    segments: segments.map(({ file, bytes, messages }) => ({ file, bytes, messages })),
    losses: [
      ...missingSegments(indexes, segmentCount, gaps),
      ...segments.flatMap((each) => each.losses ?? []),
      ...progress.losses,
    ],
  };

  const names = disk.list(dir).filter(isOwnFile).sort();
  for (const draft of names.filter((name) => name.endsWith(DRAFT_SUFFIX))) disk.remove(join(dir, draft));
  const hashes = [
    { file: MANIFEST, sha256: createHash('sha256').update(manifestText(sealed)).digest('hex') },
    ...segments,
    ...names
      .filter((name) => name.endsWith(ORIGINAL_SUFFIX))
      .flatMap((file) => hashOfOriginal(disk, dir, file)),
  ];
  replaceFile(disk, join(dir, HASHES), hashes.map(({ sha256, file }) => `${sha256}  ${file}\n`).join(''));
  writeManifest(disk, dir, sealed);
  return sealed;
}

function hashOfOriginal(disk: Disk, dir: string, file: string): { file: string; sha256: string }[] {
  try {
    return [{ file, sha256: withFile(disk, join(dir, file), sha256Of) }];
  } catch (error) {
    // An original with a bad sector has no hash. It must not keep the rest of the flight from being sealed.
    if (errorCode(error) === 'EIO') return [];
    throw error;
  }
}

/** One loss for each run of segments that are neither there nor deleted by retention. */
function missingSegments(indexes: number[], segmentCount: number, gaps: readonly FlightGap[]): FlightLoss[] {
  const present = new Set(indexes);
  const end = Math.max(segmentCount, indexes.at(-1) ?? 0);
  const isMissing = (index: number) => index < end && !present.has(index) && !isInGap(gaps, index);
  const losses: FlightLoss[] = [];
  for (let index = 0; index < end; index++) {
    if (!isMissing(index)) continue;
    const segment = segmentName(index);
    const first = index;
    while (isMissing(index)) index++;
    const detail = `${index - first} segments from ${segment} on are missing, and retention did not delete them.`;
    losses.push({ segment, cause: 'missing_segment', offset: null, bytes: null, records: null, detail });
  }
  return losses;
}
