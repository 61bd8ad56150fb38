import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { REPOSITORY, startNats, systemTest, tempDir } from '@flight-companion/test-support';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { packPackages, PACKAGES, smokeFlight, succeed, userIn } from './install.fixture.js';
import { readFiles } from './proto.js';

const SLOW_MS = 400_000;
/** What each README's example prints. */
const PRINTS = {
  'autopilot-link': /^armed in AUTO$/m,
  'batch-coordinator': /^42$/m,
  contracts: /expected a number, found "far"\nfalse/,
  'fdr-client': /^$/,
  'fdr-store': /true\nflight_header/,
  'fleet-uplink': /vehicle_id: 'drone-7'/,
  'link-monitor': /^degraded$/m,
  logging: /"frame_id":4711/,
  'saturation-monitor': /^writer_inbox_stalled$/m,
  'system-vitals': /^true$/m,
  'thermal-publisher': /^false$/m,
  'worker-supervisor': /^1.5$/m,
};
const bin = (name) => join(REPOSITORY, 'node_modules/.bin', name);
/** The folder of a Node and its libraries. A copy, because the user may have no way into the checkout. */
function copyNode(project, name) {
  const copy = join(project, `node-${name}`);
  cpSync(join(REPOSITORY, '.ci/nodes', name), copy, { recursive: true, verbatimSymlinks: true });
  return copy;
}

let packed;
beforeAll(async () => {
  packed = await packPackages();
});
afterAll(() => packed.close());

/** The C and Python clients have install tests of their own. */
const NODE_PACKAGES = PACKAGES.filter(({ exports }) => '.' in exports);

for (const library of NODE_PACKAGES.filter(({ dir }) => dir.startsWith('libs/'))) {
  const name = library.dir.slice('libs/'.length);
  systemTest(
    `${name} packs cleanly, and its README's example runs with only its own dependencies`,
    name === 'fleet-uplink' ? ['nats-server'] : [],
    async () => {
      await succeed(bin('publint'), ['run', '--strict', packed.tarballOf(library)]);
      await succeed(bin('attw'), [
        packed.tarballOf(library),
        '--profile',
        'esm-only',
        '--no-definitely-typed',
      ]);
      const project = await packed.installTarballs(library.dir);
      const readme = readFileSync(join(project, 'node_modules', library.name, 'README.md'), 'utf8');
      writeFileSync(join(project, 'example.js'), /```js\n([^]*?)```/.exec(readme)[1]);
      const env = name === 'fleet-uplink' ? { NATS_URL: (await startNats()).urls[0] } : {};
      expect(await userIn(project, env)(process.execPath, 'example.js')).toMatchObject({
        stdout: expect.stringMatching(PRINTS[name]),
        stderr: expect.stringMatching(name === 'fdr-client' ? /^.*No recorder reads.*\n.*\n$/ : /^$/),
      });
      const heavy = ['@grpc', 'libsql', '@nats-io'].filter((each) =>
        existsSync(join(project, 'node_modules', each)),
      );
      expect(heavy).toEqual(
        { 'worker-supervisor': ['@grpc', 'libsql'], 'fleet-uplink': ['@nats-io'] }[name] ?? [],
      );
    },
  );
}

