/**
 * Hides the secrets in a fleet config, so that you can print or log it. It is an entry point of its own so
 * that importing it does not load the NATS client.
 *
 * @example
 * ```ts
 * import { FleetConfig, resolveConfig } from '@flight-companion/contracts';
 * import { redactFleetConfig } from '@flight-companion/fleet-uplink/redact';
 *
 * const config = resolveConfig(FleetConfig, { urls: ['nats://me:secret@127.0.0.1:4222'] }, 'The config');
 * console.log(redactFleetConfig(config).urls); // [ 'nats://127.0.0.1:4222' ]
 * ```
 *
 * @packageDocumentation
 */

// An entry point of its own, which does not load the NATS client.
export { redactFleetConfig } from './config.js';
