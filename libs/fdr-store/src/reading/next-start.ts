// Why a board went down is found by its next start, and is recorded in the flight that this begins.
import { hostname } from 'node:os';
import { dirname, join } from 'node:path';
import {
  builtinKinds,
  compileValidator,
  NextStart,
  SystemBoot,
  Type,
  type Manifest,
} from '@flight-companion/contracts';
import { attempt } from '@flight-companion/runtime';
import { bootId, UNKNOWN_BOOT } from '@flight-companion/runtime/shm';
import { withFile, type Disk, type ReadableFile } from '../disk.js';
import { countedFlights } from '../flight/create.js';
import { foldersNumbered } from '../flight/folders.js';
import type { LatchedRecord } from '../flight/latched.js';
import { tryReadManifest } from '../flight/manifest-file.js';
import { MessageWalker } from '../flight/messages.js';
import { segmentIndexes, segmentName } from '../flight/names.js';
import { originNsOf } from '../flight/true-time.js';
import { recordsOf, scan } from '../mcap/scan.js';
import { chosenChunks } from './chunk-choice.js';

const { SystemBootRecord, SystemEarlierEvent } = builtinKinds;
/** A flight has its boot's records well before this. */
export const BOOT_RECORDED_S = 30;
/** The first flights of a boot may have been too short to record them. */
const MAX_TRIED = 5;
const MAX_EARLIER_EVENTS = 100;

const bootValidator = compileValidator(Type.Object(SystemBoot.properties));
const eventValidator = compileValidator(NextStart.properties.earlier_events.items);

type Found = Pick<NextStart, 'flight_number' | 'boot_id' | 'boot' | 'earlier_events'>;

/** A flight's own boot, from its latched records. */
export function bootIn(latched: readonly LatchedRecord[]): SystemBoot | undefined {
  const record = latched.find(({ kind }) => kind.name === SystemBootRecord.name);
  const payload: unknown = record && JSON.parse(Buffer.from(record.payload).toString());
  return bootValidator.is(payload) ? payload : undefined;
}

/**
 * What the flight was sealed with, or else what its neighbour has. That must be the very next flight of the same
 * board, since a later one's boot may be another. `bootNow` stands in for a next flight that has not begun.
 */
export function nextStartOf(
  disk: Disk,
  dir: string,
  manifest: Manifest,
  own: SystemBoot | undefined,
  bootNow?: SystemBoot,
): NextStart | undefined {
  const stored = manifest.next_start;
  // A recovery by hand may have been run by a user who cannot read pstore, so a flight's record is better.
  if (stored?.boot && stored.flight_number !== null) return stored;
  // What is wrong with its neighbours must not keep this flight from being read or sealed.
  const found = attempt(() => inNextFlight(disk, dir, manifest) ?? inThisBoot(disk, dir, manifest, bootNow));
  if (!found || (stored?.boot && (!found.boot || found.boot_id !== stored.boot_id))) return stored;
  const pairs = [
    [manifest.boot_id, found.boot_id],
    [own?.boot_id, found.boot?.boot_id],
  ].filter((ids) => ids.every((id) => id && id !== UNKNOWN_BOOT));
  const is_new_boot = pairs.length === 0 ? null : pairs.some(([before, after]) => before !== after);
  const pstore = found.boot?.pstore.filter(({ text }) => !own?.pstore.some((old) => old.text === text)) ?? [];
  return {
    ...found,
    is_new_boot,
    boot: found.boot && { ...found.boot, pstore },
    is_pstore_new: own?.is_pstore_complete ?? false,
    earlier_events: is_new_boot === false ? found.earlier_events : [],
  };
}

function inThisBoot(
  disk: Disk,
  dir: string,
  manifest: Manifest,
  boot: SystemBoot | undefined,
): Found | undefined {
  const isLastFlightHere =
    manifest.hostname === hostname() && countedFlights(disk, dirname(dir)) === manifest.flight_number;
  if (!boot || !isLastFlightHere || manifest.boot_id === bootId()) return undefined;
  return { flight_number: null, boot_id: bootId(), boot, earlier_events: [] };
}

function inNextFlight(disk: Disk, dir: string, own: Manifest): Found | undefined {
  let found: Found | undefined;
  for (
    let number = own.flight_number + 1;
    number <= own.flight_number + MAX_TRIED && !found?.boot;
    number++
  ) {
    const [next] = foldersNumbered(disk, dirname(dir), number).flatMap((path) => {
      const manifest = tryReadManifest(disk, path);
      return manifest?.hostname === own.hostname && manifest.flight_number === number
        ? { path, manifest }
        : [];
    });
    if (!next) break;
    const { path, manifest } = next;
    found ??= { flight_number: number, boot_id: manifest.boot_id, boot: null, earlier_events: [] };
    if (manifest.boot_id !== found.boot_id) break;
    const into = found;
    attempt(() => readStart(disk, path, manifest, into));
  }
  return found;
}

function readStart(disk: Disk, dir: string, manifest: Manifest, found: Found): void {
  const untilNs = originNsOf(manifest) + BigInt(BOOT_RECORDED_S * 1e9);
  for (const index of segmentIndexes(disk, dir)) {
    const path = join(dir, segmentName(index));
    const isPastTheStart = withFile(disk, path, (file) => {
      const walker = new MessageWalker(path);
      let lastNs = 0n;
      for (const records of chunksOfBoot(file)) {
        walker.walk(records, (message) => {
          lastNs = message.epochNs;
          add(found, message.channel.kind, () => JSON.parse(message.payload().toString()));
        });
        if (lastNs > untilNs) return true;
      }
      return false;
    });
    if (isPastTheStart) return;
  }
}

function add(found: Found, kind: string, read: () => unknown): void {
  if (kind !== SystemBootRecord.name && kind !== SystemEarlierEvent.name) return;
  const payload = read();
  // The last one counts, since a flight can begin with a copy of an earlier flight's.
  if (bootValidator.is(payload)) found.boot = payload;
  if (eventValidator.is(payload) && found.earlier_events.length < MAX_EARLIER_EVENTS)
    found.earlier_events.push(payload);
}

/** By the index, if the segment has one. Its first chunk, which has the header, tells its time. */
function* chunksOfBoot(file: ReadableFile): Generator<Buffer, void> {
  const wanted = [builtinKinds.FlightHeader, SystemBootRecord, SystemEarlierEvent].map(({ name }) => name);
  const chosen = chosenChunks(file, ({ kinds }) => kinds.some((kind) => wanted.includes(kind)));
  for (const [offset, end] of chosen ?? []) yield recordsOf(file, { offset, end });
  if (chosen) return;
  for (const item of scan(file, { isOwn: true })) if (item.type === 'chunk') yield item.records;
}
