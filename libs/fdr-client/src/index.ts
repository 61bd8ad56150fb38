/**
 * Publishes your program's data to the flight data recorder (FDR). Each client writes into its own ring, a
 * circular buffer in shared memory, from which the recorder (`companion run`) moves the records to disk. Once
 * `publish` has succeeded, the record survives a crash of your process, even by `kill -9`.
 *
 * @example
 * ```ts
 * import { defineRecordKind, Type } from '@flight-companion/contracts';
 * import { FdrClient } from '@flight-companion/fdr-client';
 *
 * const Pose = defineRecordKind('nav.pose', Type.Object({ x_m: Type.Number() }));
 *
 * const fdr = FdrClient.open({ producerId: 'my_navigation' });
 * const result = fdr.publish(Pose, { x_m: 1.5 });
 * if (!result.ok) console.error(result.message);
 * fdr.close();
 * ```
 *
 * @packageDocumentation
 */

export { FdrClient } from './client.js';
export type { FdrClientStats } from './client.js';
export type { FdrClientOptions } from './options.js';
export type { OverflowPolicy } from './ring-format.js';
export { RingWatch } from './ring/watch.js';
export { resolveRuntimeDir } from './runtime-dir.js';
