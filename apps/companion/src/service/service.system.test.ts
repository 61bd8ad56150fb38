import { systemTest, tempDir, TestProcess, waitFor } from '@flight-companion/test-support';
import { expect } from 'vitest';
import { Board } from '../cli.fixture.js';

systemTest('systemd hears of each phase in order, also on an abstract socket', ['python3'], async () => {
  const name = tempDir();
  const listen = `import json, socket, sys
s = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
s.bind("\\0" + sys.argv[1])
print('"bound"')
while True: print(json.dumps(s.recv(999).decode()))`;
  const systemd = new TestProcess('python3', ['-u', '-c', listen, name]);
  await waitFor(() => systemd.stdout);
  const run = await new Board().start(['--simulate'], '', { env: { NOTIFY_SOCKET: `@${name}` } });
  expect(await run.stop()).toBe(0);
  await waitFor(() => systemd.stdout.includes('STOPPING'));
  expect([
    ...new Set(
      systemd
        .jsonLines()
        .slice(1)
        .map((text) => text.split('\nSTATUS=')[0]),
    ),
  ]).toEqual([
    'EXTEND_TIMEOUT_USEC=30000000\nWATCHDOG=1',
    'READY=1\nWATCHDOG=1',
    'STOPPING=1\nEXTEND_TIMEOUT_USEC=30000000\nWATCHDOG=1',
  ]);
});
