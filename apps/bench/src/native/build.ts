// Builds the C and Python clients, and the bench's programs on them, where this machine has the tools.
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const BUILD_TIMEOUT_MS = 600_000;
const HAS_BUILD_TOOLS = `import os, setuptools, sys, sysconfig
assert sys.version_info >= (3, 8) and os.path.exists(sysconfig.get_path("include") + "/Python.h")
print(sys.executable)`;

export interface Program {
  readonly command: readonly [string, ...string[]];
  readonly env?: Readonly<Record<string, string>>;
  readonly uid?: number;
  readonly gid?: number;
}

const sourceOf = (name: string) => join(fileURLToPath(import.meta.resolve('#package/native')), name);
const folderOf = (entry: string, up = '.') =>
  fileURLToPath(new URL(up, import.meta.resolve(`@flight-companion/${entry}`)));
const cClient = () => folderOf('fdr-client-c/package.json');

export async function output(
  { command: [file, ...args], env, ...options }: Program,
  cwd?: string,
): Promise<string> {
  const settings = { ...options, cwd, env: { ...process.env, ...env }, timeout: BUILD_TIMEOUT_MS };
  return (await promisify(execFile)(file, args, settings)).stdout;
}

export const withArgs = (program: Program, ...args: string[]): Program => ({
  ...program,
  command: [...program.command, ...args],
});

/** Whether that compiler is there, and finds the header. */
export const hasHeader = (compiler: 'cc' | 'c++', header: string): Promise<boolean> =>
  output({
    command: [
      compiler,
      '-x',
      compiler === 'cc' ? 'c' : 'c++',
      '-E',
      '-o',
      '/dev/null',
      '-include',
      header,
      '/dev/null',
    ],
  }).then(
    () => true,
    () => false,
  );

/** Compiles one of the bench's programs into `dir`. `flags` follow its source. */
export async function compile(dir: string, source: string, ...flags: string[]): Promise<Program> {
  const program = join(dir, source.replace(/\.\w+$/, ''));
  const compiler = source.endsWith('.c') ? (['cc'] as const) : (['c++', '-std=c++17'] as const);
  await output({
    command: [...compiler, '-O2', '-pthread', '-I', sourceOf(''), sourceOf(source), ...flags, '-o', program],
  });
  return { command: [program] };
}

/** The flags that link a program with the C client. */
export async function buildCClient(dir: string): Promise<string[]> {
  const objects = join(dir, 'objects');
  const sources = join(cClient(), 'src');
  const include = `-I${cClient()}include`;
  mkdirSync(objects);
  const files = readdirSync(sources).filter((name) => name.endsWith('.c'));
  await output(
    { command: ['cc', '-O2', '-fPIC', '-c', include, ...files.map((name) => join(sources, name))] },
    objects,
  );
  return [include, ...readdirSync(objects).map((name) => join(objects, name))];
}

/** One of the bench's scripts, with the package beside it. Undefined without a compiler, python3-dev and setuptools. */
export async function buildPython(dir: string, script: string): Promise<Program | undefined> {
  const tryPython = (name: string) =>
    output({ command: [name, '-c', HAS_BUILD_TOOLS] }).catch(() => undefined);
  const python = ((await tryPython('python3')) ?? (await tryPython('/usr/bin/python3')))?.trim();
  if (python === undefined || !(await hasHeader('cc', 'stdio.h'))) return undefined;
  // A copy, because a build writes into its folder.
  const filter = (path: string) => !['node_modules', 'build'].includes(basename(path));
  const folders = {
    'fdr-client-c': cClient(),
    'fdr-client-python': folderOf('fdr-client-python/package.json'),
    'worker-supervisor/python': folderOf('worker-supervisor', '../python/'),
  };
  for (const [name, folder] of Object.entries(folders))
    cpSync(folder, join(dir, name), { recursive: true, filter });
  const site = join(dir, 'site');
  await output(
    { command: [python, 'setup.py', 'build', '--build-lib', site] },
    join(dir, 'fdr-client-python'),
  );
  return { command: [python, sourceOf(script)], env: { PYTHONPATH: site } };
}
