export type { SaturationTrip } from './detector.js';
export { SaturationMonitor } from './monitor.js';
export type { SaturationMonitorOptions } from './monitor.js';
