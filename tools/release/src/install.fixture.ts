import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  createReadStream,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { REPOSITORY, tempDir, TestProcess, waitFor } from '@flight-companion/test-support';
import { expect } from 'vitest';
import { publishedPackages } from './packages.js';

export const PACKAGES = publishedPackages(REPOSITORY);
/** As in a user's shell, and not inside one of npm's scripts. */
const OUTSIDE_NPM = Object.fromEntries(
  Object.keys(process.env)
    .filter((name) => /^npm_/i.test(name))
    .map((name) => [name, undefined]),
);
const NOBODY = process.geteuid() === 0 ? { uid: 65_534, gid: 65_534 } : {};

export async function succeed(command, args, options) {
  const child = new TestProcess(command, args, { ...options, env: { ...OUTSIDE_NPM, ...options?.env } });
  expect(await child.exited, `${[command, ...args].join(' ')}\n${child.stdout}${child.stderr}`).toBe(0);
  return child;
}

/** A registry on loopback with exactly the locked dependencies, which `npm ci` has left in npm's cache. */
async function serveLockedPackages() {
  const cache = execFileSync('npm', ['config', 'get', 'cache'], { encoding: 'utf8' }).trim();
  const locked = Object.entries(
    JSON.parse(readFileSync(join(REPOSITORY, 'package-lock.json'), 'utf8')).packages,
  )
    .filter(([, { integrity }]) => integrity)
    .map(([path, entry]) => ({ name: path.split('node_modules/').at(-1), ...entry }));
  const server = createServer((request, response) => {
    const [name, file] = decodeURIComponent(request.url.slice(1)).split('/-/');
    const found = locked.filter(
      (each) => each.name === name && (file?.endsWith(`-${each.version}.tgz`) ?? true),
    );
    if (found.length === 0) return response.writeHead(404).end();
    if (file) {
      const [, a, b, rest] = /(..)(..)(.*)/.exec(
        Buffer.from(found[0].integrity.slice('sha512-'.length), 'base64').toString('hex'),
      );
      return createReadStream(join(cache, '_cacache/content-v2/sha512', a, b, rest))
        .on('error', () => response.writeHead(404).end())
        .pipe(response);
    }
    const dist = ({ version, integrity }) => ({
      integrity,
      tarball: `http://${request.headers.host}/${name}/-/p-${version}.tgz`,
    });
    return response.end(
      JSON.stringify({
        name,
        'dist-tags': {},
        versions: Object.fromEntries(found.map((each) => [each.version, { ...each, dist: dist(each) }])),
      }),
    );
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return server;
}

/** Packs every package once, and installs them as a user would. */
export async function packPackages() {
  const dir = mkdtempSync(join(tmpdir(), 'companion-test-'));
  const registry = await serveLockedPackages();
  const env = {
    npm_config_registry: `http://127.0.0.1:${registry.address().port}`,
    npm_config_noproxy: '127.0.0.1',
    npm_config_cache: join(dir, 'cache'),
    npm_config_audit: 'false',
    npm_config_update_notifier: 'false',
  };
  execFileSync(
    'npm',
    ['pack', '--silent', '--pack-destination', dir, ...PACKAGES.map((each) => `--workspace=${each.dir}`)],
    { cwd: REPOSITORY, env: { ...process.env, ...env } },
  );
  const tarballOf = ({ name, version }) => join(dir, `${name.slice(1).replace('/', '-')}-${version}.tgz`);
  const needsOf = (each) => [
    each,
    ...PACKAGES.filter(({ name }) => name in { ...each.dependencies, ...each.peerDependencies }).flatMap(
      needsOf,
    ),
  ];
  const install = async (...args) => {
    const project = join(tempDir(), 'my robot');
    mkdirSync(project);
    chmodSync(join(project, '..'), 0o755);
    chmodSync(project, 0o777);
    writeFileSync(join(project, 'package.json'), '{ "private": true, "type": "module" }');
    await succeed('npm', ['install', ...args], { cwd: project, env });
    return project;
  };
  return {
    tarballOf,
    registryPort: registry.address().port,
    install,
    installTarballs: (folder, ...flags) =>
      install(...new Set(needsOf(PACKAGES.find((each) => each.dir === folder)).map(tarballOf)), ...flags),
    close: () => {
      registry.close();
      rmSync(dir, { recursive: true, force: true });
    },
  };
}

/** Runs in `project`, as a user who is not root, with a runtime directory of its own. */
export function userIn(project, env) {
  const runtimeDir = tempDir('/dev/shm');
  chmodSync(runtimeDir, 0o777);
  const options = {
    cwd: project,
    env: { ...OUTSIDE_NPM, COMPANION_RUNTIME_DIR: runtimeDir, ...env },
    ...NOBODY,
  };
  const run = (command, ...args) => succeed(command, args, options);
  return Object.assign(run, { launch: (command, ...args) => new TestProcess(command, args, options) });
}

/** The main job, with the page and a worker, and then everything that reads it. */
export async function smokeFlight(project, ...companion) {
  const run = userIn(project);
  const worker = `[[workers]]\nname = "w"\nhandshake = false\ncommand = ["echo", '{"type":"record","kind":"w.hello","payload":{"n":1}}']`;
  writeFileSync(
    join(project, 'c.toml'),
    `[inference]\nthermal_stale_after_s = 20\n[saturation]\ndeadline_s = 60\n${worker}`,
  );
  const flight = run.launch(...companion, 'run', '--simulate', '--http', '127.0.0.1:0', '--config', 'c.toml');
  const hasLogged = () =>
    ['companion.ready', 'worker.terminated', 'c7.thermal.throttle_exited'].every((kind) =>
      flight.stdout.includes(`"${kind}"`),
    );
  await waitFor(() => hasLogged() || flight.child.exitCode !== null, 120_000).catch(() => undefined);
  flight.child.kill('SIGTERM');
  expect(await flight.exited, flight.stdout + flight.stderr).toBe(0);
  expect(hasLogged(), flight.stdout + flight.stderr).toBe(true);
  expect(flight.jsonLines().find(({ kind }) => kind === 'companion.ready').kv.http_url).toMatch(/^http:/);
  expect(flight.jsonLines().filter(({ level }) => level === 'ERROR')).toEqual([]);
  const [summary] = (
    await run(...companion, 'flights', 'report', '--json', '--out', 'report.html')
  ).jsonLines();
  expect(summary).toMatchObject({
    outcome: 'completed',
    integrity: 'intact',
    records_lost: 0,
    kinds: [{ kind: 'w.hello' }],
  });
  expect(summary.throttled_s).toBeGreaterThan(0);
}
