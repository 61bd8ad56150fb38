// What every producer must do with its ring, against the real recorder.
import {
  chmodSync,
  chownSync,
  existsSync,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { listRings } from '@flight-companion/fdr-client/internal';
import { mountTmpfs, runtimeDir, seededRandom, systemTest, waitFor } from '@flight-companion/test-support';
import { expect } from 'vitest';
import { accountFor, range, startRecorder } from './flight.fixture.js';
import { BUILDS, LANGUAGES, startPuppet } from './puppets.fixture.js';

const { TypeScript, C, Python } = LANGUAGES;
const NATIVE = { C, Python };
const POLICIES = ['drop_oldest', 'drop_newest'];
const AS_NOBODY = ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups'];
const isWhole = ({ n, text }) => text === 'x'.repeat(n % 40);

async function opened(language, dir, order, options) {
  const puppet = await startPuppet(language, dir, options);
  expect(await puppet.ask(`open ${order}`)).toBe('ok');
  return puppet;
}

function patch(path, change) {
  const ring = readFileSync(path);
  change(ring);
  writeFileSync(path, ring, { flag: 'r+' });
}

for (const [name, language] of Object.entries({ ...NATIVE, 'C on arm64': BUILDS['C on arm64'] })) {
  systemTest(
    `${name}: through many wraps, and that of the 32-bit cursor, published = recorded + dropped`,
    language.needs,
    async () => {
      const dir = runtimeDir();
      for (const policy of POLICIES) {
        await (await opened(language, dir, `${policy} 4096 ${policy}`)).kill();
        patch(join(dir, `${policy}@0.ring`), (ring) =>
          [256, 260, 388].forEach((at) => ring.writeUInt32LE(2 ** 32 - 8000, at)),
        );
      }
      const seal = await startRecorder(dir);
      const accepted = await Promise.all(
        POLICIES.map(async (policy) => {
          const puppet = await opened(language, dir, `${policy} 4096 ${policy}`);
          await waitFor(() => puppet.ask('recording'));
          let published = 0;
          let sum = 0;
          for (; published < 2000 || sum < 300; published += 100) {
            sum += await puppet.ask('mixed 100');
            await sleep(20);
          }
          return { published, sum };
        }),
      );
      const flight = await seal();
      expect(POLICIES.map((policy) => accountFor(flight, policy))).toEqual(
        accepted.map(({ published }) => published),
      );
      expect(flight.of('mixed').filter(({ seq, payload }) => seq !== payload.n || !isWhole(payload))).toEqual(
        [],
      );
      const recorded = flight.of('mixed').filter(({ producer_id }) => producer_id === 'drop_newest').length;
      expect(accepted[0].sum).toEqual(accepted[0].published);
      expect(accepted[1].sum).toEqual(recorded);
    },
  );
}

systemTest(
  'the languages take over one ring from each other, each killed in mid-flood, and no seq is lost or doubled',
  Python.needs,
  async () => {
    const dir = runtimeDir();
    const seal = await startRecorder(dir);
    const random = seededRandom(17);
    const turns = range(14).map((turn) => (turn % 7 === 6 ? TypeScript : turn % 2 ? Python : C));
    await Promise.all(
      POLICIES.map(async (policy) => {
        for (const language of turns) {
          const puppet = await opened(language, dir, `${policy} 16384 ${policy}`);
          await puppet.ask('mixed 1');
          puppet.tell('mixed 1000000000');
          await sleep(random() * 60);
          await puppet.kill();
        }
        await (await opened(C, dir, `${policy} 16384 ${policy}`)).ask('small 1');
      }),
    );
    expect(listRings(dir).sort()).toEqual(['drop_newest@0.ring', 'drop_oldest@0.ring']);
    const ends = POLICIES.map((policy) => readFileSync(join(dir, `${policy}@0.ring`)).readDoubleLE(272));
    const flight = await seal();
    expect(POLICIES.map((policy) => accountFor(flight, policy))).toEqual(ends);
    expect(flight.payloads('mixed').length).toBeGreaterThan(200);
    expect(flight.payloads('mixed').filter((payload) => !isWhole(payload))).toEqual([]);
  },
);

for (const [name, language] of Object.entries(NATIVE)) {
  systemTest(
    `${name}: a release from 4 GiB ago, which now points into some record, frees nothing`,
    language.needs,
    async () => {
      const dir = runtimeDir();
      const puppet = await opened(language, dir, 'p 1024 drop_oldest');
      await puppet.ask('small 100');
      patch(join(dir, 'p@0.ring'), (ring) => ring.writeUInt32LE(ring.readUInt32LE(256) - 40, 388));
      await puppet.ask('small 5');
      const flight = await (await startRecorder(dir))();
      expect(accountFor(flight, 'p')).toBe(105);
      expect(flight.of('small').length).toBeGreaterThan(25);
    },
  );

  systemTest(
    `${name}: another size, or damage, starts a generation at the next seq, and at most 16 wait`,
    language.needs,
    async () => {
      const dir = runtimeDir();
      const puppet = await startPuppet(language, dir);
      const visit = async (capacity) => {
        for (const order of [`open p ${capacity} drop_oldest`, 'small 1'])
          expect(await puppet.ask(order)).toBeOneOf(['ok', 1]);
        await puppet.ask('close');
      };
      await visit(1024);
      await visit(1024);
      expect(listRings(dir)).toEqual(['p@0.ring']);
      for (const generation of range(15, 1)) await visit(generation % 2 ? 1025 : 1024);
      expect(await puppet.ask('open p 4096 drop_oldest')).toMatch(
        /^runtime_dir_unusable 16 earlier rings .* Start the companion/,
      );
      const flight = await (await startRecorder(dir))();
      expect(
        flight
          .of('small')
          .map(({ seq }) => seq)
          .sort((a, b) => a - b),
      ).toEqual(range(17));

      // In turn: a record's length, a kind's text, the recorder's mark, the head.
      for (const [generation, at] of [262_144, 4110, 384, 256].entries()) {
        await visit(1024);
        patch(join(dir, `p@${generation}.ring`), (ring) => {
          ring[at] ^= 0x61;
        });
      }
      await visit(1024);
      expect(readFileSync(join(dir, 'p@4.ring')).readDoubleLE(272)).toBeGreaterThan(0);
    },
  );

  systemTest(
    `${name}: a producer as root is recorded by the folder's user, and a stranger is told the group to join`,
    [...language.needs, 'root', 'setpriv and prlimit'],
    async () => {
      const parent = runtimeDir();
      chownSync(parent, 1234, 5);
      chmodSync(parent, 0o755);
      const dir = join(parent, 'made/here');
      await opened(language, dir, 'p 1024 drop_oldest');
      const owners = [dir, ...readdirSync(dir).map((file) => join(dir, file))]
        .map((path) => statSync(path))
        .map(({ uid, gid, mode }) => [uid, gid, mode & 0o7777]);
      expect(owners).toEqual([
        [1234, 5, 0o2770],
        [1234, 5, 0o660],
        [1234, 5, 0o660],
      ]);
      const stranger = await startPuppet(language, dir, { under: AS_NOBODY });
      for (const order of ['open q 1024 drop_oldest', 'thermal'])
        expect(await stranger.ask(order)).toMatch(
          /^runtime_dir_unusable .*Permission denied.*usermod -aG tty .*--group-add 5/,
        );
    },
  );

  systemTest(
    `${name}: a full tmpfs or a limit on file size is an error at open, and leaves nothing behind`,
    [...language.needs, 'root', 'setpriv and prlimit'],
    async () => {
      const dir = mountTmpfs('1m');
      expect(await (await startPuppet(language, dir)).ask('open p 4194304 drop_oldest')).toMatch(
        /^runtime_dir_unusable .*It is full/,
      );
      const limited = await startPuppet(language, dir, { under: ['prlimit', '--fsize=4096'] });
      expect(await limited.ask('open p 1024 drop_oldest')).toMatch(/^runtime_dir_unusable .*ulimit/);
      expect(readdirSync(dir)).toEqual(['producers.lock']);
    },
  );
}

for (const [name, language] of Object.entries(LANGUAGES)) {
  systemTest(
    `${name} finds the service's folder, then the private one`,
    [...language.needs, 'root'],
    async () => {
      const run = runtimeDir();
      const shm = runtimeDir();
      const script =
        'mount --bind "$0" /run && mount --bind "$1" /dev/shm && mount -t tmpfs none /etc/tmpfiles.d; shift; exec "$@"';
      const under = ['unshare', '--mount', 'sh', '-c', script, run, shm];
      await opened(language, undefined, 'p 1024 drop_oldest', { under });
      await opened(language, join(run, 'companion'), 'first 1024 drop_oldest');
      await opened(language, undefined, 'p 1024 drop_oldest', { under });
      expect(
        [join(shm, 'flight-companion-0/p@0.ring'), join(run, 'companion/p@0.ring')].map(existsSync),
      ).toEqual([true, true]);
    },
  );
}
