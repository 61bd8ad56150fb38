export { LinkBus } from './bus.js';
export { LinkMonitor } from './monitor.js';
export type { LinkMonitorOptions } from './monitor.js';
export type { ProbeFunction } from './probes/probe.js';
export { longestRoundS } from './probes/timed-probe.js';
