import type { AutopilotSnapshot } from '@flight-companion/contracts';
import type { Heard } from './vehicle/records.js';

const STALE_MS = 5000;

type Latest = { [R in Heard as R['kind']]?: R };

/** The last reading of each kind. */
export class LatestReadings {
  readonly #latest: Latest = {};

  add(record: Heard): void {
    if (record.kind !== 'AutopilotBattery' || this.#isMainBattery(record))
      Object.assign(this.#latest, { [record.kind]: record });
  }

  at(nowMs: number): Pick<AutopilotSnapshot, 'battery' | 'position' | 'gps' | 'attitude'> {
    const fresh = <T>(record: { atMs: number; payload: T } | undefined) =>
      record && nowMs - record.atMs <= STALE_MS ? record.payload : null;
    const { AutopilotBattery, AutopilotPosition, AutopilotGps, AutopilotAttitude } = this.#latest;
    return {
      battery: fresh(AutopilotBattery),
      position: fresh(AutopilotPosition),
      gps: fresh(AutopilotGps),
      attitude: fresh(AutopilotAttitude),
    };
  }

  /** The autopilot's summary, or while that does not come, the battery with the lowest id. */
  #isMainBattery({ atMs, payload }: Heard & { kind: 'AutopilotBattery' }): boolean {
    const held = this.#latest.AutopilotBattery;
    return (
      !held ||
      atMs - held.atMs > STALE_MS / 2 ||
      (payload.battery_id ?? -1) <= (held.payload.battery_id ?? -1)
    );
  }
}
