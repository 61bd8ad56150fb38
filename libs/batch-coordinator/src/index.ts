/**
 * Lets several streams of items, such as cameras, share one processor, such as a neural network. The items
 * are gathered into batches, and the processor runs on a thread of its own, which is restarted if it crashes
 * or hangs.
 *
 * @example
 * ```ts
 * import { writeFileSync } from 'node:fs';
 * import { BatchCoordinator, BatchFeed } from '@flight-companion/batch-coordinator';
 *
 * writeFileSync(
 *   'double.mjs',
 *   `export const id = 'double';
 *    export const process = (entries) => entries.forEach((entry) => entry.resolve(entry.input * 2));`,
 * );
 *
 * const coordinator = await BatchCoordinator.start<number, number>({ processor: 'double.mjs' });
 * const feed = new BatchFeed(coordinator.createFeed('camera'));
 * console.log(await feed.submit(21)); // 42
 * await coordinator.shutdown();
 * ```
 *
 * @packageDocumentation
 */

export { BatchCoordinator, resolveBatchConfig } from './coordinator.js';
export type { BatchCoordinatorOptions } from './coordinator.js';
export { BatchFeed } from './feed.js';
export type { FeedHandle } from './protocol.js';
