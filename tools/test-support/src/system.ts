import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { existsSync, readFileSync, renameSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished, test } from 'vitest';
import { tempDir } from './folders.js';
import { REPOSITORY } from './processes.js';
import { waitFor } from './waiting.js';

const PYTHON = '/usr/bin/python3';
const succeeds = (command: string, ...args: string[]) =>
  spawnSync(command, args, { stdio: 'ignore' }).status === 0;
const hasTool = (name: string) => succeeds('sh', '-c', 'command -v "$0"', name);

const NEEDS = {
  root: () => process.geteuid?.() === 0,
  'a loop device, mkfs.ext4 and fsfreeze': () =>
    existsSync('/dev/loop-control') && hasTool('mkfs.ext4') && hasTool('fsfreeze'),
  'FUSE and python3-fusepy': () => existsSync('/dev/fuse') && succeeds(PYTHON, '-c', 'import fusepy'),
  'python3-grpcio and python3-grpc-tools': () => succeeds(PYTHON, '-c', 'import grpc, grpc_tools'),
  'ip and nft': () => hasTool('ip') && hasTool('nft'),
  'nats-server': () => hasTool('nats-server'),
  openssl: () => hasTool('openssl'),
  chromium: () => hasTool('chromium'),
  promtool: () => hasTool('promtool'),
  'systemd-analyze': () => hasTool('systemd-analyze'),
  python3: () => hasTool('python3'),
  git: () => hasTool('git') && succeeds('git', '-C', REPOSITORY, 'rev-parse'),
  '.ci/fetch-nodes': () => existsSync(join(REPOSITORY, '.ci/nodes/arm64/usr/bin/node')),
  'qemu-user-static': () => hasTool('qemu-aarch64-static'),
  cc: () => hasTool('cc'),
  script: () => hasTool('script'),
};

/** A test that needs root or a tool. Without it, it is skipped with the reason, or fails when CI=true. */
export function systemTest(
  name: string,
  needs: (keyof typeof NEEDS)[],
  body: () => Promise<void> | void,
  timeoutMs = 90_000,
): void {
  test(name, { timeout: timeoutMs }, async (context) => {
    const missing = needs.filter((need) => !NEEDS[need]()).join(', ');
    if (missing && process.env.CI === 'true') throw new Error(`this test needs ${missing}`);
    if (missing) context.skip(`needs ${missing}`);
    await body();
  });
}

function mount(...args: string[]): string {
  const dir = tempDir();
  execFileSync('mount', [...args, dir]);
  onTestFinished(() => void spawnSync('umount', ['--lazy', dir]));
  return dir;
}

export const mountTmpfs = (size: string): string => mount('-t', 'tmpfs', '-o', `size=${size}`, 'tmpfs');

/** Writes a file that takes all the free space. Returns the function that removes it. */
export function fillDisk(dir: string): () => void {
  const path = join(dir, 'filler');
  spawnSync('dd', ['if=/dev/zero', `of=${path}`, 'bs=4k'], { stdio: 'ignore' });
  return () => rmSync(path);
}

/** A real ext4 that can be frozen. It is always thawed, because its writers survive SIGKILL. */
export function mountExt4(): { dir: string; freeze: () => void; thaw: () => void } {
  const image = join(tempDir(), 'disk.img');
  writeFileSync(image, '');
  truncateSync(image, 64 * 1024 * 1024);
  execFileSync('mkfs.ext4', ['-q', image]);
  const dir = mount('-o', 'loop', image);
  const thaw = () => void spawnSync('fsfreeze', ['--unfreeze', dir]);
  onTestFinished(thaw);
  return { dir, freeze: () => void execFileSync('fsfreeze', ['--freeze', dir]), thaw };
}

export interface Fault {
  readonly op: 'read' | 'write' | 'fsync' | 'truncate' | 'unlink';
  /** Applies to paths that contain this. */
  readonly path: string;
  /** An errno name, or `hang` to wait until the fault is lifted. */
  readonly result: string;
}

/** Shows `backing` through FUSE, with faults that can be changed at any time. */
export async function mountFaulty(
  backing: string,
): Promise<{ dir: string; setFaults: (...faults: Fault[]) => void }> {
  const dir = tempDir();
  const control = join(tempDir(), 'faults.json');
  const setFaults = (...faults: Fault[]) => {
    writeFileSync(`${control}.new`, JSON.stringify(faults));
    renameSync(`${control}.new`, control);
  };
  setFaults();
  const script = fileURLToPath(new URL('../python/faulty_fs.py', import.meta.url));
  const server = spawn(PYTHON, [script, backing, dir, control], { stdio: 'ignore' });
  onTestFinished(() => {
    server.kill('SIGKILL');
    spawnSync('umount', ['--lazy', dir]);
  });
  await waitFor(() => readFileSync('/proc/mounts', 'utf8').includes(dir));
  return { dir, setFaults };
}
