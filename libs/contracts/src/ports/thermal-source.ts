import type { ThermalReading } from '../schemas/thermal-state.js';

/**
 * Implement this to read temperatures from hardware that the thermal publisher does not know. Its methods run
 * on the publisher's polling thread.
 */
export interface ThermalSource {
  /** Takes a full reading, and throws or rejects if there is none. Calls never overlap. */
  sample(): ThermalReading | Promise<ThermalReading>;
  /**
   * Returns only whether the board is throttled, or null if that is unknown. Offer it only if it is cheap: it
   * is called ten times a second.
   */
  checkThrottle?(): boolean | null | Promise<boolean | null>;
  /** Releases the hardware once the publisher has finished with this source. */
  close?(): void | Promise<void>;
}
