export { ThermalStatePublisher } from './publisher.js';
export type { ThermalPublisherOptions } from './publisher.js';
export { readReplay } from './replay/file.js';
export { SimulatedOrin } from './simulated-orin.js';
export { ThermalReader } from './snapshot.js';
export type { ThermalHandle } from './snapshot.js';
