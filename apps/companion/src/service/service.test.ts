import { join } from 'node:path';
import { tempDir, writeTree } from '@flight-companion/test-support';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Board } from '../cli.fixture.js';
import { findService } from './installed.js';
import { findServiceCgroup } from './own-cgroup.js';
import { parseEnvironmentFile, parseUnit, quoteWord, splitWords } from './unit-file.js';

const awkward = fc.string({ unit: fc.constantFrom(...' "\'\\%$#;=x41é/') });

test('any words that are written into a unit are read back the same', () => {
  fc.assert(
    fc.property(fc.array(awkward), (words) => {
      const [{ value }] = parseUnit(`[Service]\nKey = ${words.map(quoteWord).join(' ')}\nNext=1`);
      expect(splitWords(value)).toEqual(words);
    }),
  );
  expect(() => quoteWord('a\nExecStart=b')).toThrow('control characters');
});

test('any value in an environment file is read back the same', () => {
  fc.assert(
    fc.property(awkward, (value) => {
      const text = `# A=comment\n A = "${value.replace(/["\\$]/g, '\\$&')}"\n`;
      expect(parseEnvironmentFile(text)).toEqual([['A', value]]);
    }),
  );
  expect(parseEnvironmentFile("A=b c#d\nB='e\\f'")).toEqual([
    ['A', 'b c#d'],
    ['B', 'e\\f'],
  ]);
});

test('drop-ins and environment files apply as systemd applies them', () => {
  const root = tempDir();
  writeTree(root, {
    'lib/companion.service': `[Service]\nUser=a\nWorkingDirectory=/w\nEnvironment=GONE=1\nExecStart=c run --config /old`,
    'lib/companion.service.d/1.conf': '[Service]\nUser=hidden',
    'lib/companion.service.d/3.conf': `[Service]\nEnvironment=LAST=3\nEnvironmentFile=-${root}/absent\nEnvironmentFile=${root}/env`,
    'etc/companion.service.d/1.conf':
      '[Service]\r\nEnvironment=\r\nEnvironment=LAST=1 FILED=no \\\r\n# a note\r\n  "SPACED=a b=c"',
    'etc/companion.service.d/2.conf':
      '[Service]\nExecStart=\nExecStart=c run --simulate --config=my.toml --flights-dir "/a b"\n[Unit]\nUser=b',
    'etc/companion.service.d/4.conf.off': '[Service]\nUser=off',
    env: 'FILED=yes',
  });
  expect(findService([join(root, 'etc'), join(root, 'lib')])).toEqual({
    flags: { config: '/w/my.toml', flightsDir: '/a b' },
    env: { LAST: '3', FILED: 'yes', SPACED: 'a b=c' },
    workingDir: '/w',
    user: 'a',
    group: 'a',
    isStrict: false,
  });
  expect(findService([join(root, 'etc')])).toBeUndefined();
});

const V1 = '30 25 0:26 / /cg/systemd rw - cgroup cgroup rw,xattr,name=systemd';
const V2 = '31 25 0:27 / /cg/unified rw shared:5 - cgroup2 cgroup2 rw';

test.each([
  ['0::/system.slice/c.service/.control', V2, '/cg/unified/system.slice/c.service'],
  ['1:name=systemd:/c.service\n0::/c.service', `${V1}\n${V2}`, '/cg/unified/c.service'],
  ['1:name=systemd:/c.service\n0::/', V1, '/cg/systemd/c.service'],
  ['0::/user.slice/session-1.scope', V2, undefined],
  ['0::/', V2, undefined],
])("only a service's cgroup is ever emptied: %j", (groups, mounts, folder) => {
  expect(findServiceCgroup(groups, mounts)).toBe(folder);
});

test("a log that only inherits the journal's variable stays plain JSON", async () => {
  const run = await new Board().start(['--simulate'], '', { env: { JOURNAL_STREAM: '8:1' } });
  expect(run.stdout).toMatch(/^\{/);
});
