// Each build is made once for a test file, on first use.
import { execFile } from 'node:child_process';
import { chmodSync, cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';
import { PYTHON, REPOSITORY } from '@flight-companion/test-support';
import { afterAll } from 'vitest';

export const PYTHON_TOOLS = 'python3-dev, python3-pip and python3-wheel';
export const PIP = ['-m', 'pip', '--quiet', '--no-cache-dir', '--disable-pip-version-check'];
export const OFFLINE = ['--no-index', '--no-build-isolation', '--no-deps'];
export const C_CLIENT = join(REPOSITORY, 'libs/fdr-client-c');
export const INCLUDE = `-I${C_CLIENT}/include`;
export const WARNINGS = ['-Wall', '-Wextra', '-Wpedantic', '-Wshadow', '-Wconversion', '-Werror'];
export const programPath = (name) => join(REPOSITORY, 'tools/conformance/programs', name);
export const filesIn = (dir, ending) =>
  readdirSync(dir)
    .filter((name) => name.endsWith(ending))
    .map((name) => join(dir, name));

const scratch = mkdtempSync(join(tmpdir(), 'companion-test-'));
chmodSync(scratch, 0o755);
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

export const run = async (command, args, { env, ...options } = {}) =>
  (
    await promisify(execFile)(command, args, {
      maxBuffer: 2 ** 28,
      ...options,
      env: { ...process.env, ...env },
    })
  ).stdout;

const builds = new Map();

function once(name, build) {
  if (!builds.has(name)) {
    mkdirSync(join(scratch, name));
    builds.set(name, build(join(scratch, name)));
  }
  return builds.get(name);
}

export const ADDRESS_SANITIZER = ['-O1', '-g', '-fsanitize=address,undefined', '-fno-sanitize-recover=all'];
/** gcc 12's sanitizers fail where the kernel randomises more address bits than they expect. */
export const FIXED_ADDRESSES = ['setarch', '-R'];
const VARIANTS = {
  plain: { cc: 'cc', flags: ['-O2'], under: [] },
  address: { cc: 'cc', flags: ADDRESS_SANITIZER, under: FIXED_ADDRESSES },
  // It does not follow fences, and says so. The model checker does.
  thread: { cc: 'cc', flags: ['-O1', '-g', '-fsanitize=thread', '-Wno-tsan'], under: FIXED_ADDRESSES },
  arm64: { cc: 'aarch64-linux-gnu-gcc', flags: ['-O2', '-static'], under: ['qemu-aarch64-static'] },
};

/** The C client's object files. */
export const objectsOf = (variant) =>
  once(variant, async (cwd) => {
    const { cc, flags } = VARIANTS[variant];
    await run(cc, ['-std=c11', ...flags, ...WARNINGS, INCLUDE, '-c', ...filesIn(`${C_CLIENT}/src`, '.c')], {
      cwd,
    });
    return filesIn(cwd, '.o');
  });

/** The command that runs a C or C++ program, linked with the client. */
export const compiled = (source, variant = 'address', ...more) =>
  once(`${variant}-${basename(source)}`, async (dir) => {
    const { cc, flags, under } = VARIANTS[variant];
    const [compiler, standard] = source.endsWith('.c') ? [cc, '-std=c11'] : ['g++', '-std=c++17'];
    const inputs = [source, ...(await objectsOf(variant))];
    await run(compiler, [
      standard,
      ...flags,
      ...WARNINGS,
      ...more,
      INCLUDE,
      ...inputs,
      '-pthread',
      '-o',
      `${dir}/main`,
    ]);
    return [...under, `${dir}/main`];
  });

/** The Python package and its siblings, as a fresh checkout has them. Returns the package's folder. */
export function copySources(root) {
  const filter = (path) =>
    !/\/(build|vendor|node_modules|__pycache__|_worker\.py|.*\.egg-info|.*\.so)$/.test(
      path.slice(REPOSITORY.length),
    );
  for (const folder of ['fdr-client-c', 'fdr-client-python', 'worker-supervisor/python'])
    cpSync(join(REPOSITORY, 'libs', folder), join(root, 'libs', folder), { recursive: true, filter });
  return join(root, 'libs/fdr-client-python');
}

export const pipInstall = (site, what, options) =>
  run(PYTHON, [...PIP, 'install', ...OFFLINE, '--target', site, what], options).then(() => site);

/** A folder for PYTHONPATH, with the package as pip installs it from its folder. */
export const pythonSite = () =>
  once('python', (dir) =>
    pipInstall(join(dir, 'site'), copySources(dir), { env: { CFLAGS: '-Wextra -Werror' } }),
  );

/** The variables under which Python runs a build of the package that has the address sanitizer. */
export const sanitizedPython = () =>
  once('python-address', async (dir) => ({
    PYTHONPATH: await pipInstall(join(dir, 'site'), copySources(dir), {
      env: { CFLAGS: ADDRESS_SANITIZER.join(' ') },
    }),
    LD_PRELOAD: (await run('cc', ['-print-file-name=libasan.so'])).trim(),
    PYTHONMALLOC: 'malloc',
    ASAN_OPTIONS: 'detect_leaks=0',
  }));
