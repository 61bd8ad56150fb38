import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';

export interface LocalServer {
  readonly url: string;
  readonly close: () => void;
}

/** A link target on loopback that fails for one minute in every five. */
export async function startUpstream(): Promise<LocalServer> {
  const server = createServer((_, response) =>
    response.writeHead(process.uptime() % 300 > 240 ? 503 : 200).end(),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close: () => server.close().closeAllConnections(),
  };
}

/** Undefined where nats-server is not installed. */
export function startFleetServer(dir: string): Promise<LocalServer | undefined> {
  const child = spawn(
    'nats-server',
    ['--addr', '127.0.0.1', '--port', '-1', '--jetstream', '--store_dir', dir],
    { stdio: ['ignore', 'ignore', 'pipe'] },
  );
  return new Promise((done) => {
    child.on('error', () => done(undefined)).on('exit', () => done(undefined));
    child.stderr.on('data', (text: Buffer) => {
      const address = /client connections on (\S+)/.exec(text.toString())?.[1];
      if (address) done({ url: `nats://${address}`, close: () => void child.kill() });
    });
  });
}
