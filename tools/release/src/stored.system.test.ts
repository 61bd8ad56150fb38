// What each release stored must open, whole, in this one. Never change or remove a fixture.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import {
  REPOSITORY,
  runScript,
  runtimeDir,
  tempDir,
  TestProcess,
  waitFor,
} from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { succeed } from './install.fixture.js';

const FIXTURES = join(REPOSITORY, 'tools/release/fixtures');
const CLIENTS = join(REPOSITORY, 'tools/release/clients');
const BIN = join(REPOSITORY, 'bin/companion.js');
const RING_BOOT_ID = 40;
const RING_HEADER_CRC = 252;

const shifted = (hours) =>
  `process.hrtime.bigint = ((now) => () => now() + ${hours}n * 3600_000_000_000n)(process.hrtime.bigint);`;

/** Rings count only in the boot that made them. So this gives the fixture this boot's id, and a clock that is past its own. */
async function recoverWithoutReboot(dir, env) {
  const manifest = join(dir, 'flights/flight-000002/manifest.json');
  const { boot_id, started_mono_ns } = JSON.parse(readFileSync(manifest, 'utf8'));
  const thisBoot = readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
  writeFileSync(manifest, readFileSync(manifest, 'utf8').replace(boot_id, thisBoot));
  for (const name of readdirSync(join(dir, 'run')).filter((each) => each.endsWith('.ring'))) {
    const ring = readFileSync(join(dir, 'run', name));
    ring.write(thisBoot, RING_BOOT_ID);
    ring.writeUInt32LE(crc32(ring.subarray(0, RING_HEADER_CRC)), RING_HEADER_CRC);
    writeFileSync(join(dir, 'run', name), ring);
  }
  const clock = `data:text/javascript,${shifted(Math.ceil(started_mono_ns / 3600e9) + 1)}`;
  await succeed(process.execPath, ['--import', clock, BIN, 'flights', 'recover', '2'], { env });
}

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

  await recoverWithoutReboot(dir, env);
  expect(
    (await companion('flights', 'export', '2', '--producer', 'fixture'))
      .jsonLines()
      .map(({ payload }) => payload),
  ).toEqual(expected.interrupted);
  for (const [producer, records] of Object.entries(expected.rings ?? {}))
    expect((await companion('flights', 'export', '2', '--producer', producer)).jsonLines()).toMatchObject(
      records,
    );
  expect((await companion('flights', 'list', '--json')).jsonLines()[0]).toContainEqual(
    expect.objectContaining({ flight_number: 1, is_kept: expected.isKept ?? false }),
  );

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

/** The package as it was released, beside today's copies of what it depends on. */
function installClient(archive) {
  const project = tempDir();
  execFileSync('tar', ['-xzf', join(CLIENTS, archive), '-C', project, '--no-same-owner']);
  symlinkSync(join(REPOSITORY, 'node_modules'), join(project, 'node_modules'));
  return join(project, 'package/dist/index.js');
}

test.each(readdirSync(CLIENTS))(
  'the client of %s records into this companion, whatever its clock, and a new client takes over its id',
  async (archive) => {
    const env = {
      COMPANION_FLIGHTS_DIR: tempDir(),
      COMPANION_RUNTIME_DIR: runtimeDir(),
      COMPANION_HTTP: 'off',
    };
    const run = new TestProcess(process.execPath, [BIN, 'run', '--simulate'], { env });
    await waitFor(() => run.stdout.includes('companion.ready'));
    const publishFrom = (client, body) =>
      runScript(
        `import { defineRecordKind, Type } from '@flight-companion/contracts';
       import { FdrClient } from ${JSON.stringify(client)};
       const Cells = defineRecordKind('cells', Type.Array(Type.Object({ is_occupied: Type.Boolean(), at: Type.Optional(Type.Array(Type.Number())) })));
       const fdr = FdrClient.open({ producerId: 'p' });
       const publish = (count) => fdr.publish(Cells, Array(count).fill({ is_occupied: false, ...(count < 9 && { at: [1.5] }) }));
       ${body}`,
        { env },
      ).exited;
    const old = `publish(1); publish(500_000); ${shifted(10)} publish(2); process.hrtime.bigint = () => 1n; publish(3);`;
    expect(await publishFrom(installClient(archive), old)).toBe(0);
    expect(await publishFrom('@flight-companion/fdr-client', 'publish(4)')).toBe(0);
    run.child.kill();
    expect(await run.exited).toBe(0);
    const records = (
      await succeed(process.execPath, [BIN, 'flights', 'export', '--kind', 'cells'], { env })
    ).jsonLines();
    expect(
      records
        .sort((a, b) => a.seq - b.seq)
        .map(({ seq, payload, other_clock_ns }) => [seq, payload.length, other_clock_ns !== undefined]),
    ).toEqual([
      [0, 1, false],
      [1, 500_000, false],
      [2, 2, true],
      [3, 3, false],
      [4, 4, false],
    ]);
    expect(records[0].payload).toEqual([{ is_occupied: false, at: [1.5] }]);
  },
);

test('a flight that release 1.0 began in 1970 is listed, exported and reported with its true date', async () => {
  const env = { COMPANION_FLIGHTS_DIR: tempDir() };
  execFileSync('tar', [
    '-xzf',
    join(REPOSITORY, 'tools/release/flights/1.0.1-clock-set.tar.gz'),
    '-C',
    env.COMPANION_FLIGHTS_DIR,
    '--no-same-owner',
  ]);
  const flights = async (...args) =>
    (await succeed(process.execPath, [BIN, 'flights', ...args], { env })).jsonLines();
  const [[listed]] = await flights('list', '--json');
  const dates = [
    listed.started_at,
    (await flights('report', '--json'))[0].started_at,
    ...(await flights('export', '--from', '2031-05-04')).map(({ ts }) => ts),
  ];
  expect(listed.format_version).toBe(1);
  expect(listed.stored_started_at.slice(0, 4)).toBe('1970');
  expect(dates.length).toBeGreaterThan(5);
  expect(new Set(dates.map((date) => date.slice(0, 10)))).toEqual(new Set(['2031-05-04']));
});
