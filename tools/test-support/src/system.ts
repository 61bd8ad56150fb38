import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'vitest';
import { memoryHierarchy } from './memory-limit.js';
import { REPOSITORY } from './processes.js';

export const PYTHON = '/usr/bin/python3';
const succeeds = (command: string, ...args: string[]) =>
  spawnSync(command, args, { stdio: 'ignore' }).status === 0;
const hasTool = (name: string) => succeeds('sh', '-c', 'command -v "$0"', name);

export const cgroupMount = (): string | undefined =>
  /^\S+ (\S+) cgroup2 rw/m.exec(readFileSync('/proc/mounts', 'utf8'))?.[1];

const NEEDS = {
  root: () => process.geteuid?.() === 0,
  'a loop device, mkfs.ext4 and fsfreeze': () =>
    existsSync('/dev/loop-control') && hasTool('mkfs.ext4') && hasTool('fsfreeze'),
  'a loop device, exfatprogs and exfat-fuse': () =>
    existsSync('/dev/loop-control') &&
    existsSync('/dev/fuse') &&
    hasTool('mkfs.exfat') &&
    hasTool('mount.exfat-fuse'),
  'time namespaces': () => succeeds('unshare', '--time', '--fork', 'true'),
  'setpriv and prlimit': () => hasTool('setpriv') && hasTool('prlimit'),
  lz4: () => hasTool('lz4'),
  'FUSE and python3-fusepy': () => existsSync('/dev/fuse') && succeeds(PYTHON, '-c', 'import fusepy'),
  'python3-grpcio and python3-grpc-tools': () => succeeds(PYTHON, '-c', 'import grpc, grpc_tools'),
  'ip and nft': () => hasTool('ip') && hasTool('nft'),
  'nats-server': () => hasTool('nats-server'),
  openssl: () => hasTool('openssl'),
  chromium: () => hasTool('chromium'),
  promtool: () => hasTool('promtool'),
  'python3-numpy': () => succeeds(PYTHON, '-c', 'import numpy'),
  'a writable cgroup2': () => succeeds('test', '-w', cgroupMount() ?? ''),
  'a memory cgroup and /dev/kmsg': () =>
    memoryHierarchy() !== undefined && succeeds('sh', '-c', ': </dev/kmsg'),
  nginx: () => existsSync('/usr/sbin/nginx'),
  python3: () => hasTool('python3'),
  git: () => hasTool('git') && succeeds('git', '-C', REPOSITORY, 'rev-parse'),
  '.ci/fetch-nodes': () => existsSync(join(REPOSITORY, '.ci/nodes/arm64/usr/bin/node')),
  '.ci/fetch-board and systemd-nspawn': () =>
    existsSync(join(REPOSITORY, '.ci/board/usr')) && hasTool('systemd-nspawn'),
  'qemu-user-static': () => hasTool('qemu-aarch64-static'),
  cc: () => hasTool('cc'),
  'g++': () => hasTool('g++'),
  'cmake and pkg-config': () => hasTool('cmake') && hasTool('make') && hasTool('pkg-config'),
  'gcc-aarch64-linux-gnu': () => hasTool('aarch64-linux-gnu-gcc'),
  'relacy-dev': () => existsSync('/usr/include/relacy/relacy.hpp'),
  'libeigen3-dev': () => existsSync('/usr/include/eigen3/Eigen/Core'),
  'python3-dev, python3-pip and python3-wheel': () =>
    hasTool('cc') &&
    existsSync(`${PYTHON}-config`) &&
    succeeds(PYTHON, '-c', 'import setuptools, wheel, pip'),
  'python3-pandas': () => succeeds(PYTHON, '-c', 'import pandas'),
  mypy: () => hasTool('mypy'),
  '.ci/fetch-tools': () => existsSync(join(REPOSITORY, '.ci/tools/python-recent/bin/python3')),
  'libspdlog-dev, liblttng-ust-dev, lttng-tools and babeltrace2': () =>
    succeeds('pkg-config', 'spdlog', 'lttng-ust') && hasTool('lttng') && hasTool('babeltrace2'),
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
