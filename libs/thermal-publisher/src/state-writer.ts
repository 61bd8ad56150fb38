import type { Logger, ThermalState } from '@flight-companion/contracts';
import { mapFile, type Mapping } from '@flight-companion/runtime/shm';
import { SNAPSHOT_BYTES, SnapshotWriter, type ThermalHandle } from './snapshot.js';
import { StateFileWriter } from './state-file.js';

export interface StateOutlets {
  readonly handle: ThermalHandle;
  readonly runtimeDir: string | undefined;
  readonly stateFd: number | undefined;
}

/** Gives each state to this process's threads, and to other processes. One thread at a time has one open. */
export class StateWriter {
  readonly #snapshots: SnapshotWriter[];
  readonly #mapping: Mapping | undefined;
  readonly #file: StateFileWriter | undefined;

  constructor({ handle, runtimeDir, stateFd }: StateOutlets, logger?: Logger) {
    const onFault = (message: string) => logger?.warn('c7.thermal.not_shared', message);
    this.#mapping = stateFd === undefined ? undefined : mapFile(stateFd, SNAPSHOT_BYTES);
    this.#snapshots = [handle, this.#mapping].flatMap((memory) => (memory ? new SnapshotWriter(memory) : []));
    this.#file = runtimeDir === undefined ? undefined : new StateFileWriter(runtimeDir, onFault);
  }

  write(state: ThermalState, expiresAtNs: number): void {
    for (const snapshot of this.#snapshots) snapshot.write(state, expiresAtNs);
    this.#file?.write(state, expiresAtNs);
  }

  /** Nothing may be written afterwards. */
  close(): void {
    this.#mapping?.unmap();
    this.#file?.close();
  }
}
