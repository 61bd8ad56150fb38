import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe } from 'node:diagnostics_channel';
import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { CompanionError, errorMessage, type FleetConfig } from '@flight-companion/contracts';
import {
  connect,
  ConnectionError,
  credsAuthenticator,
  type NatsConnection,
  type NodeConnectionOptions,
} from '@nats-io/transport-node';
import { parseUrl, redactFleetConfig } from '../config.js';

const PING_MS = 10_000;
const CONNECT_TIMEOUT_MS = 5000;

const openedSockets = new AsyncLocalStorage<Socket[]>();
subscribe('net.client.socket', (message) =>
  openedSockets.getStore()?.push((message as { socket: Socket }).socket),
);

const socketOf = new WeakMap<NatsConnection, Socket | undefined>();

/** Counts part of a message too, which the client's own figures do not. */
export const bytesReadOn = (connection: NatsConnection): number => socketOf.get(connection)?.bytesRead ?? 0;

/** The NATS client never closes a socket whose server accepted it and then said nothing. */
async function connectAndCloseUnusedSockets(options: NodeConnectionOptions): Promise<NatsConnection> {
  const sockets: Socket[] = [];
  let connection: NatsConnection | undefined;
  try {
    connection = await openedSockets.run(sockets, () => connect(options));
    return connection;
  } finally {
    // The servers are tried one after another, so a connection is on the last socket.
    for (const socket of connection ? sockets.slice(0, -1) : sockets) socket.destroy();
    if (connection) socketOf.set(connection, sockets.at(-1));
  }
}

/** One connection that does not reconnect: its owner starts afresh, so nothing is ever replayed from a buffer. */
export async function connectToFleet(config: FleetConfig, maxPingOut = 2): Promise<NatsConnection> {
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
    return await connectAndCloseUnusedSockets({
      servers: urls.map(({ host }) => host),
      reconnect: false,
      timeout: CONNECT_TIMEOUT_MS,
      pingInterval: PING_MS,
      maxPingOut,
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
      { cause: error },
    );
  }
}

/** Runs `work` until it ends, the connection closes, or `stop` aborts. Its signal aborts then. */
export async function whileConnected(
  config: FleetConfig,
  stop: AbortSignal,
  work: (connection: NatsConnection, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const connection = await connectToFleet(config);
  const over = new AbortController();
  const close = () => void connection.close();
  stop.addEventListener('abort', close);
  try {
    stop.throwIfAborted();
    const closed = connection
      .closed()
      .then((error) =>
        Promise.reject(new ConnectionError(error?.message ?? 'the connection was closed', { cause: error })),
      );
    await Promise.race([work(connection, over.signal), closed]);
  } finally {
    stop.removeEventListener('abort', close);
    over.abort();
    close();
  }
}
