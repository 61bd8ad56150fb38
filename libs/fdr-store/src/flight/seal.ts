import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { errorCode, type FlightLoss, type Manifest } from '@flight-companion/contracts';
import { DRAFT_SUFFIX, replaceFile, withFile, type Disk } from '../disk.js';
import { sha256Of } from '../mcap/ending.js';
import { mendSegment, type MendedSegment } from '../recovery/mend-segment.js';
import { segmentLimits } from './history.js';
import type { Ledger, Verdict } from './ledger.js';
import { manifestText, writeManifest } from './manifest-file.js';
import { HASHES, isOwnFile, MANIFEST, ORIGINAL_SUFFIX, segmentIndexes, segmentName } from './names.js';

export interface Sealing {
  readonly manifest: Manifest;
  readonly ledger: Ledger;
  readonly verdict: Verdict;
  /** Segments that are known to be finished, so that they need not be read again. */
  readonly known: ReadonlyMap<number, MendedSegment>;
  readonly onProgress?: ((fraction: number) => void) | undefined;
}

/** Finishes every segment, writes the hashes, and only then the manifest that says `sealed`. Safe to repeat. */
export function sealFlight(
  disk: Disk,
  dir: string,
  { manifest, ledger, verdict, known, onProgress }: Sealing,
): Manifest {
  const ended: Manifest = {
    ...manifest,
    ...verdict,
    run_status: verdict.outcome === 'crashed_but_sealed' ? 'crashed' : verdict.outcome,
    bundle_status: 'finalizing',
    duration_s: Math.max(0, Math.round((ledger.lastMonoNs - manifest.started_mono_ns) / 1e6) / 1e3),
    deleted_segments: ledger.firstSegment,
    producers: ledger.producers(),
  };
  writeManifest(disk, dir, ended);

  const indexes = segmentIndexes(disk, dir);
  const limits = indexes.every((index) => known.has(index)) ? undefined : segmentLimits(disk, dir);
  const segments = indexes.map((index, done) => {
    onProgress?.(done / indexes.length);
    return {
      file: segmentName(index),
      ...(known.get(index) ?? mendSegment(disk, join(dir, segmentName(index)), limits?.get(index))),
    };
  });
  const sealed: Manifest = {
    ...ended,
    bundle_status: 'sealed',
    segments: segments.map(({ file, bytes, messages }) => ({ file, bytes, messages })),
    losses: [
      ...missingSegments(indexes, ledger.firstSegment),
      ...segments.flatMap((each) => each.losses ?? []),
      ...ledger.losses,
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

function missingSegments(indexes: number[], firstKept: number): FlightLoss[] {
  const losses: FlightLoss[] = [];
  let expected = firstKept;
  for (const index of indexes) {
    if (index > expected) {
      const detail = `${index - expected} segments from ${segmentName(expected)} on are missing, and retention did not delete them.`;
      losses.push({
        segment: segmentName(expected),
        cause: 'missing_segment',
        offset: null,
        bytes: null,
        records: null,
        detail,
      });
    }
    expected = Math.max(expected, index + 1);
  }
  return losses;
}
