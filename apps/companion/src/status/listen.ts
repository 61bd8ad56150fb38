import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { createServer, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { ListenAddress } from '../config/listen-address.js';

const MAX_CONNECTIONS = 128;
const REQUEST_TIMEOUT_MS = 10_000;
const IDLE_TIMEOUT_MS = 60_000;

type Handler = (response: ServerResponse) => void;

/** `localhost` means each of its addresses, since a client may try either family. Only the first has to work. */
export async function listenOn(
  { host, port: wanted }: Pick<ListenAddress, 'host' | 'port'>,
  handle: Handler,
): Promise<{ port: number; close: () => void }> {
  const found = host === 'localhost' ? await lookup(host, { all: true }) : [];
  const [first = host, ...others] = found.map(({ address }) => address);
  const main = await startServer(first, wanted, handle);
  const { port } = main.address() as AddressInfo;
  const more = await Promise.all(
    others.map((each) => startServer(each, port, handle).catch(() => undefined)),
  );
  return { port, close: () => [main, ...more].forEach((server) => server?.close().closeAllConnections()) };
}

async function startServer(host: string, port: number, handle: Handler): Promise<Server> {
  const limits = { requestTimeout: REQUEST_TIMEOUT_MS, keepAliveTimeout: IDLE_TIMEOUT_MS };
  const server = createServer(limits, (_, response) => handle(response));
  server.setTimeout(IDLE_TIMEOUT_MS).maxConnections = MAX_CONNECTIONS;
  await once(server.listen(port, host), 'listening');
  // Such as a connection that finds no descriptor free.
  return server.on('error', () => undefined);
}
