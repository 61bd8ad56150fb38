import type { ThermalReading } from '../schemas/thermal-state.js';

/** Runs on the poll thread. Throw or reject when there is no reading. */
export interface ThermalSource {
  /** A full reading. Never called again before the previous call has settled. */
  sample(): ThermalReading | Promise<ThermalReading>;
  /** The throttle bit alone, null when unknown. Offer it if it is cheap: it is called ten times a second. */
  checkThrottle?(): boolean | null | Promise<boolean | null>;
  close?(): void | Promise<void>;
}
