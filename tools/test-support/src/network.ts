import { execFileSync, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { tempDir } from './folders.js';
import { TestProcess } from './processes.js';
import { waitFor } from './waiting.js';

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** Two new network namespaces, joined by an interface named `wire` and by nothing else. */
export function namespacePair() {
  const [near, far] = ['near', 'far'].map(
    (side) => `companion-${side}-${randomBytes(4).toString('hex')}`,
  ) as [string, string];
  const ip = (...args: string[]) => void execFileSync('ip', args);
  for (const side of [near, far]) {
    ip('netns', 'add', side);
    onTestFinished(() => void spawnSync('ip', ['netns', 'delete', side]));
  }
  ip('-n', near, 'link', 'add', 'wire', 'type', 'veth', 'peer', 'name', 'wire', 'netns', far);
  for (const [index, side] of [near, far].entries()) {
    ip('-n', side, 'address', 'add', `192.0.2.${index + 1}/24`, 'dev', 'wire');
    ip('-n', side, 'address', 'add', `2001:db8::${index + 1}/64`, 'dev', 'wire', 'nodad');
    for (const device of ['lo', 'wire']) ip('-n', side, 'link', 'set', device, 'up');
  }
  return {
    near,
    far,
    farIpv4: '192.0.2.2',
    farIpv6: '2001:db8::2',
    inFar: (...command: string[]) => ip('netns', 'exec', far, ...command),
  };
}

/** A real nats-server with JetStream, on loopback. */
export async function startNats(
  moreConfig = '',
  env: NodeJS.ProcessEnv = {},
): Promise<{ port: number; urls: string[]; kill: () => void }> {
  const dir = tempDir();
  writeFileSync(
    join(dir, 'nats.conf'),
    `host: 127.0.0.1\nport: -1\njetstream { store_dir: "${dir}" }\n${moreConfig}\n`,
  );
  const server = new TestProcess('nats-server', ['-c', join(dir, 'nats.conf')], { env });
  const port = Number(
    await waitFor(
      () =>
        server.stderr.includes('Server is ready') &&
        /client connections on [\d.]+:(\d+)/.exec(server.stderr)?.[1],
    ),
  );
  const urls = [`nats://127.0.0.1:${port}`];
  // Only `urls` is listed, so that the result can be passed as a fleet config.
  return Object.defineProperties({ urls } as never, {
    port: { value: port },
    kill: { value: () => server.child.kill('SIGKILL') },
  });
}
