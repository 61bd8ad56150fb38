/**
 * Tells any thread or process, without waiting, how hot the board is and whether heat is slowing it down. One
 * publisher polls jtop, NVML or sysfs on a thread of its own, and puts the result into shared memory.
 *
 * @example
 * ```ts
 * import { SimulatedOrin, ThermalStatePublisher } from '@flight-companion/thermal-publisher';
 *
 * // On a real board, leave the config out.
 * const { root } = new SimulatedOrin('simulated-sys');
 * const thermal = new ThermalStatePublisher({ config: { thermal_source: 'sysfs', sysfs_root: root } });
 * await thermal.start();
 *
 * const state = thermal.read();
 * if (state.is_throttle_known) console.log(state.gpu_temp_c, state.thermal_throttle_active);
 * await thermal.stop();
 * ```
 *
 * @packageDocumentation
 */

export { ThermalStatePublisher } from './publisher.js';
export type { ThermalPublisherOptions } from './publisher.js';
export { readReplay } from './sources/replay/file.js';
export { SimulatedOrin } from './testing/simulated-orin.js';
export { ThermalReader } from './reader.js';
export type { ThermalHandle } from './snapshot.js';
export { diagnoseThermal } from './diagnosis.js';
export type { SensorDiagnosis, SourceDiagnosis, ThermalDiagnosis } from './diagnosis.js';
export { captureBoard } from './sources/sysfs/capture.js';
export type { BoardFile } from './sources/sysfs/capture.js';
