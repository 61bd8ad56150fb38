import { execFileSync } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { chmodSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { AutopilotStatus, compileValidator } from '@flight-companion/contracts';
import {
  childRunning,
  freePort,
  isAlive,
  memoryLogger,
  runScript,
  systemTest,
  tempDir,
  TestProcess,
  waitFor,
} from '@flight-companion/test-support';
import { frame, heartbeat, StandInAutopilot } from '@flight-companion/test-support/mavlink';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { AutopilotLink, diagnoseAutopilot } from './index.js';

function start(config, options) {
  const logger = memoryLogger();
  const records = [];
  const fdr = { publish: (kind, payload) => records.push([kind.name, payload, kind.explain(payload)]) };
  const link = new AutopilotLink({
    config: typeof config === 'string' ? { url: config } : config,
    logger,
    fdr,
    ...options,
  });
  link.start();
  onTestFinished(async () => {
    await link.stop();
    expect(records.filter(([, , violation]) => violation)).toEqual([]);
  });
  return Object.assign(link, {
    logger,
    payloads: (name) =>
      records.filter(([kind]) => kind === `autopilot.${name}`).map(([, payload]) => payload),
    armed: (isArmed) => waitFor(() => link.read().is_armed === isArmed),
    problem: (code) => waitFor(() => link.status().problem?.code === code && link.status().problem),
  });
}
const heardAsVehicle = (autopilot) =>
  waitFor(() => autopilot.heard.some(({ system, component }) => system === 7 && component === 191));

async function listen(autopilot, port = 0) {
  const sockets = [];
  const server = createServer((socket) => {
    sockets.push(socket.on('data', autopilot.receive).on('error', () => undefined));
    autopilot.write = (bytes) => socket.write(bytes);
  }).listen(port, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    sockets.forEach((socket) => socket.destroy());
    void server.close();
  });
  return { sockets, port: server.address().port };
}

describe('UDP', () => {
  test('udpin answers the autopilot and not whoever spoke last, and joins a frame that a bridge has split', async () => {
    const port = await freePort();
    const autopilot = new StandInAutopilot();
    const station = new StandInAutopilot();
    const link = start(`udpin:127.0.0.1:${port}`, { health: () => ({ isThrottled: true }) });
    await Promise.all([autopilot.onUdp(port), station.onUdp(port)]);
    station.isSilent = true;
    autopilot.frames = () => {
      setImmediate(station.write, heartbeat(true, { type: 6 }, { system: 255 }));
      return [];
    };
    await waitFor(() => autopilot.texts.includes('Computer hot, throttling'));
    const text = frame('STATUSTEXT', { text: 'split' });
    autopilot.write(text.subarray(0, 8));
    station.write(Buffer.from('noise'));
    autopilot.write(text.subarray(8));
    await waitFor(() => link.payloads('text').length > 0);
    expect(link.payloads('text')).toEqual([{ severity: 0, text: 'split' }]);
    expect(station.heard).toEqual([]);
    expect(compileValidator(AutopilotStatus).parse(link.status(), 'it')).toMatchObject({
      is_armed: false,
      problem: null,
    });
  });

  test('udpout speaks first, and loses no text among 2,000 datagrams a second', async () => {
    const autopilot = new StandInAutopilot();
    const link = start(`udpout://127.0.0.1:${await autopilot.onUdp()}`);
    await heardAsVehicle(autopilot);
    for (let n = 0; n < 2000; n++) {
      autopilot.write(frame('STATUSTEXT', { text: String(n) }));
      if (n % 20 === 0) await new Promise((done) => setTimeout(done, 10));
    }
    await waitFor(() => link.payloads('text').at(-1)?.text === '1999');
    expect(link.payloads('text')).toHaveLength(2000);
  });

  test('a port that is taken is named, and used once it is free', async () => {
    const holder = createSocket('udp4').bind(0, '127.0.0.1');
    const autopilot = new StandInAutopilot();
    await once(holder, 'listening');
    const { port } = holder.address();
    const link = start(
      { url: `udpin://127.0.0.1:${port}`, read_only: true },
      {
        health: () => {
          throw new Error('oops');
        },
      },
    );
    expect((await link.problem('address_unusable')).problem).toContain('EADDRINUSE');
    holder.close();
    await autopilot.onUdp(port);
    await waitFor(() => link.status().traffic.frames > 20);
    expect(link.status().problem).toBeNull();
    expect(autopilot.heard).toEqual([]);
    expect(link.logger.lines.map(({ kind }) => kind)).toEqual([
      'autopilot.callback_failed',
      'autopilot.address_unusable',
      'autopilot.connected',
    ]);
  });
});

