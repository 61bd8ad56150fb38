import {
  spawn,
  type ChildProcessWithoutNullStreams,
  type SpawnOptionsWithoutStdio,
} from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const REPOSITORY = fileURLToPath(new URL('../../../', import.meta.url));

/** A child process with its output collected. It is killed when the test ends. */
export class TestProcess {
  readonly child: ChildProcessWithoutNullStreams;
  /** The exit code, or the signal's name. */
  readonly exited: Promise<number | string>;
  stdout = '';
  stderr = '';

  constructor(command: string, args: readonly string[], options: SpawnOptionsWithoutStdio = {}) {
    this.child = spawn(command, args, {
      cwd: REPOSITORY,
      ...options,
      env: { ...process.env, ...options.env },
    });
    this.child.stdout.setEncoding('utf8').on('data', (text: string) => {
      this.stdout += text;
    });
    this.child.stderr.setEncoding('utf8').on('data', (text: string) => {
      this.stderr += text;
    });
    this.exited = new Promise((done) => this.child.on('close', (code, signal) => done(code ?? signal ?? -1)));
    onTestFinished(() => void this.child.kill('SIGKILL'));
  }

  /** The whole lines printed so far, parsed. */
  jsonLines(): unknown[] {
    return this.stdout
      .split('\n')
      .slice(0, -1)
      .map((line): unknown => JSON.parse(line));
  }
}

/** Runs an ES module given as text, which can import this repository's packages. */
export const runScript = (
  source: string,
  options: SpawnOptionsWithoutStdio & { flags?: string[] } = {},
): TestProcess =>
  new TestProcess(process.execPath, [...(options.flags ?? []), '--input-type=module', '-e', source], options);

/** A value for `NODE_OPTIONS`, with which SIGUSR2 makes a Node process throw the error "a crash". */
export const crashOnSignal = (): string =>
  `--import data:text/javascript,${encodeURIComponent("process.on('SIGUSR2', () => { throw new Error('a ' + 'crash'); });")}`;

function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, 'utf8');
  } catch {
    // That thread or child has just ended.
    return '';
  }
}

/** The children of `parent`, from any of its threads. */
export const childrenOf = (parent: number | 'self' = 'self'): number[] =>
  readdirSync(`/proc/${parent}/task`)
    .flatMap((task) => readProc(`${parent}/task/${task}/children`).match(/\d+/g) ?? [])
    .map(Number);

/** The first child of `parent` whose command line has `script` in it. NaN if there is none. */
export const childRunning = (script: string, parent?: number): number =>
  childrenOf(parent).find((pid) => readProc(`${pid}/cmdline`).includes(script)) ?? NaN;

export function isAlive(pid: number): boolean {
  try {
    return !/\) [ZX] /.test(readFileSync(`/proc/${pid}/stat`, 'latin1'));
  } catch {
    return false;
  }
}
