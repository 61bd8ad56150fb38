import { join } from 'node:path';
import { builtinKinds, type Manifest } from '@flight-companion/contracts';
import { realDisk as disk, withFile, type ReadableFile } from '../disk.js';
import { armingOfManifest, type Arming } from '../flight/arming.js';
import { MessageWalker } from '../flight/messages.js';
import { segmentIndexes, segmentName } from '../flight/names.js';
import { parseProgressEntry } from '../flight/progress.js';
import { isDatedByAutopilot, offsetsAfterMessage, trueOffsetS, type Offsets } from '../flight/true-time.js';
import { readSummary } from '../mcap/ending.js';
import { isOwnSegment, scan } from '../mcap/scan.js';

const STEP = builtinKinds.ClockStep.name;

/** What holds for the whole of a flight, and is known without reading its records. */
export interface Overview {
  readonly offsets: Offsets;
  /** What to add to the stored times for the true time. */
  readonly offsetS: number;
  readonly isDatedByAutopilot: boolean;
  /** From the flight's start, also for one segment of it. */
  readonly arming: Arming | undefined;
}

const overview = (offsets: Offsets, arming?: Arming): Overview => ({
  offsets,
  offsetS: trueOffsetS(offsets),
  isDatedByAutopilot: isDatedByAutopilot(offsets),
  arming,
});

/**
 * Of a flight, or of one segment. A sealed flight's manifest says, and so do the checkpoints of each segment.
 * In format 1, the `clock_step` records have to be found.
 */
export function overviewOf(path: string, manifest: Manifest | undefined): Overview {
  if (manifest?.clock_offset_s !== undefined) {
    const found = overview({ boardS: manifest.clock_offset_s }, armingOfManifest(manifest));
    return { ...found, isDatedByAutopilot: manifest.is_dated_by_autopilot ?? false };
  }
  const paths =
    disk.sizeOf(path) === undefined
      ? segmentIndexes(disk, path).map((index) => join(path, segmentName(index)))
      : [path];
  const read = <T>(each: string, look: (file: ReadableFile) => T): T | undefined => {
    try {
      return withFile(disk, each, (file) => (isOwnSegment(file) ? look(file) : undefined));
    } catch {
      // Whoever reads the records meets that damage too, and says so.
      return undefined;
    }
  };
  // The newest segment may have been made, and not yet written to.
  for (const each of manifest?.format_version === 1 ? [] : paths.slice(-2).reverse()) {
    const found = read(each, lastCheckpointed);
    if (found) return found;
  }
  return overview(
    paths.reduce<Offsets>(
      (offsets, each) => read(each, (file) => afterStepsIn(file, offsets, each)) ?? offsets,
      { boardS: 0 },
    ),
  );
}

function lastCheckpointed(file: ReadableFile): Overview | undefined {
  let last = '';
  let lastWithArming = '';
  for (const item of scan(file, { isOwn: true, isShallow: true })) {
    if (item.type === 'chunk' && item.checkpoint) last = item.checkpoint.state;
    if (last.includes('"arming":')) lastWithArming = last;
  }
  const { clock_offset_s: boardS, autopilot_offset_s: autopilotS } = parseProgressEntry(last) ?? {};
  return boardS === undefined
    ? undefined
    : overview({ boardS, autopilotS }, parseProgressEntry(lastWithArming)?.arming);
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
