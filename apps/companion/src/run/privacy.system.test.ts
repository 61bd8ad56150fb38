import { execFileSync } from 'node:child_process';
import { chmodSync, chownSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { systemTest, tempDir, TestProcess, waitFor } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { Board, companion, section, worker, writeFile } from '../cli.fixture.js';

const NOBODY = 65_534;
const NEEDS = ['root', 'setpriv and prlimit'];
const AS_NOBODY = [`--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups'];

test("no secret reaches the log, the flight, the status or a bug report, and nothing inherits the companion's own", async () => {
  const env = {
    COMPANION_FLEET_PASSWORD: 'SECRET-of-the-fleet',
    COMPANION_HTTP_TOKEN: 'SECRET-of-the-status-page',
    COMPANION_FLEET_URLS: 'me:SECRET-in-a-url@127.0.0.1:1',
    MAPS_API_KEY: 'SECRET-of-the-user',
  };
  const seen = join(tempDir(), 'seen');
  const script = `env >> ${seen}; env; echo "$API_TOKEN was refused by $1" >&2; exit 1`;
  const module = `
    import { execSync } from 'node:child_process';
    export function start({ options, logger }) {
      execSync('env >> ${seen}');
      logger.warn('map.refused', 'It did not take ' + options.api_key, { options });
      throw new Error('bad ' + options.api_key);
    }`;
  const processor = `
    export const id = 'model';
    export const process = () => [];
    export function onStart() {
      setTimeout(() => { throw new Error('expired: ' + globalThis.process.env.MAPS_API_KEY); }, 200);
    }`;
  const config = [
    worker(
      'camera',
      ['sh', '-c', script, 'sh', 'rtsp://admin:SECRET-of-the-camera@127.0.0.1/main'],
      'handshake = false\nmax_resets = 0\nenv = { API_TOKEN = "SECRET-of-a-worker" }',
    ),
    section('modules', 'map', module, 'max_restarts = 0\noptions = { api_key = "SECRET-of-a-module" }'),
    section('processors', 'model', processor, 'max_restarts = 0'),
  ].join('\n');
  const board = new Board();
  const run = await board.start(['--simulate'], config, { env });
  await Promise.all(['camera', 'map', 'model'].map((name) => board.hosted(name, 'given_up')));
  const status = JSON.stringify(await board.status());
  await run.stop();

  const flags = ['--config', writeFile('c.toml', config)];
  const capture = join(tempDir(), 'capture.json');
  const places = {
    status,
    log: run.stdout + run.stderr,
    flight: (await board.flights('export')).stdout + JSON.stringify(board.manifest()),
    config: (await companion(['config', ...flags], { env })).stdout,
    doctor: (await companion(['doctor', ...flags, ...board.folders, '--capture', capture], { env })).stdout,
    capture: readFileSync(capture, 'utf8'),
    database: readFileSync(join(board.flightsDir, 'runs.sqlite'), 'latin1'),
  };
  for (const [name, text] of Object.entries(places)) expect(text, name).not.toContain('SECRET-');
  expect(places.flight).toContain('(hidden) was refused by rtsp://(hidden)@127.0.0.1/main');
  expect(
    readFileSync(seen, 'utf8')
      .match(/^\w+(?==.*SECRET-)/gm)
      .sort(),
  ).toEqual(['API_TOKEN', 'MAPS_API_KEY', 'MAPS_API_KEY']);
});

systemTest(
  'another user can read neither a flight, its report nor the position, which the same user gets',
  NEEDS,
  async () => {
    const board = new Board();
    chmodSync(board.flightsDir, 0o755);
    const config = `[mavlink]\nurl = "simulated"\n${worker('idle', ['sleep', '60'], 'handshake = false')}`;
    const run = await board.start(['--simulate', '--http', '127.0.0.1:0'], config);
    const url = run.logged('companion.ready')[0].kv.http_url;
    const own = async () => (await (await fetch(`${url}/api/status`)).json()).autopilot.position?.lat_deg;
    expect(await waitFor(own)).toBeTypeOf('number');

    const { port } = new URL(url);
    for (const path of ['/api/status', '/api/events']) {
      const ask = `exec 3<>/dev/tcp/127.0.0.1/${port}; printf 'GET ${path} HTTP/1.0\r\nHost: localhost\r\n\r\n' >&3; cat <&3`;
      const stranger = new TestProcess('setpriv', [...AS_NOBODY, 'bash', '-c', ask], { cwd: '/' });
      const statuses = path === '/api/events' ? 3 : 1;
      await waitFor(() => stranger.stdout.split('"relative_alt_m"').length > statuses);
      expect(stranger.stdout).not.toMatch(/"(lat|lon)_deg":[^n]/);
    }
    await run.stop();
    expect((await board.flights('report', '1', '--out', join(board.flightsDir, 'report.html'))).code).toBe(0);
    const readable = execFileSync(
      'setpriv',
      [...AS_NOBODY, 'sh', '-c', `find ${board.flightsDir} -type f -size +0 -readable 2>/dev/null; true`],
      { cwd: '/' },
    );
    expect(readable.toString()).toBe('');
  },
);

systemTest("what root records in a user's folder is that user's to read", NEEDS, async () => {
  const home = tempDir();
  chownSync(home, NOBODY, NOBODY);
  const board = new Board(join(home, 'flights'));
  await board.launch(['--simulate', '--duration', '0.1']).exited;
  const manifest = execFileSync('setpriv', [...AS_NOBODY, 'cat', join(board.dir(), 'manifest.json')], {
    cwd: '/',
  });
  expect(JSON.parse(manifest).bundle_status).toBe('sealed');
});
