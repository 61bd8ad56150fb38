import { systemClock, type Clock, type ThermalState } from '@flight-companion/contracts';
import { attempt, mapFile, resolveProducerDir } from '@flight-companion/runtime/shm';
import { createHandle, SNAPSHOT_BYTES, SnapshotReader, type ThermalHandle } from './snapshot.js';
import { StateFileWatch } from './state-file.js';

const LOOK_PERIOD_NS = 200e6;

/**
 * Reads a publisher's state from another thread or another process. Each thread makes its own reader.
 *
 * @example
 * ```ts
 * import { ThermalReader } from '@flight-companion/thermal-publisher';
 *
 * // In any process, beside a running companion.
 * const thermal = ThermalReader.open();
 * const framesPerSecond = thermal.read().thermal_throttle_active ? 10 : 30;
 * console.log(framesPerSecond);
 * ```
 */
export class ThermalReader {
  readonly #clock: Pick<Clock, 'monotonicNs'>;
  #snapshot: SnapshotReader;
  #file: StateFileWatch | undefined;
  #nextLookNs = 0;

  /**
   * Makes a reader for the companion that uses this runtime directory, whose default is that of `FdrClient`.
   * The companion may start later, and may restart.
   *
   * @throws `runtime_dir_unusable` if this user may not read its state.
   * @throws `unsupported_version` if its state is in a newer format.
   */
  static open({ runtimeDir }: { runtimeDir?: string | undefined } = {}): ThermalReader {
    const reader = new ThermalReader(createHandle());
    reader.#file = new StateFileWatch(resolveProducerDir(runtimeDir));
    reader.#snapshot = reader.#file.look() ?? reader.#snapshot;
    return reader;
  }

  /** Makes a reader for a child process of the publisher's, from its own descriptor of the publisher's `stateFd`. */
  static fromFd(fd: number): ThermalReader {
    const reader = new ThermalReader(createHandle());
    reader.#snapshot = new SnapshotReader(mapFile(fd, SNAPSHOT_BYTES, 'read'));
    return reader;
  }

  /**
   * Makes a reader for a thread of the publisher's own process. If the publisher has a `clock`, pass the
   * same.
   */
  constructor(handle: ThermalHandle, clock: Pick<Clock, 'monotonicNs'> = systemClock) {
    this.#snapshot = new SnapshotReader(handle);
    this.#clock = clock;
  }

  /**
   * Returns the latest state without waiting. Until the state changes, it returns the same frozen object and
   * allocates nothing. If the publisher dies, the state expires and `is_telemetry_available` becomes false. A
   * reader from `open` then looks for a new publisher, up to five times a second.
   */
  read(): ThermalState {
    const state = this.#snapshot.read(this.#clock);
    return state.is_telemetry_available || !this.#file ? state : this.#readNewFile(this.#file, state);
  }

  #readNewFile(file: StateFileWatch, otherwise: ThermalState): ThermalState {
    const nowNs = this.#clock.monotonicNs();
    if (nowNs < this.#nextLookNs) return otherwise;
    this.#nextLookNs = nowNs + LOOK_PERIOD_NS;
    const found = attempt(() => file.look());
    if (!found) return otherwise;
    this.#snapshot = found;
    return found.read(this.#clock);
  }
}