/** The text of these declaration files, and of all that they import from their own package. */
function reachableDeclarations(entries) {
  const paths = new Set(entries);
  const texts = [];
  for (const path of paths) {
    const text = readFileSync(path, 'utf8').replace(/\/\*[^]*?\*\//g, '');
    texts.push(text);
    for (const [, relative] of text.matchAll(/["'](\.\.?\/[^"']*)\.js["']/g))
      paths.add(join(dirname(path), `${relative}.d.ts`));
  }
  return texts;
}

test.each(NODE_PACKAGES)(
  '$name lists its exports by name, and declares what it imports',
  ({ dir, exports, dependencies, peerDependencies, devDependencies }) => {
    const types = Object.values(exports).flatMap((target) =>
      target.types ? join(REPOSITORY, dir, target.types) : [],
    );
    const code = [
      ...Object.values(readFiles(REPOSITORY, `${dir}/dist`)),
      ...reachableDeclarations(types),
    ].join('\n');
    const imported = [
      ...code.matchAll(/(?:^(?:import|export) .*from |import\()["']((?:@[\w-]+\/)?\w[\w:-]*)/gm),
    ].map(([, name]) => name);
    // The bench's peers are left out on a device that lacks them.
    const declared = { ...dependencies, ...peerDependencies, ...(dir === 'apps/bench' && devDependencies) };
    expect([...new Set(imported)].filter((name) => !isBuiltin(name) && !(name in declared))).toEqual([]);
    expect(code).not.toMatch(/^export \*/m);
  },
);

systemTest(
  'from tarballs, the companion flies on Node 20, 22 and 24, the bench runs, and a soak of real kills accounts for every record in each language',
  ['.ci/fetch-nodes', 'python3-dev, python3-pip and python3-wheel'],
  async () => {
    const project = await packed.installTarballs('apps/bench');
    await smokeFlight(project, 'node_modules/.bin/companion');
    for (const major of ['22', '24']) {
      const node = join(copyNode(project, major), 'bin/node');
      expect((await userIn(project)(node, '--version')).stdout).toMatch(`v${major}.`);
      await smokeFlight(project, node, 'node_modules/.bin/companion');
    }
    await expectBenchRuns(project, 'node_modules/.bin/companion-bench');

    // It builds the C and Python clients from their tarballs.
    const withCompilers = userIn(project, { PATH: `${dirname(process.execPath)}:/usr/bin:/bin` });
    const soak = await withCompilers('node_modules/.bin/companion-bench', 'soak', '--kills', '20', '--json');
    expect(soak.jsonLines(), soak.stderr).toMatchObject([
      {
        ok: true,
        producers: ['drop_oldest', 'drop_newest', 'block', 'c.drop_oldest', 'c.drop_newest', 'python'],
        unaccounted: 0,
        duplicated: 0,
        helpers: { faults: { length: 5 }, harms: [] },
      },
    ]);
  },
  SLOW_MS,
);

systemTest(
  'the companion flies on arm64',
  ['.ci/fetch-nodes', 'qemu-user-static'],
  async () => {
    const project = await packed.installTarballs(
      'apps/companion',
      '--cpu=arm64',
      '--os=linux',
      '--libc=glibc',
      '--ignore-scripts',
    );
    // The kernel cannot start an arm64 program by itself, so child processes are sent through this script too.
    const wrapper = join(project, 'node');
    writeFileSync(join(project, 'exec-path.cjs'), `process.execPath = ${JSON.stringify(wrapper)};`);
    const root = copyNode(project, 'arm64');
    const emulated = `qemu-aarch64-static -L "${root}" "${root}/usr/bin/node"`;
    const options = `NODE_OPTIONS='--require "${project}/exec-path.cjs"'`;
    writeFileSync(wrapper, `#!/bin/sh\n${options} exec ${emulated} "$@"\n`, { mode: 0o755 });
    expect((await userIn(project)(wrapper, '-p', 'process.arch')).stdout).toBe('arm64\n');
    await smokeFlight(project, wrapper, 'node_modules/.bin/companion');
  },
  SLOW_MS,
);

systemTest(
  'from a git URL, the companion flies and the bench runs',
  ['git'],
  async () => {
    const origin = tempDir();
    const git = (cwd, ...args) => execFileSync('git', args, { cwd, encoding: 'utf8' });
    for (const path of git(REPOSITORY, 'ls-files', '-z', '--cached', '--others', '--exclude-standard').split(
      '\0',
    ))
      if (path && existsSync(join(REPOSITORY, path))) cpSync(join(REPOSITORY, path), join(origin, path));
    git(origin, 'init', '--quiet');
    git(origin, 'add', '--all');
    git(
      origin,
      '-c',
      'user.name=test',
      '-c',
      'user.email=test@localhost',
      'commit',
      '--quiet',
      '--message',
      'test',
    );
    const project = await packed.install(`git+${pathToFileURL(origin).href}`);
    await smokeFlight(project, 'node_modules/.bin/companion');
    await expectBenchRuns(project, 'node_modules/.bin/companion-bench');
  },
  SLOW_MS,
);

/** Whether a target is met is not this test's business. */
async function expectBenchRuns(project, command) {
  const { stdout } = await userIn(project)(
    'sh',
    '-c',
    '"$0" --quick --json read publish; test $? -le 1',
    command,
  );
  expect(JSON.parse(stdout).figures.length).toBeGreaterThan(1);
}
