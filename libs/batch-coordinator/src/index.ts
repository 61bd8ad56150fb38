export { BatchCoordinator, resolveBatchConfig } from './coordinator.js';
export type { BatchCoordinatorOptions } from './coordinator.js';
export { BatchFeed } from './feed.js';
export type { FeedHandle } from './protocol.js';