describe('TCP', () => {
  test('tcpout waits for its server, and comes back after a cut in mid-frame and after a connection that goes dead', async () => {
    const port = await freePort();
    const autopilot = new StandInAutopilot();
    const link = start(`tcp:127.0.0.1:${port}`);
    await link.problem('unreachable');
    const { sockets } = await listen(autopilot, port);
    await heardAsVehicle(autopilot);
    autopilot.write = () => undefined;
    sockets[0].end(heartbeat(true).subarray(0, 15));
    await waitFor(() => sockets.length === 2 && link.status().traffic.disconnects === 1);
    // Nothing is closed, as when a cable is pulled.
    Object.assign(autopilot, { write: () => undefined, isArmed: true });
    await link.armed(true);
    await waitFor(() => sockets[1].readableEnded || sockets[1].destroyed);
    expect(link.status().traffic).toMatchObject({ bad_frames: 1, noise_bytes: 0, disconnects: 1 });
    expect(link.payloads('state').map(({ is_armed }) => is_armed)).toEqual([null, false, null, true]);
  });

  test('tcpin takes an autopilot that connects', async () => {
    const port = await freePort();
    const autopilot = new StandInAutopilot();
    const link = start(`tcpin://127.0.0.1:${port}`);
    const socket = await waitFor(() =>
      ((tried) => once(tried, 'connect').then(() => tried))(connect(port, '127.0.0.1')),
    );
    onTestFinished(() => void socket.destroy());
    socket.on('data', autopilot.receive).on('error', () => undefined);
    autopilot.write = (bytes) => socket.write(bytes);
    await heardAsVehicle(autopilot);
    expect(link.read().mode).toBe('LOITER');
  });
});

