import { dirname } from 'node:path';
import { builtinKinds, type SystemBoot, type SystemEvent } from '@flight-companion/contracts';
import { foldersNumbered, realDisk } from '@flight-companion/fdr-store/internal';
import { attempt } from '@flight-companion/runtime';
import { UNKNOWN_BOOT } from '@flight-companion/runtime/shm';
import { FlightReader } from './flight-reader.js';
import { KindHandlers } from './kind-handlers.js';

/** A flight has its boot's records well before this. */
const START_S = 30;
/** The first flights of a boot may have been too short to record them. */
const MAX_TRIED = 5;

/** What the start of the next flight found. That flight holds it, since this one is sealed. */
export interface NextStart {
  readonly flightNumber: number;
  readonly bootId: string;
  /** Undefined if one of the two has no boot id. */
  readonly isNewBoot: boolean | undefined;
  /** Its pstore lacks what this flight's own start had found. */
  readonly boot: SystemBoot | undefined;
  /** Of the same boot: what the kernel logged while nothing recorded. */
  readonly earlier: readonly SystemEvent[];
}

/** Undefined unless the very next flight of the same board is there: a later one's boot may be another. */
export async function nextStartOf(
  { path, manifest }: FlightReader,
  own: SystemBoot | undefined,
): Promise<NextStart | undefined> {
  if (!manifest) return undefined;
  const flightAfter = (later: number) =>
    attempt(() =>
      foldersNumbered(realDisk, dirname(path), manifest.flight_number + later)
        .map((each) => new FlightReader(each))
        .find(
          ({ manifest: other }) =>
            other?.hostname === manifest.hostname && other.flight_number === manifest.flight_number + later,
        ),
    );
  const next = flightAfter(1)?.manifest;
  if (!next) return undefined;
  const found = { boot: undefined as SystemBoot | undefined, earlier: [] as SystemEvent[] };
  // The last one counts, since a flight can begin with a copy of an earlier flight's.
  const handlers = new KindHandlers()
    .on(builtinKinds.SystemBootRecord, (_, boot) => {
      found.boot = boot;
    })
    .on(builtinKinds.SystemEarlierEvent, (_, event) => found.earlier.push(event));
  for (let later = 1; later <= MAX_TRIED && !found.boot; later++) {
    const reader = flightAfter(later);
    if (reader?.manifest?.boot_id !== next.boot_id) break;
    // What is wrong with that flight must not keep this one from being read.
    await reader
      .feed(handlers, {
        wants: ({ fromNs }) => reader.secondsOf(fromNs) <= START_S,
        isDone: (lastS) => lastS > START_S,
      })
      .catch(() => undefined);
  }
  const pairs = [
    [manifest.boot_id, next.boot_id],
    [own?.boot_id, found.boot?.boot_id],
  ].filter((ids) => ids.every((id) => id && id !== UNKNOWN_BOOT));
  const isNewBoot = pairs.length === 0 ? undefined : pairs.some(([before, after]) => before !== after);
  const pstore = found.boot?.pstore.filter(({ text }) => !own?.pstore.some((old) => old.text === text)) ?? [];
  return {
    flightNumber: next.flight_number,
    bootId: next.boot_id,
    isNewBoot,
    boot: found.boot && { ...found.boot, pstore },
    earlier: isNewBoot === false ? found.earlier : [],
  };
}
