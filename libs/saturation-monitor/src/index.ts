/**
 * Notices when recorded data has stopped reaching the disk, which is called saturation here. It watches from
 * outside the recorder, so it still works when that hangs. It tells you once, and you decide what to do.
 *
 * @example
 * ```ts
 * import { resolveRuntimeDir, RingWatch } from '@flight-companion/fdr-client';
 * import { SaturationMonitor } from '@flight-companion/saturation-monitor';
 *
 * const rings = new RingWatch(resolveRuntimeDir());
 * const monitor = new SaturationMonitor({
 *   config: { deadline_s: 10 },
 *   source: rings,
 *   onSaturated({ reason }) {
 *     console.error(`Recording has stalled: ${reason}`);
 *     monitor.stop();
 *     rings.close();
 *   },
 * });
 * monitor.start();
 * ```
 *
 * @packageDocumentation
 */

export type { SaturationTrip } from './detector.js';
export { SaturationMonitor } from './monitor.js';
export type { SaturationMonitorOptions } from './monitor.js';
