export type { RemoteFlight } from './ground/catalog.js';
export { FleetClient } from './ground/client.js';
export type { Vehicle } from './ground/vehicles.js';
export { FleetUplink } from './vehicle/uplink.js';
export type { FleetUplinkOptions } from './vehicle/uplink.js';
