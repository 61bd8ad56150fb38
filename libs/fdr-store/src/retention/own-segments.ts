import { join } from 'node:path';
import type { FlightIdentity } from '@flight-companion/contracts';
import type { Disk } from '../disk.js';
import type { IncidentLog } from '../flight/incidents.js';
import { ORIGINAL_SUFFIX, segmentIndexes, segmentName } from '../flight/names.js';
import { spanOf } from '../flight/segment-span.js';
import { isEvidence, sumOf, type SegmentFacts } from './order.js';

/** One segment of a flight that is not sealed yet. */
export interface StoredSegment extends SegmentFacts {
  readonly index: number;
  readonly paths: readonly string[];
}

/** Undefined if it is not there. */
function describeSegment(
  disk: Disk,
  dir: string,
  flight: FlightIdentity,
  index: number,
): StoredSegment | undefined {
  const path = join(dir, segmentName(index));
  const files = [path, path + ORIGINAL_SUFFIX].flatMap((each) => {
    const bytes = disk.sizeOf(each);
    return bytes === undefined ? [] : { path: each, bytes };
  });
  if (files.length === 0) return undefined;
  const paths = files.map((file) => file.path);
  return { index, paths, bytes: sumOf(files), span: spanOf(disk, dir, flight, index) };
}

/** The open flight's segments before its open one. A finished segment does not change, so each is looked into once. */
export class OwnSegments {
  readonly #describe: (index: number) => StoredSegment | undefined;
  /** Oldest first. */
  readonly #known = new Map<number, StoredSegment>();
  #nextIndex = 0;

  constructor(disk: Disk, dir: string, flight: FlightIdentity) {
    this.#describe = (index) => describeSegment(disk, dir, flight, index);
  }

  get all(): StoredSegment[] {
    return [...this.#known.values()];
  }

  /** It yields after each segment that it has had to read. */
  *refresh(openIndex: number): Generator<void, void> {
    const unfinished = this.all.filter(({ span }) => !span).map(({ index }) => index);
    const added = Array.from({ length: openIndex - this.#nextIndex }, (_, at) => this.#nextIndex + at);
    for (const index of [...unfinished, ...added]) {
      const segment = this.#describe(index);
      if (segment) this.#known.set(index, segment);
      else this.#known.delete(index);
      this.#nextIndex = Math.max(this.#nextIndex, index + 1);
      yield;
    }
  }

  /** It has been deleted. */
  forget({ index }: StoredSegment): void {
    this.#known.delete(index);
  }
}

/**
 * The oldest ordinary segments, without which a flight would fit in `maxBytes`. A sealed flight can only go whole, so
 * one that fills the space would take its evidence with it as soon as the next flight needs room.
 */
export function surplusSegments(
  disk: Disk,
  dir: string,
  flight: FlightIdentity,
  incidents: IncidentLog,
  maxBytes: number,
): StoredSegment[] {
  const segments = segmentIndexes(disk, dir).flatMap(
    (index) => describeSegment(disk, dir, flight, index) ?? [],
  );
  let bytes = sumOf(segments);
  const surplus: StoredSegment[] = [];
  // The last may hold little more than the footer.
  for (const segment of segments.slice(0, -2).filter((each) => !isEvidence(each, incidents))) {
    if (bytes <= maxBytes) break;
    surplus.push(segment);
    bytes -= segment.bytes;
  }
  return surplus;
}
