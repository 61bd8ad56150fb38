import { join } from 'node:path';
import { builtinKinds, type Manifest } from '@flight-companion/contracts';
import { realDisk as disk, withFile, type ReadableFile } from '../disk.js';
import { MessageWalker } from '../flight/messages.js';
import { segmentIndexes, segmentName } from '../flight/names.js';
import { parseProgressEntry } from '../flight/progress.js';
import { offsetAfterMessage } from '../flight/true-time.js';
import { readSummary } from '../mcap/ending.js';
import { isOwnSegment, scan } from '../mcap/scan.js';

const STEP = builtinKinds.ClockStep.name;

/**
 * What to add to the stored times of a flight, or of one segment, for the true time. A sealed flight's manifest
 * says, and so does every checkpoint. In format 1, the `clock_step` records have to be found.
 */
export function clockOffsetOf(path: string, manifest: Manifest | undefined): number {
  if (manifest?.clock_offset_s !== undefined) return manifest.clock_offset_s;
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
    const offsetS = read(each, lastCheckpointed);
    if (offsetS !== undefined) return offsetS;
  }
  return paths.reduce(
    (offsetS, each) => read(each, (file) => afterStepsIn(file, offsetS, each)) ?? offsetS,
    0,
  );
}

function lastCheckpointed(file: ReadableFile): number | undefined {
  let state = '';
  for (const item of scan(file, { isOwn: true, isShallow: true }))
    if (item.type === 'chunk' && item.checkpoint) state = item.checkpoint.state;
  return parseProgressEntry(state)?.clock_offset_s;
}

function afterStepsIn(file: ReadableFile, before: number, subject: string): number {
  try {
    if (!readSummary(file).records.includes(STEP)) return before;
  } catch {
    // It is unfinished, so only its chunks can tell.
  }
  const walker = new MessageWalker(subject);
  let offsetS = before;
  for (const item of scan(file, { isOwn: true })) {
    // Each chunk names the kinds that it has.
    if (item.type === 'chunk' && item.records.includes(STEP))
      walker.walk(item.records, (message) => (offsetS = offsetAfterMessage(offsetS, message)));
  }
  return offsetS;
}
