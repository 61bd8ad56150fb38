/**
 * Structured logging in which no call blocks or throws, so a stalled terminal or disk cannot hold up a
 * control loop. By default each line is printed as JSON. Warnings and errors can also go into the flight's
 * recording.
 *
 * @example
 * ```ts
 * import { createLogger } from '@flight-companion/logging';
 *
 * const logger = createLogger({ component: 'pose_estimator' });
 * logger.warn('pose.degraded', 'Few features are tracked.', { features: 12 });
 * ```
 *
 * @packageDocumentation
 */

export { createLogger } from './logger.js';
export type { LoggerOptions } from './logger.js';
export { NonBlockingOutput } from './output.js';
export type { LogOutput } from './output.js';
export { RateLimit } from './rate-limit.js';
export { attachLogger, bridgeLogger } from './thread-logger.js';
export type { LoggerBridge, LoggerHandle } from './thread-logger.js';
export { LineSplitter } from './line-splitter.js';
export { TextLog } from './text-log.js';
