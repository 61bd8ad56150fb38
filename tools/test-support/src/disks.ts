import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { readFileSync, renameSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { tempDir } from './folders.js';
import { TestProcess } from './processes.js';
import { PYTHON } from './system.js';
import { waitFor } from './waiting.js';

function mount(dir: string, ...args: string[]): string {
  execFileSync('mount', [...args, dir], { stdio: 'pipe' });
  onTestFinished(() => void spawnSync('umount', ['--lazy', dir]));
  return dir;
}

export const mountTmpfs = (size: string, dir = tempDir()): string =>
  mount(dir, '-t', 'tmpfs', '-o', `size=${size}`, 'tmpfs');

/** A real filesystem in a file. The file has only what the filesystem has sent to its device. */
export class DiskImage {
  readonly #type: 'ext4' | 'exfat';
  readonly #path = join(tempDir(), 'disk.img');

  constructor(type: 'ext4' | 'exfat', copyOf?: DiskImage) {
    this.#type = type;
    if (copyOf) {
      execFileSync('cp', ['--sparse=always', copyOf.#path, this.#path]);
      return;
    }
    writeFileSync(this.#path, '');
    truncateSync(this.#path, 64 * 1024 * 1024);
    execFileSync(`mkfs.${type}`, [this.#path], { stdio: 'pipe' });
  }

  mount(dir = tempDir()): string {
    return mount(dir, '-t', this.#type === 'exfat' ? 'exfat-fuse' : 'ext4', '-o', 'loop', this.#path);
  }

  /** The disk as a power cut at this moment would leave it: without all that is only in the page cache. */
  snapshot(): DiskImage {
    return new DiskImage(this.#type, this);
  }
}

/** Writes a file that takes all the free space. Returns the function that removes it. */
export function fillDisk(dir: string): () => void {
  const path = join(dir, 'filler');
  spawnSync('dd', ['if=/dev/zero', `of=${path}`, 'bs=4k'], { stdio: 'ignore' });
  return () => rmSync(path);
}

/** A program that fills the disk, and then takes whatever is freed within a millisecond. Resolves once it is full, with the function that ends it. */
export async function keepDiskFull(dir: string): Promise<() => void> {
  const path = join(dir, 'greedy');
  const script = `
    const fs = require('node:fs');
    const [fd, block] = [fs.openSync(process.argv[1], 'a'), Buffer.alloc(65_536)];
    for (let isFull = false; ; ) {
      try { fs.writeSync(fd, block); } catch {
        isFull ||= fs.writeSync(1, 'full') > 0;
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
      }
    }`;
  const writer = new TestProcess(process.execPath, ['-e', script, path]);
  await waitFor(() => writer.stdout);
  return () => {
    writer.child.kill('SIGKILL');
    rmSync(path);
  };
}

/** A real ext4 that can be frozen. It is always thawed, because its writers survive SIGKILL. */
export function mountExt4(): { dir: string; freeze: () => void; thaw: () => void } {
  const dir = new DiskImage('ext4').mount();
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
