import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, statSync } from 'node:fs';
import { createServer, get } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CompanionStatus, compileValidator } from '@flight-companion/contracts';
import { REPOSITORY, systemTest, tempDir, waitFor, writeTree } from '@flight-companion/test-support';
import { expect, onTestFinished, test } from 'vitest';
import { Board, companion, writeFile } from '../cli.fixture.js';
import { EventStreams } from './streams.js';

const HOSTED = `[[processors]]\nname = "flow"\npath = "${REPOSITORY}examples/pose/dist/flow-model.js"\n[[workers]]\nname = "w"\ncommand = ["sleep", "60"]\nhandshake = false\n[[modules]]\nname = "m"\npath = "${REPOSITORY}examples/pose/dist/pose.js"\n`;

async function serve(args = ['--simulate'], config = '') {
  const board = new Board();
  const run = await board.start([...args, '--http', '127.0.0.1:0'], config);
  const url = run.logged('companion.ready')[0].kv.http_url;
  const text = async (path) => (await fetch(url + path)).text();
  const codeOf = async (path, headers) =>
    (await once(get(url + path, { headers, agent: false }), 'response'))[0].destroy().statusCode;
  return {
    board,
    run,
    url,
    text,
    codeOf,
    status: (...more) => companion(['status', '--runtime-dir', board.runtimeDir, ...more]),
  };
}

async function listening(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return server.address().port;
}

test('the status keeps its contract, and the command prints it until recording stops', async () => {
  const { run, url, text, status } = await serve(
    ['--simulate'],
    `${HOSTED}[saturation]\ndeadline_s = 4\non_trip = "continue"`,
  );
  await waitFor(async () => /w +✓ running/.test((await status()).stdout));
  const now = compileValidator(CompanionStatus).parse(JSON.parse(await text('/api/status')), 'The status');
  expect(now).toMatchObject({
    simulated: true,
    thermal: { source: 'sysfs' },
    link: { mode: 'unknown', is_monitored: false },
    workers: [{ worker: 'w' }],
    processors: [{ processor: 'flow' }],
  });
  expect((await companion(['status', '--json', '--http', new URL(url).host])).lines()).toMatchObject([
    { recorder: { pid: run.recorderPids()[0] } },
  ]);
  expect((await fetch(`${url}/api/status`, { method: 'POST' })).status).toBe(404);
  process.kill(run.recorderPids()[0], 'SIGSTOP');
  await waitFor(async () => (await text('/metrics')).includes('companion_recording 0'));
  expect(await status()).toMatchObject({
    code: 3,
    stdout: expect.stringContaining('✕ Recording has stopped'),
  });
  process.kill(run.recorderPids()[0], 'SIGCONT');
  await run.stop();
  expect(await status()).toMatchObject({ code: 1, stderr: expect.stringContaining('No companion answers') });
});

systemTest(
  'promtool accepts the metrics and the rules, and an unknown value is absent',
  ['promtool'],
  async () => {
    const { board, text } = await serve(
      ['--simulate'],
      `${HOSTED}[mavlink]\nurl = "simulated"\n[link]\ntargets = ["http://127.0.0.1:${await listening((_, response) => response.end())}"]`,
    );
    board.producer("fdr.publish(defineRecordKind('tick', Type.Null(), { expectedPeriodMs: 10 }), null)");
    // A part's metrics are absent until it has reported, and the parts report in any order.
    const oneOfEachPart = [
      'kind_silent_seconds',
      'thermal_throttle_active',
      'records_recorded_total',
      'unsynced_records',
      'link_mode',
      'autopilot_battery_volts',
      'module_failed',
      'worker_state',
      'batch_fill_ratio',
      'cpu_busy_ratio',
      'process_resident_bytes',
    ];
    const metrics = await waitFor(async () => {
      const all = await text('/metrics');
      return oneOfEachPart.every((name) => all.includes(`TYPE companion_${name} `)) && all;
    });
    expect(metrics).toMatch(/^companion_clock_hertz \d{9,10}$/m);
    expect(spawnSync('promtool', ['check', 'metrics'], { input: metrics, encoding: 'utf8' })).toMatchObject({
      status: 0,
      stderr: '',
    });
    const rules = join(REPOSITORY, 'apps/companion/deploy/alerts.yml');
    expect(spawnSync('promtool', ['check', 'rules', rules]).status).toBe(0);
    // What a simulated Orin lacks: an alarm, a problem, and a disk that is sure to have counters.
    const sysfs = writeTree(tempDir(), {
      'class/hwmon/hwmon0/name': 'rpi_volt',
      'class/hwmon/hwmon0/in0_lcrit_alarm': 1,
    });
    const { dev } = statSync(sysfs);
    const proc = writeTree(tempDir(), {
      diskstats: `${(dev >> 8) & 0xfff} ${(dev & 0xff) | ((dev >>> 12) & 0xfff00)} sda 0 0 0 0 0 0 0 0 1 0 0`,
    });
    const pi = await serve(['--sysfs-root', sysfs, '--proc-root', proc], '[vitals]\nkernel_log = "none"');
    const blind = await waitFor(async () =>
      ((all) => all.includes('disk_latency') && all)(await pi.text('/metrics')),
    );
    expect(
      readFileSync(rules, 'utf8')
        .match(/companion_\w+/g)
        .filter((name) => !(metrics + blind).includes(`TYPE ${name} `)),
    ).toEqual([]);

    expect(blind).toContain('companion_thermal_telemetry_available 0');
    expect(blind).not.toMatch(/celsius|hertz|throttle_active|link_|volts|memory_/);
  },
);

