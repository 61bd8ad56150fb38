import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { systemTest, tempDir, TestProcess, waitFor } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { BIN, Board, section, worker, writeFile } from '../cli.fixture.js';
import { HOSTILE, openPage } from '../page/browser.fixture.js';
import { Faults } from '../verdict/faults.js';

const ESCAPES = 'pad 7\x1b]0;title\x07\x1b[2J\x9b31m\rover\x7f';

/** A flight in which a worker records `ESCAPES`, prints it and `HOSTILE`, has two records rejected, and crashes. */
async function crashedFlight() {
  const messages = [{ text: ESCAPES }, 'x'.repeat(1_100_000)].map((payload) => ({
    type: 'record',
    kind: 'qr',
    payload,
  }));
  const lines = [
    ...[...messages, { type: 'record', kind: '', payload: 1 }].map((each) => JSON.stringify(each)),
    ESCAPES.replace('\r', ''),
    HOSTILE,
  ];
  const board = new Board();
  const run = await board.start(
    ['--simulate'],
    worker(
      'scanner',
      ['sh', '-c', 'cat "$0"; kill -SEGV $$', writeFile('out', lines.join('\n'))],
      'handshake = false\nrestart = "never"',
    ) +
      worker('fine', ['echo', 'done'], 'handshake = false') +
      section('modules', 'planner', 'export function start() { throw new Error("no map"); }'),
  );
  await waitFor(() => run.logged('worker.terminated').length === 2 && run.logged('module.failed')[0]);
  await run.stop();
  return { board, run };
}

test('of a crash loop, the report keeps how it began and how it ended', () => {
  const faults = new Faults();
  for (let at_s = 0; at_s < 100; at_s++) faults.add({ at_s, name: 'w', reason: '' });
  const times = faults.listed.map(({ at_s }) => at_s);
  expect(faults.count).toBe(100);
  expect(times.length).toBe(50);
  expect(times[0]).toBe(0);
  expect(times[19]).toBe(19);
  expect(times[20]).toBe(70);
  expect(times[49]).toBe(99);
});

systemTest(
  "the report shows each fault with the worker's signal and last lines, as text, and counts rejected records as lost",
  ['chromium'],
  async () => {
    const { board } = await crashedFlight();
    const out = join(tempDir(), 'report.html');
    const [summary] = (await board.flights('report', 'latest', '--json', '--out', out)).lines();
    expect(summary).toMatchObject({ records_lost: 2, fault_count: 2 });
    expect(summary.faults.find(({ name }) => name === 'scanner')).toMatchObject({
      signal: 'SIGSEGV',
      exit_code: null,
    });
    const { page, sees, faults, shoot, becomePhone, misfits } = await openPage(pathToFileURL(out).href);
    for (const text of ['SIGSEGV', 'no map']) await sees('#faults p', text);
    await sees('#faults pre', HOSTILE);
    await shoot('report-faults');
    await becomePhone();
    expect(await page.title()).toBe('Flight 1 · Flight Companion');
    expect(await misfits()).toEqual([]);
    expect(faults).toEqual([]);
  },
);

systemTest("a flight's text cannot drive a terminal, and reaches a pipe exactly", ['script'], async () => {
  const { board, run } = await crashedFlight();
  const onTerminal = async (words) => {
    const command = `${process.execPath} ${BIN} flights ${words} --flights-dir ${board.flightsDir} 2>/dev/null`;
    const session = new TestProcess('script', ['-qec', command, '/dev/null']);
    await session.exited;
    return session.stdout.replace(/\r+\n/g, '\n');
  };
  const shown = await Promise.all(
    ['export --kind qr', 'export --kind qr --csv', 'report --json', `report --out ${tempDir()}/r.html`].map(
      onTerminal,
    ),
  );
  for (const text of [...shown, run.stdout]) {
    expect(text.includes('pad 7')).toBe(true);
    expect(text.match(/[^\P{Cc}\n]/gu)).toBeNull();
  }
  expect(JSON.parse(shown[0]).payload.text).toBe(ESCAPES);
  expect((await board.flights('export', '--kind', 'qr', '--csv')).stdout).toContain(ESCAPES);
});
