import { readFileSync } from 'node:fs';
import { CompanionError, errorMessage, type FleetConfig } from '@flight-companion/contracts';
import { connect, credsAuthenticator, type NatsConnection } from '@nats-io/transport-node';
import { parseUrl, redactFleetConfig } from './config.js';

export const REQUEST_TIMEOUT_MS = 10_000;
const CONNECT_TIMEOUT_MS = 5000;

/** One connection that does not reconnect: its owner starts afresh, so nothing is ever replayed from a buffer. */
export async function connectToFleet(config: FleetConfig): Promise<NatsConnection> {
  const urls = config.urls.map(parseUrl);
  const {
    tls_ca_file: caFile,
    tls_cert_file: certFile,
    tls_key_file: keyFile,
    creds_file,
    vehicle_id,
  } = config;
  try {
    const inUrl = urls.find(({ username }) => username !== '');
    const [name, secret] = [inUrl?.username, inUrl?.password].map((part) =>
      part ? decodeURIComponent(part) : undefined,
    );
    const needsTls = urls.some(({ protocol }) => protocol === 'tls:') || (caFile ?? certFile) !== undefined;
    return await connect({
      servers: urls.map(({ host }) => host),
      reconnect: false,
      timeout: CONNECT_TIMEOUT_MS,
      pingInterval: REQUEST_TIMEOUT_MS,
      user: config.user ?? (secret === undefined ? undefined : name),
      pass: config.password ?? secret,
      token: config.token ?? (secret === undefined ? name : undefined),
      ...(creds_file !== undefined && { authenticator: credsAuthenticator(readFileSync(creds_file)) }),
      ...(needsTls && { tls: { caFile, certFile, keyFile } }),
      // Replies come to a subject that only this vehicle needs to be allowed.
      ...(vehicle_id !== undefined && { name: vehicle_id, inboxPrefix: `_INBOX.${vehicle_id}` }),
    });
  } catch (error) {
    const servers = redactFleetConfig(config).urls.join(', ');
    throw new CompanionError(
      'unreachable',
      `Cannot connect to ${servers}: ${errorMessage(error)}. Check the server, the credentials and the TLS settings.`,
    );
  }
}
