import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { defineRecordKind, Type } from '@flight-companion/contracts';
import { PYTHON, systemTest, tempDir, TestProcess } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { BIN, Board, companion, writeFile } from '../cli.fixture.js';
import { instant } from './arguments.js';

async function flown(publish = () => undefined) {
  const board = new Board();
  board.publish(3);
  publish(board.client);
  expect(await board.launch(['--simulate', '--duration', '0.3', '--http', 'off']).exited).toBe(0);
  return board;
}

test.each([
  '1777627800.123',
  '@1777627800.123',
  '1777627800123',
  '1777627800123456',
  '1777627800123456789',
  '1.777627800123e+09',
  '2026-05-01T09:30:00.123',
  '2026-05-01 11:30:00.123000+02:00',
])('the time %s is a moment', (text) => {
  expect(instant(text)).toEqual(new Date('2026-05-01T09:30:00.123Z'));
});

test('a small number is seconds into the flight, unless it has an @, and one that is no date is refused', () => {
  expect(['12.5', '-3', '999999999', '@12.5', '946684800'].map(instant)).toEqual([
    12.5,
    -3,
    999_999_999,
    new Date(12_500),
    new Date('2000-01-01'),
  ]);
  for (const text of ['50000000000000', '@noon', '01/05/2026', ''])
    expect(() => instant(text)).toThrow('Unix time');
});

test('an export that matches nothing says what the flight has, and a Unix time cuts at that moment', async () => {
  const board = await flown();
  const all = (await board.flights('export')).lines();
  const times = all.map(({ ts }) => ts).sort();
  for (const flags of [
    ['--kind', 'cuont'],
    ['--kind', 'count', '--csv', '--from', '600'],
  ]) {
    expect(await board.flights('export', ...flags)).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(
        new RegExp(
          `No record matches[^]*${times[0].slice(0, 19)}.* to .*\n.*c7.thermal_sample.*count.*\n.* p\\b`,
        ),
      ),
    });
  }
  expect((await board.flights('export', '--kind', 'count', '--csv')).stderr).toBe('');
  const middle = times[times.length >> 1];
  const cut = await board.flights('export', '--to', String(Date.parse(middle) / 1000));
  expect(cut.lines()).toEqual(all.filter(({ ts }) => ts <= middle));
});

systemTest('pandas reads the numbers of a CSV as numbers', ['python3-pandas'], async () => {
  const Fix = defineRecordKind(
    'fix',
    Type.Object({ x: Type.Number(), ticks: Type.BigInt(), ok: Type.Boolean() }),
  );
  const board = await flown((fdr) => {
    for (const [x, ticks] of [
      [-1e-7, -5n],
      [NaN, -(2n ** 63n)],
      [-Infinity, 7n],
      [Infinity, 0n],
    ])
      fdr.publish(Fix, { x, ticks, ok: x < 0 });
  });
  const csv = writeFile('fix.csv', (await board.flights('export', '--kind', 'fix', '--csv')).stdout);
  const program =
    'import pandas, sys; print(pandas.read_csv(sys.argv[1])[["x", "ticks", "ok"]].to_dict("list"))';
  const python = new TestProcess(PYTHON, ['-c', program, csv]);
  expect(await python.exited).toBe(0);
  expect(python.stdout.trim()).toBe(
    "{'x': [-1e-07, nan, -inf, inf], 'ticks': [-5, -9223372036854775808, 7, 0], 'ok': [True, False, True, False]}",
  );
});

test('a renamed copy on another machine works with every command', async () => {
  const laptop = tempDir();
  const copy = join(laptop, 'crash on the ridge');
  cpSync((await flown()).dir(), copy, { recursive: true });
  writeFile('.DS_Store', '', copy);
  const run = (...args) => companion(['flights', ...args], { cwd: laptop });
  const listed = /^1 .* sealed .*in crash on the ridge/m;
  const expected = {
    list: listed,
    verify: /is intact/,
    export: /"count"/,
    report: /ridge.html/,
    keep: /is kept/,
    release: /is released/,
    recover: /already sealed/,
  };
  for (const [command, text] of Object.entries(expected))
    expect(await run(command, 'crash on the ridge')).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(text),
      stderr: '',
    });
  expect((await run('list', '--flights-dir', '.')).stdout).toMatch(listed);
});

test('into a closed pipe, each command keeps its exit code and prints no stack trace', async () => {
  const board = await flown();
  const replay = writeFile('t.log', 'a foreign line\nRAM 1/2MB CPU@40C\n');
  const broken = writeFile('broken.mcap', 'no MCAP');
  const commands = [
    [0, '--help'],
    [2, 'fly'],
    [0, 'config'],
    [1, 'flights', 'verify', broken],
    [1, 'flights', 'export', '/no/such/flight'],
    [0, 'flights', 'export', board.dir()],
    [0, 'thermal', '--replay', replay],
    [0, 'run', '--simulate', '--duration', '0.1', '--http', 'off', ...board.folders],
  ];
  for (const [code, ...args] of commands) {
    const children = [['stdout'], ['stdout', 'stderr']].slice(args[0] === 'run' ? 1 : 0).map((closed) => {
      const started = new TestProcess(process.execPath, [BIN, ...args]);
      for (const name of closed) started.child[name].destroy();
      return started;
    });
    for (const child of children)
      expect([args[0], await child.exited, child.stderr]).toEqual([
        args[0],
        code,
        expect.not.stringMatching(/EPIPE|^ +at /m),
      ]);
  }
  expect(board.manifest(2).bundle_status).toBe('sealed');
});
