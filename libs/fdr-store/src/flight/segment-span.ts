import { join } from 'node:path';
import type { FlightIdentity } from '@flight-companion/contracts';
import { attempt } from '@flight-companion/runtime';
import { withFile, type Disk } from '../disk.js';
import { readSummary } from '../mcap/ending.js';
import type { Span } from './incidents.js';
import { segmentName } from './names.js';
import { originNsOf } from './true-time.js';

/** The times of a segment's earliest and latest records, rounded outwards. Undefined unless it is finished. */
export function spanOf(disk: Disk, dir: string, flight: FlightIdentity, index: number): Span | undefined {
  const times = attempt(() => withFile(disk, join(dir, segmentName(index)), readSummary).times);
  // On a board that boots in 1970, a record from before the epoch is indexed as the latest.
  if (!times || times.endNs < times.startNs) return undefined;
  const originNs = originNsOf(flight);
  const milliseconds = (epochNs: bigint) => Number(epochNs - originNs) / 1e6;
  return [Math.floor(milliseconds(times.startNs)) / 1000, Math.ceil(milliseconds(times.endNs)) / 1000];
}
