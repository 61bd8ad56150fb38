export { FleetClient } from './client.js';
export type { RemoteFlight, Vehicle } from './client.js';
export { FleetUplink } from './uplink.js';
export type { FleetUplinkOptions } from './uplink.js';
