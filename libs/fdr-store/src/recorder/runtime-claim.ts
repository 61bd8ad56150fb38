import { chmodSync, chownSync, existsSync, statSync, type Stats } from 'node:fs';
import { join } from 'node:path';
import { CompanionError } from '@flight-companion/contracts';
import { prepareRuntimeDir, runtimeDirError } from '@flight-companion/fdr-client/internal';
import { RECORDER_LOCK } from '@flight-companion/runtime/shm';
import { realDisk, waitForLock } from '../disk.js';
import { Handover } from '../recovery/handover.js';

/** Long enough for the recorder of a companion that was just killed to seal its flight and leave. */
const LOCK_WAIT_MS = 3000;

/** Waits for a lock, and returns the function that unlocks. Throws `recorder_in_use`. */
export function takeLock(attempt: () => (() => void) | undefined, folder: string, flag: string): () => void {
  const unlock = waitForLock(attempt, LOCK_WAIT_MS);
  if (unlock) return unlock;
  const message = `Another recorder is already using ${folder}. Stop the companion that runs it, or choose another folder with ${flag}.`;
  throw new CompanionError('recorder_in_use', message);
}

/** The recorder's hold on the runtime directory, which someone may remove or replace, as logind does at logout. */
export class RuntimeClaim {
  readonly handover: Handover;
  readonly #lockPath: string;
  readonly #asFound: Stats;
  #lockId: string | undefined;
  #unlock: (() => void) | undefined;
  #mount: Parameters<Handover['setMountPoint']> | undefined;

  /** Throws `recorder_in_use` or `runtime_dir_unusable`. */
  constructor(dir: string) {
    this.handover = new Handover(dir);
    this.#lockPath = join(dir, RECORDER_LOCK);
    try {
      prepareRuntimeDir(dir);
      this.#unlock = takeLock(() => this.handover.tryLock(), dir, '--runtime-dir');
      this.#lockId = realDisk.idOf(this.#lockPath);
      this.#asFound = statSync(dir);
    } catch (error) {
      this.release();
      throw runtimeDirError(dir, error);
    }
  }

  /** Makes the folder again, and locks it, if it has gone. `lost`: that is not possible, or another recorder has it. */
  renew(): 'held' | 'retaken' | 'lost' {
    try {
      if (this.#unlock && realDisk.idOf(this.#lockPath) === this.#lockId) return 'held';
      this.release();
      if (!existsSync(this.handover.dir)) this.#remake();
      this.#unlock = this.handover.tryLock();
      this.#lockId = realDisk.idOf(this.#lockPath);
      if (this.#unlock && this.#mount) this.keepMountPoint(...this.#mount);
      return this.#unlock ? 'retaken' : 'lost';
    } catch {
      return 'lost';
    }
  }

  /** Leaves it for the next run of this boot, also in a folder that is made again. */
  keepMountPoint(flightsDir: string, mountPoint: string): void {
    this.#mount = [flightsDir, mountPoint];
    try {
      this.handover.setMountPoint(flightsDir, mountPoint);
    } catch {
      // Only the next run's check goes without it.
    }
  }

  release(): void {
    this.#unlock?.();
    this.#unlock = undefined;
  }

  /** With its old owner and mode, so that the same producers can use it. */
  #remake(): void {
    const { dir } = this.handover;
    const { mode, uid, gid } = this.#asFound;
    prepareRuntimeDir(dir);
    try {
      chmodSync(dir, mode);
      chownSync(dir, process.geteuid?.() === 0 ? uid : -1, gid);
    } catch {
      // A producer that cannot open a ring there is told why.
    }
  }
}
