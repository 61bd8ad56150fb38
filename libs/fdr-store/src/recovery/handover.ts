import {
  closeSync,
  constants,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, join } from 'node:path';
import { Type, builtinKinds, compileValidator, errorCode, type Validator } from '@flight-companion/contracts';
import {
  listRings,
  openRings,
  openShared,
  releaseSnapshotted,
  RingDamage,
  RingFile,
  snapshotRing,
} from '@flight-companion/fdr-client/internal';
import { attempt } from '@flight-companion/runtime';
import { RECORDER_LOCK } from '@flight-companion/runtime/shm';
import type { Static } from '@sinclair/typebox';
import { lockFd } from '../disk.js';
import { FlightEnding, type Deletion, type FlightProgress } from '../flight/progress.js';

const MAX_NOTE_BYTES = 4 * 1024 * 1024;

const ActiveFlight = Type.Object({
  version: Type.Literal(1),
  flight_id: Type.String({ pattern: '^[0-9a-f-]{36}$' }),
  dir: Type.String(),
});
export type ActiveFlight = Static<typeof ActiveFlight>;

const activeValidator = compileValidator(ActiveFlight);
const deletionsValidator = compileValidator(
  Type.Object({ deletions: Type.Array(builtinKinds.SegmentRollover.schema) }),
);
const diskValidator = compileValidator(
  Type.Object({ flights_dir: Type.String(), mount_point: Type.String() }),
);
const endingValidator = compileValidator(FlightEnding);

/**
 * What the runtime directory keeps for whoever seals a flight: which flight the rings belong to, how the
 * companion said that it ended, and copies of the rings of a flight that is still to be recovered.
 */
export class Handover {
  readonly dir: string;

  constructor(runtimeDir: string) {
    this.dir = runtimeDir;
  }

  /** Whoever holds this may release space in the rings. */
  tryLock(): (() => void) | undefined {
    return lockFd(openShared(join(this.dir, RECORDER_LOCK), constants.O_RDONLY | constants.O_CREAT));
  }

  active(): ActiveFlight | undefined {
    return this.#read('active-flight.json', activeValidator);
  }

  setActive(flightId: string, dir: string): void {
    const before = this.active();
    if (before?.flight_id === flightId && before.dir === dir) return;
    // If there is no room for the new note, none is better than one that names another flight.
    if (before?.flight_id !== flightId) this.clearActive();
    this.#write('active-flight.json', { version: 1, flight_id: flightId, dir });
  }

  clearActive(): void {
    rmSync(join(this.dir, 'active-flight.json'), { force: true });
  }

  /** Where the disk of that folder was mounted, the last time that a flight of this boot started there. */
  mountPoint(flightsDir: string): string | undefined {
    const found = this.#read('flights-disk.json', diskValidator);
    return found?.flights_dir === flightsDir ? found.mount_point : undefined;
  }

  setMountPoint(flights_dir: string, mount_point: string): void {
    this.#write('flights-disk.json', { version: 1, flights_dir, mount_point });
  }

  ending(flightId: string): FlightEnding | undefined {
    const found = this.#read(`verdict-${flightId}.json`, endingValidator);
    return found && { outcome: found.outcome, exit_reason: found.exit_reason };
  }

  setEnding(flightId: string, ending: FlightEnding): void {
    this.#write(`verdict-${flightId}.json`, { version: 1, ...ending });
  }

  /** What retention has deleted while the flight could not be written, and so does not record yet. */
  unrecordedDeletions(flightId: string): Deletion[] {
    return this.#read(`deletions-${flightId}.json`, deletionsValidator)?.deletions ?? [];
  }

