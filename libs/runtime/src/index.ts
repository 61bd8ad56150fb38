export { Backoff } from './backoff.js';
export type { BackoffRules } from './backoff.js';
export { forwardLog } from './forward-log.js';
export { HelperProcess, nodeCommand, signalGroup } from './helper-process.js';
export type { HelperFault } from './helper-process.js';
export { RestartPolicy } from './restart-policy.js';
export { ThreadHost } from './thread-host.js';
export { withTimeout } from './with-timeout.js';
