// What each release stored must open, whole, in this one. Never change or remove a fixture.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { REPOSITORY, runtimeDir, TestProcess, waitFor } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { succeed } from './install.fixture.js';

const FIXTURES = join(REPOSITORY, 'tools/release/fixtures');
const BIN = join(REPOSITORY, 'bin/companion.js');

test.each(readdirSync(FIXTURES))('the flights, rings and run database of %s open', async (archive) => {
  const dir = runtimeDir();
  execFileSync('tar', ['-xzf', join(FIXTURES, archive), '-C', dir, '--no-same-owner']);
  const expected = JSON.parse(readFileSync(join(dir, 'expected.json'), 'utf8'));
  const env = { COMPANION_FLIGHTS_DIR: join(dir, 'flights'), COMPANION_RUNTIME_DIR: join(dir, 'run') };
  const companion = (...args) => succeed(process.execPath, [BIN, ...args], { env });
  const parsed = (text) =>
    text
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));

  await companion('flights', 'verify', '1');
  expect((await companion('flights', 'export', '1')).jsonLines()).toMatchObject(parsed(expected.sealed));
  expect((await companion('flights', 'report', '1', '--json')).jsonLines()).toMatchObject([
    { problems: [], throttle_episodes: 1 },
  ]);

  // Rings count only in the boot that made them, so this is an upgrade without a reboot.
  const manifest = join(dir, 'flights/flight-000002/manifest.json');
  const boot_id = readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
  writeFileSync(manifest, JSON.stringify({ ...JSON.parse(readFileSync(manifest, 'utf8')), boot_id }));
  await companion('flights', 'recover', '2');
  expect(
    (await companion('flights', 'export', '2', '--producer', 'fixture'))
      .jsonLines()
      .map(({ payload }) => payload),
  ).toEqual(expected.interrupted);

  const run = new TestProcess(
    process.execPath,
    [BIN, 'run', '--simulate', '--config', join(dir, 'companion.toml')],
    { env },
  );
  await waitFor(() => run.stdout.includes('companion.ready'));
  expect((await companion('workers', 'list', '--all', '--json')).jsonLines()[0]).toContainEqual(
    expect.objectContaining(expected.run),
  );
  expect((await companion('workers', 'tail', expected.run.run_id)).jsonLines()).toMatchObject(
    parsed(expected.steps),
  );
  run.child.kill();
  expect(await run.exited).toBe(0);
});
