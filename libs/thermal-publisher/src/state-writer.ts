import type { Logger, ThermalState } from '@flight-companion/contracts';
import { SnapshotWriter, type ThermalHandle } from './snapshot.js';
import { StateFileWriter } from './state-file.js';

export interface StateOutlets {
  readonly handle: ThermalHandle;
  readonly runtimeDir: string | undefined;
}

/** Gives each state to this process's threads, and to other processes. One thread at a time has one open. */
export class StateWriter {
  readonly #snapshot: SnapshotWriter;
  readonly #file: StateFileWriter | undefined;

  constructor({ handle, runtimeDir }: StateOutlets, logger?: Logger) {
    const onFault = (message: string) => logger?.warn('c7.thermal.not_shared', message);
    this.#snapshot = new SnapshotWriter(handle);
    this.#file = runtimeDir === undefined ? undefined : new StateFileWriter(runtimeDir, onFault);
  }

  write(state: ThermalState, expiresAtNs: number): void {
    this.#snapshot.write(state, expiresAtNs);
    this.#file?.write(state, expiresAtNs);
  }

  close(): void {
    this.#file?.close();
  }
}
