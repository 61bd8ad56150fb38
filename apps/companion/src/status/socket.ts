// `companion status` asks here, so that it works when the page is off or its port was taken.
import { once } from 'node:events';
import { chmodSync, existsSync, rmSync } from 'node:fs';
import { connect, createServer, type Server } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import type { CompanionStatus } from '@flight-companion/contracts';

const NAME = 'status.sock';
const MAX_PATH_BYTES = 107;
const MAX_CONNECTIONS = 16;
const TIMEOUT_MS = 5000;

function pathIn(runtimeDir: string): string {
  const path = join(runtimeDir, NAME);
  if (Buffer.byteLength(path) > MAX_PATH_BYTES) throw new Error(`${path} is too long for a Unix socket`);
  return path;
}

export const hasSocket = (runtimeDir: string): boolean => existsSync(join(runtimeDir, NAME));

/** The recorder has locked the runtime directory, so a socket that is already there is a dead companion's. */
export async function serveSocket(runtimeDir: string, statusNow: () => CompanionStatus): Promise<Server> {
  const path = pathIn(runtimeDir);
  rmSync(path, { force: true });
  const server = createServer((socket) => {
    const drop = () => socket.destroy();
    socket.setTimeout(TIMEOUT_MS, drop).on('error', drop).end(JSON.stringify(statusNow()));
  });
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(path), 'listening');
  chmodSync(path, 0o660);
  return server.on('error', () => undefined);
}

export const askSocket = async (runtimeDir: string): Promise<string> =>
  await text(connect({ path: pathIn(runtimeDir), signal: AbortSignal.timeout(TIMEOUT_MS) }));
