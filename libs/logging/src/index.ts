export { createLogger } from './logger.js';
export type { LoggerOptions } from './logger.js';
export { NonBlockingOutput } from './output.js';
export type { LogOutput } from './output.js';
export { RateLimit } from './rate-limit.js';
export { attachLogger, bridgeLogger } from './thread-logger.js';
export type { LoggerBridge, LoggerHandle } from './thread-logger.js';
export { LineSplitter } from './line-splitter.js';
export { TextLog } from './text-log.js';
