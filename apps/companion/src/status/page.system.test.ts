import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import {
  freePort,
  REPOSITORY,
  systemTest,
  tempDir,
  TestProcess,
  waitFor,
} from '@flight-companion/test-support';
import { expect, onTestFinished } from 'vitest';
import { Board, writeFile } from '../cli.fixture.js';
import { HOSTILE, openPage } from '../page/browser.fixture.js';

const EXAMPLE = readFileSync(join(REPOSITORY, 'examples/companion.toml'), 'utf8').replace(
  /"(pose\/|odometry\.py)/g,
  `"${REPOSITORY}examples/$1`,
);

systemTest(
  'the page, and then the report, show a throttle episode, a lost link and a stalled recorder',
  ['chromium', 'python3'],
  async () => {
    const upstream = { status: 200 };
    const server = createServer((_, response) => response.writeHead(upstream.status).end()).listen(
      0,
      '127.0.0.1',
    );
    await once(server, 'listening');
    onTestFinished(() => void server.close());
    const link = `[link]\ntargets = ["http://127.0.0.1:${server.address().port}"]\nonline_interval_s = 0.2\noffline_interval_s = 0.2\noffline_after_s = 3\nonline_after_s = 0.2\n`;
    const board = new Board();
    const run = await board.start(
      ['--simulate', '--http', '127.0.0.1:0'],
      `${EXAMPLE}\n${link}[saturation]\non_trip = "continue"\n`,
    );
    const { http_url, recorder_pid } = run.logged('companion.ready')[0].kv;
    const { page, sees, shoot, faults, redPixels, becomePhone, misfits } = await openPage(`${http_url}/`);
    await sees('.pill.ok', '✓ sat ok');
    await sees('#panels tr', /odometry.*running/);
    await sees('#panels tr', /flow.*running/);
    await sees('.banner.bad', 'thermally throttled');
    await sees('.pill.ok', 'not throttled');
    expect(await redPixels('canvas')).toBeGreaterThan(1000);

    upstream.status = 503;
    await sees('.banner', 'The link is degraded. No answer from http://127.0.0.1');
    await sees('.banner.warn', 'INTERNET OFFLINE');
    process.kill(recorder_pid, 'SIGSTOP');
    await sees('.pill.warn', /▲ sat blocked \d/);
    await sees('.pill.bad', /✕ sat blocked \d/);
    await sees('.banner.bad', 'Recording has stopped');
    expect((await fetch(`${http_url}/healthz`)).status).toBe(503);
    await shoot('status-stalled');
    process.kill(recorder_pid, 'SIGCONT');
    upstream.status = 200;
    await sees('.pill.ok', 'link online');
    await sees('.pill.ok', '✓ recording');
    expect((await fetch(`${http_url}/healthz`)).status).toBe(200);
    await sees('.pill.bad', 'THROTTLED');
    await sees('.pill.ok', 'not throttled');
    await becomePhone();
    await shoot('status-phone');
    expect(await misfits()).toEqual([]);
    expect(await page.locator('body').innerText()).not.toMatch(/EXEC|WARN|writer_/);

    run.child.kill('SIGSTOP');
    await sees('.banner.bad', 'The data is stale');
    expect(await page.locator('.pill.ok').count()).toBe(0);
    run.child.kill('SIGCONT');
    await sees('.pill.ok', '✓ recording');
    await run.stop();
    await sees('.banner.bad', 'Lost the companion');
    await shoot('status-lost');
    expect(faults).toEqual([]);

    const out = join(tempDir(), 'report.html');
    const [summary] = (await board.flights('report', '--out', out, '--json')).lines();
    const pose = summary.kinds.find(({ kind }) => kind === 'c4.pose');
    expect(pose.throttled.means.degraded).toBeGreaterThan(0.8);
    expect(pose.not_throttled.means.degraded).toBeLessThan(0.1);
    const report = await openPage(pathToFileURL(out).href);
    await report.sees('#verdict', /intact.*Time throttled.*in \d spans/);
    // The machine's real kills for memory are counted in a simulated flight too.
    const lanes = report.page.locator('.lane figcaption', { hasNotText: 'Kernel events' });
    expect(await lanes.allTextContents()).toEqual([
      'Autopilot',
      'Mode',
      'Link',
      'Throttle',
      'Worker odometry',
      'Warnings',
    ]);
    expect(await report.redPixels('.lane:has-text("Link") canvas')).toBeGreaterThan(500);
    await report.sees('#comparison tr', 'degraded');
    expect(await report.page.locator('body').innerText()).not.toMatch(/EXEC|SIGTERM|WARN/);
    await report.shoot('report');
    await report.becomePhone();
    await report.shoot('report-phone');
    expect(await report.misfits()).toEqual([]);
    expect(report.faults).toEqual([]);
  },
  180_000,
);

