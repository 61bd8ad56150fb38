import { join } from 'node:path';
import {
  builtinKinds,
  type FlightGap,
  type FlightLoss,
  type ListedIncident,
  type Manifest,
} from '@flight-companion/contracts';
import { realDisk as disk, withFile, type ReadableFile } from '../disk.js';
import { armingOfManifest, type Arming } from '../flight/arming.js';
import { incidentsOfManifest } from '../flight/ending.js';
import { gapsOfManifest } from '../flight/gaps.js';
import { isSealed } from '../flight/manifest-file.js';
import { MessageWalker } from '../flight/messages.js';
import { segmentIndexes, segmentName } from '../flight/names.js';
import { FlightProgress, parseProgressEntry } from '../flight/progress.js';
import { isDatedByAutopilot, offsetsAfterMessage, trueOffsetS, type Offsets } from '../flight/true-time.js';
import { readSummary } from '../mcap/ending.js';
import { isOwnSegment, scan } from '../mcap/scan.js';

const STEP = builtinKinds.ClockStep.name;
/** Every checkpoint has the last of these. */
const CHECKPOINT_KEYS = ['"arming":', '"incidents":', '"gaps":', '"own_seq":'];

/** What holds for the whole of a flight, and is known without reading its records. */
export interface Overview {
  readonly offsets: Offsets;
  /** What to add to the stored times for the true time. */
  readonly offsetS: number;
  readonly isDatedByAutopilot: boolean;
  /** From the flight's start, also for one segment of it. */
  readonly arming: Arming | undefined;
  readonly incidents: readonly ListedIncident[];
  readonly gaps: readonly FlightGap[];
  readonly losses: readonly FlightLoss[];
}

/**
 * Of a flight, or of one segment. A sealed flight's manifest says, and so do the checkpoints of each segment.
 * In format 1, the `clock_step` records have to be found.
 */
export function overviewOf(path: string, manifest: Manifest | undefined): Overview {
  const isFinal = manifest !== undefined && isSealed(manifest);
  const paths = () =>
    disk.sizeOf(path) === undefined
      ? segmentIndexes(disk, path).map((index) => join(path, segmentName(index)))
      : [path];
  const progress = isFinal ? undefined : lastProgress(paths());
  const boardS = isFinal ? manifest.clock_offset_s : progress?.clockOffsetS;
  const offsets =
    boardS === undefined ? afterSteps(paths()) : { boardS, autopilotS: progress?.autopilotOffsetS };
  return {
    offsets,
    offsetS: trueOffsetS(offsets),
    isDatedByAutopilot: manifest?.is_dated_by_autopilot ?? isDatedByAutopilot(offsets),
    arming: isFinal ? armingOfManifest(manifest) : progress?.arming,
    incidents: isFinal ? incidentsOfManifest(manifest) : (progress?.incidents.listed ?? []),
    gaps: isFinal ? gapsOfManifest(manifest) : (progress?.gaps ?? []),
    losses: isFinal ? manifest.losses : (progress?.losses ?? []),
  };
}

function read<T>(path: string, look: (file: ReadableFile) => T): T | undefined {
  try {
    return withFile(disk, path, (file) => (isOwnSegment(file) ? look(file) : undefined));
  } catch {
    // Whoever reads the records meets that damage too, and says so.
    return undefined;
  }
}

/** The newest segment may have been made, and not yet written to. */
function lastProgress(paths: readonly string[]): FlightProgress | undefined {
  for (const path of paths.slice(-2).reverse()) {
    const found = read(path, progressIn);
    if (found) return found;
  }
  return undefined;
}

/** It parses only the last checkpoint, and those with something that the later ones do not repeat. */
function progressIn(file: ReadableFile): FlightProgress | undefined {
  const states = new Map<string, string>();
  for (const item of scan(file, { isOwn: true, isShallow: true })) {
    const state = item.type === 'chunk' ? (item.checkpoint?.state ?? '') : '';
    for (const key of CHECKPOINT_KEYS.filter((each) => state.includes(each))) {
      states.delete(key);
      states.set(key, state);
    }
  }
  const entries = [...states.values()].flatMap((state) => parseProgressEntry(state) ?? []);
  const progress = new FlightProgress();
  for (const entry of entries) progress.apply(entry);
  return entries.length > 0 ? progress : undefined;
}

function afterSteps(paths: readonly string[]): Offsets {
  let offsets: Offsets = { boardS: 0 };
  for (const path of paths) offsets = read(path, (file) => afterStepsIn(file, offsets, path)) ?? offsets;
  return offsets;
}

function afterStepsIn(file: ReadableFile, before: Offsets, subject: string): Offsets {
  try {
    if (!readSummary(file).records.includes(STEP)) return before;
  } catch {
    // It is unfinished, so only its chunks can tell.
  }
  const walker = new MessageWalker(subject);
  let offsets = before;
  for (const item of scan(file, { isOwn: true })) {
    // Each chunk names the kinds that it has.
    if (item.type === 'chunk' && item.records.includes(STEP))
      walker.walk(item.records, (message) => {
        offsets = offsetsAfterMessage(offsets, message);
      });
  }
  return offsets;
}
