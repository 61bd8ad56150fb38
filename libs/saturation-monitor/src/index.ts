export type { SaturationTrip } from './judge.js';
export { SaturationMonitor } from './monitor.js';
export type { SaturationMonitorOptions } from './monitor.js';