systemTest(
  'text stays text on the page, the token opens it, and unknown is not shown as fine',
  ['chromium'],
  async () => {
    const token = 'a-token-of-some-length';
    const module = writeFile(
      'm.mjs',
      `export const start = ({ logger }) => logger.warn('odd', ${JSON.stringify(`${HOSTILE} ${'and so on, '.repeat(100)}so do this.`)});`,
    );
    const run = await new Board().start(
      ['--sysfs-root', tempDir(), '--http', '127.0.0.1:0'],
      `[http]\ntoken = "${token}"\n[[modules]]\nname = "m"\npath = "${module}"`,
    );
    const { page, sees, faults, shoot } = await openPage(
      `${run.logged('companion.ready')[0].kv.http_url}/?token=${token}`,
    );
    await sees('td', HOSTILE);
    await sees('td', 'so do this.');
    await sees('.pill.unknown', '? throttle unknown');
    await sees('dl', /CPUunknownGPUunknown/);
    await waitFor(() => page.locator('.pill', { hasText: 'sat ok' }).count());
    await shoot('status-unknown');
    expect(await page.locator('img').count()).toBe(0);
    expect(faults).toEqual([]);
  },
);

systemTest(
  "the page streams through nginx's default proxy, on the flight's own time axis",
  ['chromium', 'nginx'],
  async () => {
    const board = new Board();
    const run = await board.start(['--simulate', '--http', '127.0.0.1:0']);
    const dir = tempDir();
    const port = await freePort();
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (name) => `${name}_temp_path ${dir};`,
    );
    const server = `server { listen 127.0.0.1:${port}; location / { proxy_pass ${run.logged('companion.ready')[0].kv.http_url}; } }`;
    const config = `daemon off; master_process off; pid ${dir}/pid; events {} http { access_log off; ${temporary.join(' ')} ${server} }`;
    new TestProcess('/usr/sbin/nginx', ['-e', 'stderr', '-c', writeFile('nginx.conf', config)]);
    const url = `http://127.0.0.1:${port}/`;
    const stream = (await waitFor(() => fetch(`${url}api/events`))).body
      .pipeThrough(new TextDecoderStream())
      .getReader();
    // A buffering proxy passes on whole buffers, which end anywhere.
    for (let text = '', ends = 0; ends < 3; ends += Number(text.endsWith('\n\n')))
      text = (await stream.read()).value;
    await stream.cancel();

    const { page, sees } = await openPage(url);
    await sees('.chart', /Supply, V.*Input19\./);
    const sinceStartS = () => (Number(process.hrtime.bigint()) - board.manifest().started_mono_ns) / 1e9;
    const { recorder } = await board.status();
    const shownS = Number.parseFloat(
      await page.locator('.chart', { hasText: 'Supply' }).locator('.u-value').first().innerText(),
    );
    expect(recorder.started_mono_ns).toEqual(board.manifest().started_mono_ns);
    expect(shownS > 0 && shownS <= sinceStartS()).toBe(true);
  },
);
