import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { startNats, systemTest, tempDir, waitFor } from '@flight-companion/test-support';
import { expect, onTestFinished, test } from 'vitest';
import { Board, companion, writeFile } from '../../cli.fixture.js';

const filesIn = (dir) =>
  readdirSync(dir).map((name) => [name, readFileSync(join(dir, name)).toString('base64')]);

systemTest(
  'offline withdraws the uplink, a module and a worker; online uploads; and no secret is shown',
  ['nats-server'],
  async () => {
    const upstream = { status: 503 };
    const server = createServer((_, response) => response.writeHead(upstream.status).end()).listen(
      0,
      '127.0.0.1',
    );
    await once(server, 'listening');
    onTestFinished(() => void server.close());
    const { port } = await startNats('authorization { user: pilot, password: "s3cret-word" }');
    const board = new Board();
    await board.launch(['--simulate', '--duration', '0.1']).exited;

    const module = writeFile(
      'm.mjs',
      `export const start = ({ link, logger }) => link.register({ name: 'maps', requires_internet: true, onWithdrawn: () => logger.warn('local_maps', link.current().mode) });`,
    );
    const fleet = `[fleet]\nurls = ["nats://pilot:s3cret-word@127.0.0.1:${port}"]\npassword = "s3cret-word"\nvehicle_id = "drone-7"\nstatus_period_s = 0.2\n`;
    const link = `[link]\ntargets = ["http://127.0.0.1:${server.address().port}"]\noffline_interval_s = 0.1\noffline_after_s = 0.1\nonline_after_s = 0.1\n`;
    const hosted = `[[modules]]\nname = "m"\npath = "${module}"\n[[workers]]\nname = "w"\ncommand = ["true"]\nhandshake = false\nrequires = ["internet"]\n`;
    const run = await board.start(['--simulate'], fleet + link + hosted);
    expect((await run.waitForLog('local_maps')).msg).toBe('offline');
    await waitFor(() =>
      run.logged('link.capability_withdrawn').some(({ kv }) => kv.capability === 'fleet_uplink'),
    );
    expect(run.logged('worker.executing')).toEqual([]);
    upstream.status = 200;
    await run.waitForLog('worker.executing');
    await run.waitForLog('fleet.flight_uploaded');

    const config = writeFile('fleet.toml', fleet);
    const onGround = (...args) => companion(['fleet', ...args, '--config', config]);
    await waitFor(async () => /drone-7 .* ago +2 +yes .* online/.test((await onGround('status')).stdout));
    expect(await run.stop()).toBe(0);
    expect((await onGround('status', '--json')).lines()).toMatchObject([
      [{ status: { is_recording: false, pending_flights: 1 } }],
    ]);
    expect((await onGround('push', '--flights-dir', board.flightsDir)).code).toBe(0);
    expect((await onGround('flights', '--json')).lines()).toMatchObject([
      [1, 2].map((flight_number) => ({ flight_number, is_sealed: true })),
    ]);
    const out = tempDir();
    expect(await onGround('pull', 'drone-7', '--out', out)).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('is intact'),
    });
    expect(filesIn(join(out, 'drone-7/flight-000002'))).toEqual(filesIn(board.dir(2)));
    expect((await board.payloads('link.transition', 2)).map(({ to }) => to)).toEqual([
      'degraded',
      'offline',
      'online',
    ]);
    expect((await board.flights('verify')).code).toBe(0);
    expect(existsSync(join(board.flightsDir, '.uploaded', board.manifest().flight_id))).toBe(true);
    expect(
      [
        run.stdout,
        (await board.flights('export')).stdout,
        (await companion(['config', '--config', config])).stdout,
      ].join(),
    ).not.toContain('s3cret');
  },
);

systemTest(
  'a flight whose seal is damaged is sent, and never counts as uploaded',
  ['nats-server'],
  async () => {
    const { urls } = await startNats();
    const board = new Board();
    for (let flight = 0; flight < 3; flight++) await board.launch(['--simulate', '--duration', '0.1']).exited;
    writeFile('manifest.sha256', '', board.dir(1));
    rmSync(join(board.dir(2), 'manifest.sha256'));
    writeFile('manifest.json', '{', board.dir(3));
    const config = writeFile('c.toml', `[fleet]\nurls = ${JSON.stringify(urls)}\nvehicle_id = "v"`);
    const push = await companion(['fleet', 'push', '--config', config, '--flights-dir', board.flightsDir]);
    expect(push.code).toBe(1);
    expect(push.stdout).toEqual(expect.stringContaining('3 flights could not'));
    expect(existsSync(join(board.flightsDir, '.uploaded'))).toBe(false);
    expect((await companion(['fleet', 'flights', '--json', '--config', config])).lines()).toMatchObject([
      [1, 2].map(() => ({ is_sealed: false, files: 2 })),
    ]);
  },
);

test("companion config hides the secrets in a link's targets", async () => {
  const config = writeFile(
    'c.toml',
    '[link]\ntargets = ["http://pilot:s3cret@127.0.0.1:9/up", { url = "http://127.0.0.1:9/?key=s3cret", expect_body = "ok" }]',
  );
  expect(JSON.parse((await companion(['config', '--config', config])).stdout).link.targets).toEqual([
    'http://(hidden)@127.0.0.1:9/up',
    { url: 'http://127.0.0.1:9/?(hidden)', expect_body: 'ok' },
  ]);
});

test.each([
  ['[fleet]\nurls = ["nats://127.0.0.1/s3cret@127.0.0.1"]', /percent-encode/],
  ['[fleet]\nurls = ["http://pilot:s3cret@127.0.0.1"]', /urls is not valid/],
  ['[fleet]\nurls = "nats://pilot:s3cret@127.0.0.1"', /fleet.urls: expected an array/],
  ['[fleet]\nurls = ["127.0.0.1"]\npassword = s3cret', /line 3/],
  ['[fleet]\nurls = ["127.0.0.1"]', /needs a vehicle_id/],
  ['[link]\ntargets = ["ftp://pilot:s3cret@127.0.0.1"]', /is not valid/],
])('run refuses %j without showing the secret', async (text, message) => {
  const { code, stderr } = await companion(['run', '--config', writeFile('c.toml', text)], {
    cwd: tempDir(),
  });
  expect(code).toBe(2);
  expect(stderr).toEqual(expect.stringMatching(message));
  expect(stderr.includes('s3cret')).toBe(false);
});
