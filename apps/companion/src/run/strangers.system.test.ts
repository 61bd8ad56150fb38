// Producers of other users and on other clocks, and limits that someone else has set.
import { execFileSync } from 'node:child_process';
import { chmodSync, chownSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readFlight } from '@flight-companion/fdr-store';
import { systemTest, tempDir, TestProcess, waitFor, writeTree } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { BIN, Board, companion, range, writeFile } from '../cli.fixture.js';

const NEEDS = ['root', 'setpriv and prlimit'];
const COMPANION = 61_001;
const MEMBER = 61_002;
const GROUP = 61_000;
const asUser = (uid, gid, ...groups) => [
  ...[
    'setpriv',
    `--reuid=${uid}`,
    `--regid=${gid}`,
    groups.length > 0 ? `--groups=${groups}` : '--clear-groups',
  ],
  // So that it can read the checkout and Node, wherever those are. It gives no right to write.
  ...['--inh-caps=+dac_read_search', '--ambient-caps=+dac_read_search'],
];
const AS_COMPANION = { under: asUser(COMPANION, GROUP) };
const publishing = (first) => `for (let n = ${first}; n < ${first + 5}; n++) fdr.publish(Count, { n });`;

function usersBoard() {
  const board = new Board();
  for (const dir of [board.flightsDir, board.runtimeDir]) {
    chownSync(dir, COMPANION, GROUP);
    chmodSync(dir, 0o770);
  }
  return board;
}

async function recordsOf(board, kind) {
  const records = [];
  for await (const record of readFlight(board.dir(), { kinds: [kind] })) records.push(record);
  return records;
}

systemTest(
  "root and a member of the group are recorded by another user's companion, before its start and after",
  NEEDS,
  async () => {
    const board = usersBoard();
    const both = async (first) => {
      expect(await board.producer(publishing(first), { producerId: `root${first}` }).exited).toBe(0);
      const member = { producerId: `member${first}`, under: asUser(MEMBER, MEMBER, GROUP) };
      expect(await board.producer(publishing(first + 5), member).exited).toBe(0);
    };
    await both(0);
    const run = await board.start(['--simulate'], '', AS_COMPANION);
    await both(10);
    expect(await run.stop()).toBe(0);
    expect(await board.counts()).toEqual(range(20));
    expect(run.logged('recorder.ring_unreadable')).toEqual([]);
  },
);

systemTest("a producer under sudo finds its user's companion", NEEDS, async () => {
  const board = usersBoard();
  const env = { COMPANION_RUNTIME_DIR: '' };
  board.folders = ['--flights-dir', board.flightsDir];
  // A /dev/shm and /run of their own, so that no real companion is in them.
  const holder = new TestProcess('unshare', [
    '--mount',
    'sh',
    '-c',
    'mount -t tmpfs tmpfs /dev/shm; mount -t tmpfs tmpfs /run; echo up; exec sleep 90',
  ]);
  await waitFor(() => holder.stdout);
  const enter = ['nsenter', `--target=${holder.child.pid}`, '--mount', '--wd'];
  const run = await board.start(['--simulate'], '', { under: [...enter, ...AS_COMPANION.under], env });
  await board.producer(publishing(0), { under: enter, env: { ...env, SUDO_UID: String(COMPANION) } }).exited;
  expect(await run.stop()).toBe(0);
  expect(await board.counts()).toEqual(range(5));
});

