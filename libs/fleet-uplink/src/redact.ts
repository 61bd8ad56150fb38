// An entry point of its own, which does not load the NATS client.
export { redactFleetConfig } from './config.js';
