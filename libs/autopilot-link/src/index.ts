/**
 * Connects an on-board computer to a PX4 or ArduPilot autopilot over MAVLink, by serial, UDP or TCP. It
 * records what the aircraft does, and tells the pilot when the computer is in trouble. It never flies the
 * aircraft.
 *
 * @example
 * ```ts
 * import { AutopilotLink } from '@flight-companion/autopilot-link';
 *
 * const link = new AutopilotLink({
 *   config: { url: 'simulated' }, // or 'serial:///dev/ttyTHS1:921600', or 'udpin://127.0.0.1:14540'
 *   health: () => ({ isThrottled: false, cpuTempC: 61 }),
 *   onUpdate({ is_armed, mode }) {
 *     if (!is_armed) return;
 *     console.log(`armed in ${mode}`);
 *     void link.stop();
 *   },
 * });
 * link.start();
 * ```
 *
 * @packageDocumentation
 */

export { diagnoseAutopilot } from './diagnosis.js';
export type { AutopilotDiagnosis } from './diagnosis.js';
export { AutopilotLink } from './link.js';
export type { AutopilotLinkOptions, MavlinkSettings } from './link.js';
export type { ComputerHealth } from './pilot/health.js';