test('a busy port costs a warning, and neither the flight nor the command', async () => {
  const board = new Board();
  const run = await board.start(['--simulate', '--http', `127.0.0.1:${await listening()}`]);
  expect(run.logged('companion.no_status_page')[0].level).toBe('WARN');
  expect(run.logged('companion.ready')[0].kv.http_url).toBeNull();
  expect((await companion(['status', '--runtime-dir', board.runtimeDir])).stdout).toContain('is in use');
  expect(await run.stop()).toBe(0);
  expect(board.manifest().outcome).toBe('completed');
});

test('a foreign Host and a wrong token are refused, and the token is never shown', async () => {
  const token = 'a-token-of-some-length';
  const config = `[http]\ntoken = "${token}"\nallowed_hosts = ["Drone.example"]`;
  const { run, codeOf, text } = await serve(['--simulate'], config);
  const authorization = `Bearer ${token}`;
  const hosts = {
    'localhost:1': 200,
    '[::1]:8790': 200,
    'drone.example': 200,
    'other.example': 403,
    '127.0.0.1.other.example': 403,
    'other.example@localhost': 403,
    '192.0.2.1': 403,
  };
  for (const [host, code] of Object.entries(hosts))
    expect([host, await codeOf('/api/status', { host, authorization })]).toEqual([host, code]);
  for (const path of ['/', '/api/status', '/api/events', '/healthz', '/metrics']) {
    expect(await codeOf(path)).toBe(401);
    expect(await codeOf(`${path}?token=wrong`)).toBe(401);
    expect(await codeOf(`${path}?token=${token}`)).toBe(200);
  }
  const printed = await companion(['config', '--config', writeFile('c.toml', config)]);
  expect(
    [
      run.stdout,
      printed.stdout,
      await text(`/api/status?token=${token}`),
      await text(`/x?token=${token}`),
    ].join(),
  ).not.toContain(token);
  expect(await new Board().launch(['--http', '192.0.2.1:8790']).exited).toBe(2);
});

test('the number of live pages is limited, and open ones do not hold up the end', async () => {
  const { run, url, codeOf } = await serve();
  const pages = await Promise.all(
    Array.from({ length: 32 }, () => once(get(`${url}/api/events`, { agent: false }), 'response')),
  );
  for (const [response] of pages) response.on('error', () => undefined);
  expect(await codeOf('/api/events')).toBe(503);
  expect(await codeOf('/healthz')).toBe(200);
  expect(await run.stop()).toBe(0);
  expect(run.logged('companion.stop_timed_out')).toEqual([]);
});

test('a browser that stops reading costs one event of memory, and is then cut off', async () => {
  const streams = new EventStreams();
  let held;
  const port = await listening((_, response) => {
    held = response;
    streams.add(response, (status) => status, {});
  });
  connect(port, '127.0.0.1')
    .on('error', () => undefined)
    .pause()
    .write('GET / HTTP/1.1\r\nHost: x\r\n\r\n');
  await waitFor(() => held);
  let most = 0;
  for (let sent = 0; sent < 1000 && streams.size > 0; sent++) {
    streams.send({ text: 'x'.repeat(1_000_000) });
    most = Math.max(most, held.writableLength);
    await sleep(1);
  }
  expect(streams.size).toBe(0);
  expect(Math.round(most / 1e6)).toBe(1);
});
