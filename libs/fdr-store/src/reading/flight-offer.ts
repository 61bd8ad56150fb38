import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Manifest, StoredFlight } from '@flight-companion/contracts';
import { attempt } from '@flight-companion/runtime';
import { readText, realDisk as disk, withFile } from '../disk.js';
import type { Span } from '../flight/incidents.js';
import { isSealed, readManifest } from '../flight/manifest-file.js';
import { HASHES, isOwnFile, MANIFEST, segmentIndexes, segmentIndexOf, segmentName } from '../flight/names.js';
import { spanOf } from '../flight/segment-span.js';
import { shiftedTime } from '../flight/true-time.js';
import { readSummary, sha256Of } from '../mcap/ending.js';
import { overviewOf } from './overview.js';
import { urgenciesOf } from './urgency.js';

/** A folder's time is coarse, and does not show a change inside a file. */
const MAX_REUSE_MS = 60_000;

interface FinishedFile {
  readonly bytes: number;
  readonly span: Span | undefined;
}

interface Description {
  readonly flight: StoredFlight;
  readonly unfinished: readonly string[];
}

/** What one flight has to upload. It may have thousands of segments, so it is described again only after a change. */
export class FlightOffer {
  readonly #dir: string;
  readonly #number: number;
  readonly #numbering: () => string | undefined;
  /** A finished segment does not change, so each is looked into once. */
  readonly #finished = new Map<string, FinishedFile>();
  #last: (Description & { readonly stamp: string; readonly atMs: number }) | undefined;

  constructor(dir: string, number: number, numbering: () => string | undefined) {
    this.#dir = dir;
    this.#number = number;
    this.#numbering = numbering;
  }

  /** The same object, while nothing has changed. */
  current(isNewest: boolean): StoredFlight {
    const stamp = `${statSync(this.#dir).mtimeMs} ${isNewest}`;
    const atMs = performance.now();
    const last = this.#last;
    const isFresh = last?.stamp === stamp && atMs - last.atMs < MAX_REUSE_MS;
    if (isFresh && !last.unfinished.some((name) => this.#isFinished(name))) return last.flight;
    this.#last = { ...this.#describe(isNewest), stamp, atMs };
    return this.#last.flight;
  }

  #describe(isNewest: boolean): Description {
    const dir = this.#dir;
    const manifest = readManifest(disk, dir);
    const hashes = isSealed(manifest) ? hashesIn(dir, manifest) : null;
    const problem = isSealed(manifest) && !hashes ? `${HASHES} is missing or incomplete` : undefined;
    const segments = hashes
      ? [...hashes.keys()].filter((name) => name !== MANIFEST && name !== HASHES)
      : segmentIndexes(disk, dir).map(segmentName);
    const names = hashes ? [...segments, MANIFEST, HASHES] : problem ? [...segments, MANIFEST] : segments;
    const { incidents } = overviewOf(dir, manifest);
    const files = names.flatMap((name) => {
      const file = isSealed(manifest) && incidents.length === 0 ? undefined : this.#lookInto(manifest, name);
      // Recovery may have rebuilt a segment since it was first seen.
      if (isSealed(manifest)) return { name, bytes: disk.sizeOf(join(dir, name)) ?? 0, span: file?.span };
      return file ? { name, ...file } : [];
    });
    const state = isSealed(manifest) ? 'sealed' : isNewest ? 'live' : 'interrupted';
    const flight = {
      flightId: manifest.flight_id,
      number: this.#number,
      hashes,
      problem,
      summary: summaryOf(manifest),
      incidents,
      numbering: this.#numbering(),
      files: files.map(({ name, bytes }) => ({ name, bytes })),
      ...urgenciesOf(state, incidents, files),
    };
    return {
      flight,
      unfinished: isSealed(manifest) ? [] : names.filter((name) => !this.#finished.has(name)),
    };
  }

  /** Undefined for a segment that is not finished. */
  #lookInto(manifest: Manifest, name: string): FinishedFile | undefined {
    const index = this.#finished.has(name) ? undefined : segmentIndexOf(name);
    if (index !== undefined && this.#isFinished(name)) {
      const bytes = disk.sizeOf(join(this.#dir, name)) ?? 0;
      this.#finished.set(name, { bytes, span: spanOf(disk, this.#dir, manifest, index) });
    }
    return this.#finished.get(name);
  }

  #isFinished(name: string): boolean {
    return attempt(() => withFile(disk, join(this.#dir, name), readSummary)) !== undefined;
  }
}

const summaryOf = ({
  started_at,
  clock_offset_s = 0,
  outcome,
  exit_reason,
  is_armed_at_end,
}: Manifest): StoredFlight['summary'] => ({
  started_at: shiftedTime(started_at, clock_offset_s),
  outcome,
  exit_reason,
  is_armed_at_end,
});

/** Null unless they cover the whole flight, because retention deletes first what counts as uploaded. */
function hashesIn(dir: string, { segments }: Manifest): Map<string, string> | null {
  if (!existsSync(join(dir, HASHES))) return null;
  const lines = [...readText(disk, join(dir, HASHES)).matchAll(/^([0-9a-f]{64}) [ *](.+)$/gm)];
  const listed = lines
    .map(([, hash = '', name = '']) => [name, hash] as const)
    .filter(([name]) => isOwnFile(name));
  const hashes = new Map([...listed, [HASHES, withFile(disk, join(dir, HASHES), sha256Of)]]);
  return hashes.has(MANIFEST) && segments.every(({ file }) => hashes.has(file)) ? hashes : null;
}