  addUnrecordedDeletions(flightId: string, deletions: readonly Deletion[]): void {
    this.#write(`deletions-${flightId}.json`, {
      version: 1,
      deletions: [...this.unrecordedDeletions(flightId), ...deletions],
    });
  }

  clearUnrecordedDeletions(flightId: string): void {
    rmSync(join(this.dir, `deletions-${flightId}.json`), { force: true });
  }

  /** The folder with the flight's copies of the rings, if there is one. */
  leftovers(flightId: string): string | undefined {
    return existsSync(this.#leftoversDir(flightId)) ? this.#leftoversDir(flightId) : undefined;
  }

  /**
   * Copies the rings for the active flight and releases what was copied, so that a new flight can use
   * them at once. Needs the lock. Safe to interrupt: until the last step it is simply done again.
   */
  setRingsAside(flightId: string): void {
    const paths = this.#ringPaths();
    this.copyRings(flightId, paths);
    const target = this.#leftoversDir(flightId);
    const pathOf = new Map<string, string>();
    for (const path of paths.reverse())
      withRing(path, 'read', (ring) => pathOf.set(ring.identity.ringId, path));
    for (const name of listRings(target)) {
      withRing(join(target, name), 'read', (copy) => {
        const path = pathOf.get(copy.identity.ringId);
        if (path !== undefined) withRing(path, 'write', (ring) => releaseSnapshotted(ring, copy));
      });
    }
    this.clearActive();
  }

  /** The first half of `setRingsAside`, which settles what belongs to that flight, and changes no ring. */
  copyRings(flightId: string, paths?: readonly string[]): void {
    const target = this.#leftoversDir(flightId);
    if (existsSync(target)) return;
    const draft = join(this.dir, 'leftovers-new');
    rmSync(draft, { recursive: true, force: true });
    try {
      mkdirSync(draft, { mode: 0o770 });
      const copied = new Set<string>();
      for (const [index, path] of (paths ?? this.#ringPaths()).entries()) {
        const copy = join(draft, path.endsWith('.ring') ? basename(path) : `deleted-${index}.ring`);
        const failure = withRing(path, 'read', (ring) => {
          if (!copied.has(ring.identity.ringId)) snapshotRing(ring, copy);
          copied.add(ring.identity.ringId);
        });
        if (!(failure instanceof RingDamage)) continue;
        // An empty file in its place makes recovery report the ring as lost.
        writeFileSync(copy, '');
        writeFileSync(`${copy}.damage`, failure.message);
      }
      renameSync(draft, target);
    } finally {
      rmSync(draft, { recursive: true, force: true });
    }
  }

  /** In place of `setRingsAside`, once the active flight has been closed from the live rings. Needs the lock. */
  releaseThrough(progress: FlightProgress): void {
    for (const name of listRings(this.dir)) {
      withRing(join(this.dir, name), 'write', (ring) => {
        const place = progress.placeOf(ring.identity.ringId);
        const { released, releasedAtNs } = ring.cursors();
        if (place) ring.release(released, place.nextSeq, place.refused, releasedAtNs);
      });
    }
    this.clearActive();
  }

  /** Once the flight is sealed. */
  forget(flightId: string): void {
    this.clearUnrecordedDeletions(flightId);
    rmSync(this.#leftoversDir(flightId), { recursive: true, force: true });
    rmSync(join(this.dir, `verdict-${flightId}.json`), { force: true });
  }

  #leftoversDir(flightId: string): string {
    return join(this.dir, `leftovers-${flightId}`);
  }

  /** Those that were deleted and are still open come first, since a ring of the same id is then a copy. */
  #ringPaths(): string[] {
    const deleted = [...openRings(this.dir)].flat().filter((ring) => ring.wasHere);
    return [...deleted.map(({ path }) => path), ...listRings(this.dir).map((name) => join(this.dir, name))];
  }

  #read<T>(name: string, validator: Validator<T>): T | undefined {
    try {
      const path = join(this.dir, name);
      const found = statSync(path);
      const parsed: unknown =
        found.isFile() && found.size <= MAX_NOTE_BYTES ? JSON.parse(readFileSync(path, 'utf8')) : null;
      return validator.is(parsed) ? parsed : undefined;
    } catch {
      return undefined;
    }
  }

  #write(name: string, content: object): void {
    const path = join(this.dir, name);
    const fd = openShared(`${path}.new`, constants.O_WRONLY | constants.O_CREAT | constants.O_TRUNC);
    try {
      writeFileSync(fd, JSON.stringify(content));
    } finally {
      closeSync(fd);
    }
    renameSync(`${path}.new`, path);
  }
}

/** Why the ring that this copy stands for could not be copied. */
export const damageBehind = (copy: string): string | undefined =>
  attempt(() => readFileSync(`${copy}.damage`, 'utf8'));

/** A ring that cannot be read costs only itself. A full tmpfs concerns them all, and is passed on. */
function withRing(path: string, access: 'read' | 'write', use: (ring: RingFile) => void): unknown {
  let ring: RingFile | undefined;
  try {
    ring = new RingFile(path, access);
    use(ring);
    return undefined;
  } catch (error) {
    if (errorCode(error) === 'ENOSPC') throw error;
    return error;
  } finally {
    ring?.close();
  }
}
