import { systemClock, type Clock, type ThermalState } from '@flight-companion/contracts';
import { attempt, resolveProducerDir } from '@flight-companion/runtime/shm';
import { createHandle, SnapshotReader, type ThermalHandle } from './snapshot.js';
import { StateFileWatch } from './state-file.js';

const LOOK_PERIOD_NS = 200e6;

/** Reads the publisher's state on any thread, or in any process. Each thread makes its own. */
export class ThermalReader {
  readonly #clock: Pick<Clock, 'monotonicNs'>;
  #snapshot: SnapshotReader;
  #file: StateFileWatch | undefined;
  #nextLookNs = 0;

  /**
   * Reads the state of the companion that uses this runtime directory, which is found as `FdrClient` finds it.
   * The companion may start later, and restart. Throws a `CompanionError` if this user may not read its state,
   * or if that has a newer format.
   */
  static open({ runtimeDir }: { runtimeDir?: string | undefined } = {}): ThermalReader {
    const reader = new ThermalReader(createHandle());
    reader.#file = new StateFileWatch(resolveProducerDir(runtimeDir));
    reader.#snapshot = reader.#file.look() ?? reader.#snapshot;
    return reader;
  }

  /** For a thread of the publisher's process. `clock` must be the publisher's. */
  constructor(handle: ThermalHandle, clock: Pick<Clock, 'monotonicNs'> = systemClock) {
    this.#snapshot = new SnapshotReader(handle);
    this.#clock = clock;
  }

  /**
   * Wait-free. Returns the same frozen object, and allocates nothing, until the state changes.
   * It checks the snapshot's age itself, so it stays truthful when the publisher is dead.
   * While there is no telemetry, a reader from `open` looks for a new file five times a second.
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
    return found ? (this.#snapshot = found).read(this.#clock) : otherwise;
  }
}
