import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { basename, join } from 'node:path';
import { tempDir } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { findFlight, listFlights, recoverFlight, verifyFlight } from '../index.js';
import { range, RecorderFixture, recordsOf } from '../recorder.fixture.js';

const LITTER = [
  '.DS_Store',
  '._manifest.json',
  '._segment-000000.mcap',
  'Thumbs.db',
  'Desktop.ini',
  'manifest.json:Zone.Identifier',
  'Icon\r',
];
const sealed = (flightsDir = tempDir()) =>
  new RecorderFixture({ flightsDir }).start().publish('p', 3).sync().seal().dir;
const countsIn = async (dir) => (await recordsOf(dir, { kinds: ['count'] })).map(({ payload }) => payload.n);

function copy(dir, name, into = join(dir, '..')) {
  fs.cpSync(dir, join(into, name), { recursive: true });
  return join(into, name);
}

test("a desktop's litter and Windows' line endings are no damage, and anything else still is", () => {
  const dir = sealed();
  const before = verifyFlight(dir);
  for (const name of LITTER) fs.writeFileSync(join(dir, name), '\0\x05\x16\x07');
  fs.mkdirSync(join(dir, '__MACOSX'));
  for (const path of ['manifest.json', 'manifest.sha256'].map((name) => join(dir, name)))
    fs.writeFileSync(path, `\uFEFF${fs.readFileSync(path, 'utf8').replaceAll('\n', '\r\n')}`);
  expect(verifyFlight(dir)).toEqual(before);
  expect(before.ok).toBe(true);

  fs.copyFileSync(join(dir, 'segment-000000.mcap'), join(dir, 'segment-000000 - Copy.mcap'));
  const manifest = join(dir, 'manifest.json');
  fs.writeFileSync(
    manifest,
    fs.readFileSync(manifest, 'utf8').replace('"recovered": false', '"recovered": true'),
  );
  expect(verifyFlight(dir).problems.map(({ problem }) => problem)).toEqual(['changed', 'extra']);
});

test('a renamed flight is listed and found by its own number, and a folder of litter is no flight', () => {
  const flightsDir = tempDir();
  const first = sealed(flightsDir);
  const second = sealed(flightsDir);
  fs.renameSync(second, join(flightsDir, 'the crash'));
  copy(first, 'flight-000001 copy');
  for (const name of ['flight-000009', 'notes']) {
    fs.mkdirSync(join(flightsDir, name));
    fs.writeFileSync(join(flightsDir, name, '.DS_Store'), '');
  }
  expect(listFlights(flightsDir).map(({ number, path, state }) => [number, basename(path), state])).toEqual([
    [1, 'flight-000001', 'sealed'],
    [1, 'flight-000001 copy', 'sealed'],
    [2, 'the crash', 'sealed'],
  ]);
  const found = (name) => basename(findFlight(name, flightsDir));
  expect(['1', '2', 'latest', 'the crash'].map(found)).toEqual([
    'flight-000001',
    ...Array(3).fill('the crash'),
  ]);
  fs.renameSync(join(flightsDir, 'the crash'), join(flightsDir, '20260501'));
  expect(found('20260501')).toBe('20260501');
});

test("another board's flight is never the latest, and two renamed flights with one number must be told apart", () => {
  const board = tempDir();
  const other = tempDir();
  const laptop = tempDir();
  const own = sealed(board);
  const foreign = sealed(other);
  copy(sealed(other), 'borrowed', board);
  expect(findFlight('latest', board)).toBe(own);
  copy(own, 'a', laptop);
  copy(foreign, 'b', laptop);
  expect(() => findFlight('1', laptop)).toThrow(/More than one folder holds a flight 1.*\/a or .*\/b/);
});

test('recovering a copy takes nothing from the original, whether that is being recorded or interrupted', async () => {
  const fixture = new RecorderFixture().start().publish('p', 3).sync().publish('p', 2);
  const early = copy(fixture.dir, 'early', tempDir());
  expect(() => recoverFlight(early, { lockWaitMs: 0 })).toThrow('still being recorded');
  expect(await countsIn(early)).toEqual(range(3));

  fixture.sync().publish('p', 2).kill();
  for (const dir of [copy(fixture.dir, 'late', tempDir()), fixture.dir])
    expect([recoverFlight(dir).result, await countsIn(dir)]).toEqual(['clean', range(7)]);
});

test('a crashed flight that is renamed before the next start still gets its last records', async () => {
  const fixture = new RecorderFixture().start().publish('p', 3).sync().publish('p', 2).kill();
  const renamed = join(fixture.config.flights_dir, 'crash');
  fs.renameSync(fixture.dir, renamed);
  fixture.start(randomUUID()).sync().seal();
  expect([recoverFlight(renamed).result, await countsIn(renamed), await countsIn(fixture.dir)]).toEqual([
    'clean',
    range(5),
    [],
  ]);
});

test('of two renamed copies, a number picks one only if both are the same sealed flight', () => {
  const fixture = new RecorderFixture().start().publish('p', 3).sync();
  const laptop = tempDir();
  const early = copy(fixture.dir, 'a', laptop);
  fixture.seal();
  for (const name of ['b', 'c']) copy(fixture.dir, name, laptop);
  expect(() => findFlight('latest', laptop)).toThrow('they may differ');
  fs.rmSync(early, { recursive: true });
  expect(findFlight('latest', laptop)).toBe(join(laptop, 'b'));
});
