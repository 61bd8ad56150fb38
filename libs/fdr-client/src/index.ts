export { FdrClient } from './client.js';
export type { FdrClientStats } from './client.js';
export type { FdrClientOptions } from './options.js';
export type { OverflowPolicy } from './ring-format.js';
export { RingWatch } from './ring/watch.js';
export { resolveRuntimeDir } from '@flight-companion/runtime/shm';
