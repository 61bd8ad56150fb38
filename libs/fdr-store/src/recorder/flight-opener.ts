import { randomUUID } from 'node:crypto';
import { CompanionError, errorCode, systemClock } from '@flight-companion/contracts';
import { realDisk as disk } from '../disk.js';
import type { Deletion } from '../flight/progress.js';
import { makeRoom } from '../retention/make-room.js';
import { declaredMountPoint, isUnmounted, mountPointOf } from './mounts.js';
import { openFlight } from './open-flight.js';
import type { HandoverState, RecorderSettings, Report } from './protocol.js';
import type { RuntimeClaim } from './runtime-claim.js';

/** Opens the run's flight on the disk where it belongs, which may take many attempts. */
export class FlightOpener {
  readonly #settings: RecorderSettings;
  readonly #claim: RuntimeClaim;
  /** Where the disk should be mounted, according to the last flight and to fstab. */
  readonly #mountPoints: string[];
  readonly #handoverState: HandoverState | undefined;
  readonly #report: Report;
  /** A flight that has to wait for its disk still begins here, so that what waits in the rings falls within it. */
  #sinceNs: number | undefined;

  constructor(
    settings: RecorderSettings,
    claim: RuntimeClaim,
    handoverState: HandoverState | undefined,
    report: Report,
  ) {
    // If the run's flight is gone, its id must not come back on another: a copy of it may still be somewhere.
    this.#settings = handoverState ? { ...settings, flightId: randomUUID() } : settings;
    this.#claim = claim;
    const { config, waitsForDisk } = settings;
    const last = handoverState ? undefined : claim.handover.mountPoint(config.flights_dir);
    if (last !== undefined) claim.keepMountPoint(config.flights_dir, last);
    this.#mountPoints = handoverState
      ? [handoverState.mountPoint]
      : [last ?? '/', declaredMountPoint(config.flights_dir)];
    if (waitsForDisk && !handoverState) copyEarlierRings(claim, settings.flightId);
    this.#handoverState = handoverState;
    this.#report = report;
  }

  /** Rejects with `recorder_failed` when the disk is the cause. */
  async attempt(): Promise<{ flight: ReturnType<typeof openFlight>; mountPoint: string }> {
    const { config } = this.#settings;
    const sinceNs = this.#sinceNs;
    this.#sinceNs ??= systemClock.monotonicNs();
    const isOnItsDisk = this.#checkMount();
    const opening = {
      disk,
      clock: systemClock,
      settings: this.#settings,
      handover: this.#claim.handover,
      handoverState: this.#handoverState,
      report: this.#report,
      sinceNs,
    };
    // On a full disk it deletes, but only while each deletion really frees space.
    for (let freeBefore = -1; ;) {
      try {
        const flight = openFlight(opening);
        const mountPoint = mountPointOf(config.flights_dir);
        if (isOnItsDisk) this.#claim.keepMountPoint(config.flights_dir, mountPoint);
        return { flight, mountPoint };
      } catch (error) {
        const isFull =
          error instanceof Error &&
          errorCode(error.cause) === 'ENOSPC' &&
          disk.isRealDir(`${config.flights_dir}/.`);
        const freeBytes = isFull ? disk.space(config.flights_dir).freeBytes : -1;
        if (freeBytes <= freeBefore || !(await makeRoom(disk, config, (deletion) => this.#record(deletion))))
          throw error;
        freeBefore = freeBytes;
      }
    }
  }

  /** Returns false when it goes on in the bare mount point. */
  #checkMount(): boolean {
    const { config, waitsForDisk } = this.#settings;
    const dir = config.flights_dir;
    const missing = this.#mountPoints.find((point) => isUnmounted(point, dir));
    if (missing === undefined) return true;
    const problem = `The disk of ${dir} is not mounted at ${missing}`;
    if (this.#handoverState || waitsForDisk)
      throw new CompanionError(
        'recorder_failed',
        `${problem}. Mount it, or choose another folder with --flights-dir.`,
      );
    const message = `${problem}, so this flight goes onto the filesystem at ${mountPointOf(dir)}, where that disk will hide it. Mount the disk, and the run goes on there as a new flight.`;
    this.#report('WARN', 'recorder.disk_not_mounted', message, { mount_point: missing });
    return false;
  }

  #record(deletion: Deletion): void {
    this.#claim.handover.addUnrecordedDeletions(this.#settings.flightId, [deletion]);
    const message = `The disk is full, so flight ${deletion.flight_number} is deleted to start this one.`;
    this.#report('WARN', 'recorder.deleted', message, deletion);
  }
}

/** If the last flight was cut off, only what the rings hold now is its own. This run may fill them before the disk comes. */
function copyEarlierRings({ handover }: RuntimeClaim, ownId: string): void {
  const id = handover.active()?.flight_id;
  try {
    if (id !== undefined && id !== ownId) handover.copyRings(id);
  } catch {
    // Opening the flight tries again, and has another way.
  }
}
