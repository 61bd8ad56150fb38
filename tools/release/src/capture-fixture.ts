// Saves what this release stores, for every later one to open: a sealed flight, an interrupted one with its rings, and a run database.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { defineRecordKind, Type, type CompanionStatus, type Run } from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { fillRings, publishSensorData } from './fixture-rings.js';

const path = (name: string) => fileURLToPath(new URL(name, import.meta.url));
const BIN = path('../../../bin/companion.js');
const dir = mkdtempSync('/dev/shm/companion-fixture-');
const env = {
  ...process.env,
  COMPANION_FLIGHTS_DIR: join(dir, 'flights'),
  COMPANION_RUNTIME_DIR: join(dir, 'run'),
  COMPANION_HTTP: 'off',
};
const companion = (...args: string[]) =>
  execFileSync(process.execPath, [BIN, ...args], { env, encoding: 'utf8' });
const launch = (...args: string[]) =>
  spawn(process.execPath, [BIN, 'run', '--simulate', ...args], { env, stdio: 'ignore' });

const EveryLayout = defineRecordKind(
  'every_layout',
  Type.Object({
    n: Type.Number(),
    on: Type.Boolean(),
    mode: Type.Union([Type.Literal('a'), Type.Literal('b')]),
    texts: Type.Array(Type.String()),
    pair: Type.Tuple([Type.Integer(), Type.Union([Type.Number(), Type.Null()])]),
    inner: Type.Optional(Type.Object({ x: Type.Number() })),
  }),
);
const AnyJson = defineRecordKind('any_json', Type.Record(Type.String(), Type.Unknown()));
const fdr = FdrClient.open({
  producerId: 'fixture',
  runtimeDir: env.COMPANION_RUNTIME_DIR,
  capacityBytes: 4096,
});
const publish = () =>
  [0, 1, 2].flatMap((n) => {
    const payloads = [
      {
        n: n / 3,
        on: n > 0,
        mode: 'b' as const,
        texts: ['plain', '温度 🛸'],
        pair: [n, null] as [number, null],
        ...(n > 1 && { inner: { x: -1e-9 } }),
      },
      { any: [n, { deep: true }] },
    ] as const;
    fdr.publish(EveryLayout, { ...payloads[0], texts: [...payloads[0].texts] });
    fdr.publish(AnyJson, payloads[1]);
    return [...payloads];
  });

const lines = [
  '{"type":"step","step_index":0,"reward":1.5}',
  '{"type":"record","kind":"w.hello","payload":{"n":1}}',
];
writeFileSync(
  join(dir, 'companion.toml'),
  `[[workers]]\nname = "w"\nhandshake = false\ncommand = ${JSON.stringify(['printf', '%s\\n', ...lines])}\n`,
);
const first = launch('--config', join(dir, 'companion.toml'));
await sleep(12_000);
publish();
publishSensorData(env.COMPANION_RUNTIME_DIR, 'calibration');
companion('mark', 'before landing');
const [run] = JSON.parse(companion('workers', 'list', '--json')) as Run[];
const steps = companion('workers', 'tail', 'w');
first.kill();
await once(first, 'exit');
companion('flights', 'keep', '1');

const second = launch();
await sleep(4000);
const synced = publish();
await sleep(1000);
const { pid } = (JSON.parse(companion('status', '--json')) as CompanionStatus).recorder;
if (pid === null) throw new Error('the recorder is not running');
second.kill('SIGSTOP');
process.kill(pid, 'SIGKILL');
second.kill('SIGKILL');
await sleep(500);
const interrupted = [...synced, ...publish()];
fdr.close();
const rings = fillRings(env.COMPANION_RUNTIME_DIR);

writeFileSync(
  join(dir, 'expected.json'),
  JSON.stringify({
    sealed: companion('flights', 'export', '1'),
    interrupted,
    rings,
    run,
    steps,
    isKept: true,
  }),
);
mkdirSync(path('../fixtures'), { recursive: true });
const archive = path(`../fixtures/${companion('--version').trim()}.tar.gz`);
execFileSync('tar', [
  '-czf',
  archive,
  '-C',
  dir,
  '--owner=0',
  '--group=0',
  '--exclude=*.sock',
  '--exclude=simulated-orin',
  '--exclude=.reserve',
  '.',
]);
rmSync(dir, { recursive: true });
console.log(archive);
