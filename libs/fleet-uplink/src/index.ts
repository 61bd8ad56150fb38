/**
 * Gets recorded flights off a vehicle, over a network that may come and go. On the vehicle,
 * {@link FleetUplink} sends the flights and a short status to a NATS JetStream server. On the ground,
 * {@link FleetClient} lists and downloads them.
 *
 * @example
 * ```ts
 * import { openFlightStore } from '@flight-companion/fdr-store';
 * import { FleetUplink } from '@flight-companion/fleet-uplink';
 *
 * const uplink = new FleetUplink({
 *   config: { urls: ['nats://127.0.0.1:4222'], vehicle_id: 'drone-7' },
 *   store: openFlightStore('flights'),
 * });
 * console.log(`${await uplink.uploadOnce()} finished flights are still to be uploaded`);
 * ```
 *
 * @packageDocumentation
 */

export type { RemoteFlight } from './ground/catalog.js';
export { FleetClient } from './ground/client.js';
export type { Vehicle } from './ground/vehicles.js';
export { FleetUplink } from './vehicle/uplink.js';
export type { FleetUplinkOptions } from './vehicle/uplink.js';
