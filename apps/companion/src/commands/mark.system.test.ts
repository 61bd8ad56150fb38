import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { systemTest, tempDir } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { Board, companion, range, worker } from '../cli.fixture.js';
import { HOSTILE, openPage } from '../page/browser.fixture.js';

const markOn = (board, ...words) => companion(['mark', '--runtime-dir', board.runtimeDir, '--', ...words]);

test('marks that are made at once are all on disk when their commands end', async () => {
  const board = new Board();
  await board.start();
  const done = await Promise.all(range(6).map((n) => markOn(board, '-', `gust ${n}`)));
  expect(done.map(({ code, stdout, stderr }) => [code, stdout + stderr])).toEqual(Array(6).fill([0, '']));
  expect((await board.payloads('mark')).map(({ text }) => text).sort()).toEqual(
    range(6).map((n) => `- gust ${n}`),
  );
});

test('without a flight, or without a text, nothing is left for a later flight', async () => {
  const board = new Board();
  expect(await markOn(board, 'late')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('No flight is running'),
  });
  expect(await markOn(board, ' ')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('1 to 4000 characters'),
  });
  expect(readdirSync(board.runtimeDir)).toEqual([]);
});

test('a mark that the recorder does not take in time says so, and is recorded later', async () => {
  const board = new Board();
  const run = await board.start(['--simulate'], '[saturation]\ndeadline_s = 60');
  process.kill(run.recorderPids().at(-1), 'SIGSTOP');
  expect(await markOn(board, 'stalled')).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('not on disk'),
  });
  process.kill(run.recorderPids().at(-1), 'SIGCONT');
  await run.stop();
  expect(await board.payloads('mark')).toEqual([{ text: 'stalled' }]);
});

systemTest(
  "the report has marks on its timeline, as text, and still charts a worker's own kind of that name",
  ['chromium'],
  async () => {
    const board = new Board();
    const line = JSON.stringify({ type: 'record', kind: 'mark', payload: { offset_m: 2 } });
    const run = await board.start(['--simulate'], worker('w', ['echo', line], 'handshake = false'));
    await run.waitForLog('worker.terminated');
    for (const text of ['take-off', HOSTILE, 'landing']) await markOn(board, text);
    await run.stop();
    const out = join(tempDir(), 'report.html');
    const [summary] = (await board.flights('report', '--json', '--out', out)).lines();
    expect(summary).toMatchObject({
      problems: [],
      records_lost: 0,
      mark_count: 3,
      kinds: [{ kind: 'mark' }],
    });
    expect(summary.marks.map(({ text }) => text)).toEqual(['take-off', HOSTILE, 'landing']);

    const { page, faults, shoot } = await openPage(pathToFileURL(out).href);
    expect(await page.locator('#events').innerText()).toContain(HOSTILE);
    const lane = page.locator('.lane', { hasText: 'Marks' }).locator('canvas');
    const { width } = await lane.boundingBox();
    const [fromS, toS] = JSON.parse(await page.locator('#data').textContent()).range;
    await lane.hover({ position: { x: (width * (summary.marks[0].at_s - fromS)) / (toS - fromS), y: 5 } });
    expect(await lane.getAttribute('title')).toContain('take-off');
    expect(await page.locator('img').count()).toBe(0);
    expect(faults).toEqual([]);
    await shoot('marks');
  },
);
