/**
 * Helps to explain why a Linux board slowed down or died. It samples load, memory, disk and power once a
 * second, follows the kernel's log, and reads why the board last reset. A helper process does all the
 * reading, so a sensor that hangs cannot hold up your program.
 *
 * @example
 * ```ts
 * import { SystemVitals } from '@flight-companion/system-vitals';
 *
 * const vitals = new SystemVitals({ onEvent: ({ type, text }) => console.log(type, text) });
 * vitals.watch([{ name: 'me', pid: process.pid }]);
 * await vitals.start();
 *
 * const { sample, reset_reason } = vitals.status();
 * console.log(sample?.mem_available_bytes, reset_reason); // what the board does not have is null
 * await vitals.stop();
 * ```
 *
 * @packageDocumentation
 */

export { diagnoseVitals } from './diagnosis.js';
export type { VitalsDiagnosis } from './diagnosis.js';
export { SystemVitals } from './vitals.js';
export type { SystemVitalsOptions } from './vitals.js';