describe('serial', () => {
  systemTest(
    'the port is awaited, set to its rate, passes every byte, and is opened again after unplugging',
    ['python3'],
    async () => {
      const path = join(tempDir(), 'tty');
      const autopilot = new StandInAutopilot();
      // In the named values, this is the bytes of a line feed.
      const link = start(`serial://${path}:921600`, {
        health: () => ({ cpuTempC: Buffer.from([10, 10, 10, 66]).readFloatLE() }),
      });
      await link.problem('port_missing');
      const port = await autopilot.onSerial(path);
      await link.armed(false);
      expect(execFileSync('stty', ['-F', path, 'speed'], { encoding: 'utf8' })).toBe('921600\n');
      autopilot.write(
        Buffer.concat(
          Array.from({ length: 256 }, (_, severity) => frame('STATUSTEXT', { severity, text: 'a' })),
        ),
      );
      await waitFor(
        () =>
          link.payloads('text').length === 256 &&
          autopilot.heard.some(({ fields }) => fields.name === 'CC_TEMP'),
      );
      expect(autopilot.heard.filter(({ component }) => component !== 191)).toEqual([]);
      await port.unplug();
      autopilot.isArmed = true;
      await autopilot.onSerial(path);
      await link.armed(true);
      await link.stop();
      expect(link.payloads('traffic').at(-1)).toMatchObject({ disconnects: 1, noise_bytes: 0 });
    },
  );

  systemTest(
    'a port that hangs is named and tried again, and holds up neither the caller nor the stop',
    ['python3'],
    async () => {
      const dir = tempDir();
      const autopilot = new StandInAutopilot();
      writeFileSync(join(dir, 'stty'), `#!/bin/sh\necho $$ >> ${dir}/calls\nexec sleep 600\n`, {
        mode: 0o755,
      });
      vi.stubEnv('PATH', `${dir}:${process.env.PATH}`);
      onTestFinished(() => void vi.unstubAllEnvs());
      const link = start((await autopilot.onSerial()).path);
      await link.problem('port_hung');
      const pids = await waitFor(() =>
        execFileSync('cat', [join(dir, 'calls')], { encoding: 'utf8' })
          .match(/^(\d+)\n(\d+)/)
          ?.slice(1),
      );
      const stopMs = performance.now();
      await link.stop();
      expect(performance.now() - stopMs).toBeLessThan(3000);
      await waitFor(() => !pids.map(Number).some(isAlive));
    },
  );

  systemTest(
    'the diagnosis names a wrong baud rate, a silent port, and a file that is no port',
    ['python3'],
    async () => {
      const [garbled, silent, sound] = [1, 2, 3].map(() => new StandInAutopilot());
      const paths = await Promise.all(
        [garbled, silent, sound].map(async (each) => (await each.onSerial()).path),
      );
      garbled.write = (
        (write) => (bytes) =>
          write(bytes.map((byte) => byte ^ 0x55))
      )(garbled.write);
      silent.isSilent = true;
      const found = await Promise.all(
        [...paths, import.meta.filename].map((path) => diagnoseAutopilot({ url: `${path},57600` })),
      );
      expect(found.map(({ problem }) => problem?.code)).toEqual([
        'wrong_baud_rate',
        'silent',
        undefined,
        'port_unusable',
      ]);
      expect(found[0].problem.problem).toEqual(expect.stringContaining('57600 baud'));
      expect(found[2].mode).toBe('LOITER');
      expect(
        [garbled, silent, sound].map(({ heard }) => [...new Set(heard.map(({ name }) => name))]),
      ).toEqual([[], ['HEARTBEAT'], []]);
    },
  );

  systemTest(
    'the diagnosis names a missing permission, and its fix',
    ['root', 'python3', 'setpriv and prlimit'],
    async () => {
      const { path } = await new StandInAutopilot().onSerial();
      chmodSync(path, 0o000);
      const source = `
      import { diagnoseAutopilot } from '@flight-companion/autopilot-link';
      console.log(JSON.stringify(await diagnoseAutopilot({ url: '${path}' })));`;
      // Without its capabilities, root is kept out like anyone else.
      const run = new TestProcess('setpriv', [
        '--bounding-set=-all',
        process.execPath,
        '--input-type=module',
        '-e',
        source,
      ]);
      await run.exited;
      expect(run.jsonLines()[0].problem).toMatchObject({
        code: 'port_denied',
        fix: expect.stringMatching(/may not read .*mode 0.*dialout/),
      });
    },
  );
});

test('a helper that dies is replaced by one that keeps to the same vehicle and counts on', async () => {
  const autopilot = Object.assign(new StandInAutopilot(), { isArmed: true });
  const link = start(`udpout://127.0.0.1:${await autopilot.onUdp()}`);
  const { frames } = await waitFor(() => link.status().traffic.frames > 0 && link.status().traffic);
  autopilot.write = (
    (write) => (bytes) =>
      write(Buffer.concat([heartbeat(false, {}, { system: 9 }), bytes]))
  )(autopilot.write);
  process.kill(childRunning('helper/main.cjs'), 'SIGKILL');
  await waitFor(() => link.payloads('state').length === 4);
  expect(link.payloads('state').map(({ is_armed, system_id }) => [is_armed, system_id])).toEqual([
    [null, null],
    [true, 7],
    [null, 7],
    [true, 7],
  ]);
  expect(link.status().traffic.frames).toBeGreaterThanOrEqual(frames);
  expect(link.logger.of('autopilot.helper_failed')[0].msg).toContain('SIGKILL');
});

test('the helper ends with a host that is killed, so that no heartbeat outlives it', async () => {
  const host = runScript(`
    import { AutopilotLink } from '@flight-companion/autopilot-link';
    new AutopilotLink({ config: { url: 'simulated' } }).start();`);
  await waitFor(() => host.stdout.includes('The simulated autopilot is connected'));
  const helper = childRunning('helper/main.cjs', host.child.pid);
  expect(isAlive(helper)).toBe(true);
  host.child.kill('SIGKILL');
  await waitFor(() => !isAlive(helper));
});