systemTest(
  'a ring that cannot be read blocks no start and trips nothing, and is recorded once the fix is applied',
  NEEDS,
  async () => {
    const board = usersBoard();
    await board.producer(publishing(0)).exited;
    for (const name of readdirSync(board.runtimeDir)) chownSync(join(board.runtimeDir, name), 0, 0);
    const run = await board.start(['--simulate'], '', AS_COMPANION);
    const { msg } = await run.waitForLog('recorder.ring_unreadable');
    const ring = join(board.runtimeDir, 'other@0.ring');
    expect(msg).toContain(`"${ring}" is not recorded: permission is denied`);
    await waitFor(async () =>
      ((status) => status.saturation.band === 'ok' && status.saturation.depth < 5)(await board.status()),
    );
    for (const [, fix] of [...msg.matchAll(/"(ch\w+ [^"]+)"/g)].slice(0, 2))
      execFileSync('sh', ['-c', `${fix} "$0"`, ring]);
    await waitFor(async () =>
      (await board.status()).recorder.producers.some(({ producer_id }) => producer_id === 'other'),
    );
    expect(await run.stop()).toBe(0);
    expect(await board.counts()).toEqual(range(5));
    expect(run.logged('recorder.ring_unreadable').length).toBe(1);
  },
);

systemTest(
  "a producer in a time namespace has its records and captured times placed on the flight's clock",
  ['root', 'time namespaces'],
  async () => {
    const board = new Board();
    const run = await board.start();
    const before = Number(process.hrtime.bigint());
    const producer = board.producer(
      `fdr.publish(Count, { n: 0 }, { capturedAtNs: process.hrtime.bigint() });
     while (fdr.stats().unsynced > 0 || !fdr.stats().isRecording) await new Promise((done) => setTimeout(done, 20));`,
      { under: ['unshare', '--time', '--monotonic=36000', '--fork', '--kill-child'] },
    );
    expect(await producer.exited).toBe(0);
    const after = Number(process.hrtime.bigint());
    await run.stop();
    const [{ ts_mono_ns, captured_mono_ns, other_clock_ns }] = await recordsOf(board, 'count');
    const times = [before, captured_mono_ns, ts_mono_ns, after];
    expect(times.toSorted((a, b) => a - b)).toEqual(times);
    expect(other_clock_ns).toBeUndefined();
  },
);

systemTest(
  "an earlier boot's ring is set apart before the start, and stretches nothing",
  ['root'],
  async () => {
    const board = new Board();
    const bootId = writeFile('boot_id', '11111111-2222-4333-8444-555555555555\n');
    const under = [
      'unshare',
      '--mount',
      'sh',
      '-c',
      'mount --bind "$0" /proc/sys/kernel/random/boot_id && exec "$@"',
      bootId,
    ];
    await board.producer(`process.hrtime.bigint = () => 9_000_000_000_000_000n; ${publishing(0)}`, { under })
      .exited;
    const run = board.launch(['--simulate', '--duration', '0.2']);
    expect(await run.exited).toBe(0);
    expect(run.logged('recorder.other_clock')[0].msg).toEqual(
      expect.stringContaining('other is from an earlier boot'),
    );
    const records = await recordsOf(board, 'count');
    expect(
      records.map(({ ts, other_clock_ns }) => [ts < board.manifest().started_at, other_clock_ns]),
    ).toEqual(range(5).map(() => [true, 9e15]));
    const [summary] = (await board.flights('report', '--json')).lines();
    expect(summary.duration_s).toBeLessThan(60);
    expect(summary.kinds).toEqual([]);
    expect(summary.problems).toEqual([expect.stringContaining('5 records dated by another clock')]);
  },
);

systemTest(
  'under a limit on address space it records, and without libzstd reading names the limit and a fix that works',
  ['setpriv and prlimit'],
  async () => {
    const under = ['prlimit', '--as=4000000000'];
    const board = new Board();
    const noZstd = { LD_LIBRARY_PATH: writeTree(tempDir(), { 'libzstd.so.1': 'not a library' }) };
    board.publish(5);
    expect(await board.launch(['--simulate', '--duration', '0.2'], '', { under, env: noZstd }).exited).toBe(
      0,
    );
    expect(await board.counts()).toEqual(range(5));
    const limited = async (command, env) => {
      const child = new TestProcess(
        under[0],
        [under[1], process.execPath, BIN, 'flights', command, '--flights-dir', board.flightsDir],
        { env },
      );
      return [await child.exited, child.stderr];
    };
    expect(await limited('verify')).toEqual([0, '']);
    expect(await limited('list', noZstd)).toEqual([0, '']);
    const [code, said] = await limited('verify', noZstd);
    expect(code).toBe(1);
    expect(said).toEqual(expect.stringMatching(/^companion: .*limit of 4.0 GB on address space/));
    expect(
      await limited('verify', { ...noZstd, NODE_OPTIONS: /NODE_OPTIONS=([\w-]+)/.exec(said)[1] }),
    ).toEqual([0, '']);
  },
);

test('a camera that dies gets a warning, and shows in the status, the metrics and the report, across a restart of the recorder', async () => {
  const board = new Board();
  const run = await board.start(['--simulate', '--http', '127.0.0.1:0']);
  const camera = board.producer(
    `const Frame = defineRecordKind('/cam/frame', Count.schema, { expectedPeriodMs: 700 });
     setInterval(() => fdr.publish(Frame, { n: 0 }), 20);`,
    { producerId: 'cam' },
  );
  const recorder = async () => (await board.status()).recorder;
  await waitFor(async () =>
    (await recorder()).producers.some(({ producer_id, recorded }) => producer_id === 'cam' && recorded > 50),
  );
  expect((await recorder()).silent_kinds).toEqual([]);
  process.kill(run.recorderPids()[0], 'SIGKILL');
  camera.child.kill('SIGKILL');
  expect(await run.waitForLog('recorder.kind_silent')).toMatchObject({
    level: 'WARN',
    kv: { producer_id: 'cam', kind: '/cam/frame' },
  });
  await waitFor(async () => (await recorder()).silent_kinds[0]?.silent_s > 2);
  expect((await companion(['status', '--runtime-dir', board.runtimeDir])).stdout).toContain(
    '/cam/frame from cam has been silent for',
  );
  const metrics = await (await fetch(`${run.logged('companion.ready')[0].kv.http_url}/metrics`)).text();
  expect(metrics).toContain('companion_kind_silent_seconds{producer="cam",kind="/cam/frame"} ');
  await run.stop();
  const out = join(tempDir(), 'report.html');
  expect((await board.flights('report', '--json', '--out', out)).lines()[0].silences).toMatchObject([
    { kind: '/cam/frame', to_s: null },
  ]);
  expect(readFileSync(out, 'utf8')).toMatch(/fell silent at [^]*What happened[^]*, to the end/);
});
