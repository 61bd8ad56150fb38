// Each recorder that the native benches time, with its real consumer.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, chownSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { compile, hasHeader, output, withArgs, type Program } from './build.js';

const NOBODY = 65_534;
const DAEMON_START_TRIES = 100;

export interface Side {
  readonly name: string;
  /** Sets up one run, under a name of its own. */
  readonly prepare: (run: string) => Program | Promise<Program>;
  /** How many records of that run reached a file. Call it after the run has ended. */
  readonly count: (run: string) => number | Promise<number>;
  readonly close?: () => Promise<void>;
}

/** A logger that takes its file's path, and writes a line for each record. */
export function lineLogger(name: string, program: Program, dir: string): Side {
  const fileOf = (run: string) => join(dir, `${name}-${run}.log`);
  return {
    name,
    prepare: (run) => withArgs(program, fileOf(run)),
    count: (run) => readFileSync(fileOf(run)).reduce((lines, byte) => lines + Number(byte === 0x0a), 0),
  };
}

export async function spdlog(dir: string): Promise<Side | undefined> {
  if (!(await hasHeader('c++', 'spdlog/version.h'))) return undefined;
  const flags = await output({ command: ['pkg-config', '--cflags', '--libs', 'spdlog'] }).catch(() => '');
  return lineLogger('spdlog', await compile(dir, 'spdlog.cpp', ...(flags.match(/\S+/g) ?? [])), dir);
}

export const quill = async (dir: string): Promise<Side | undefined> =>
  (await hasHeader('c++', 'quill/LogMacros.h'))
    ? lineLogger('Quill', await compile(dir, 'quill.cpp'), dir)
    : undefined;

/** With a session daemon of its own. Root's would be the whole machine's, so root runs it as nobody. */
export async function lttng(dir: string): Promise<Side | undefined> {
  const tools = ['lttng', 'babeltrace2'].map((tool) =>
    output({ command: [tool, '--version'] }).catch(() => ''),
  );
  if ((await Promise.all(tools)).includes('') || !(await hasHeader('c++', 'lttng/ust-version.h')))
    return undefined;
  const program = await compile(dir, 'lttng.cpp', '-llttng-ust', '-ldl');
  const home = join(dir, 'lttng-home');
  mkdirSync(home);
  const user = process.geteuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;
  if (user) chownSync(home, user.uid, user.gid);
  if (user) for (const path of [dir, program.command[0]]) chmodSync(path, 0o755);
  const env = { LTTNG_HOME: home, HOME: home };
  const daemon = spawn('lttng-sessiond', ['--no-kernel', '--quiet'], {
    ...user,
    env: { ...process.env, ...env },
    stdio: 'ignore',
  });
  const exited = once(daemon, 'exit');
  const control = (...words: string[]) =>
    output({ command: ['lttng', '--no-sessiond', ...words], env, ...user }, home);
  for (let tries = 0; tries < DAEMON_START_TRIES && !(await control('list').catch(() => '')); tries++)
    await sleep(100);
  return {
    name: 'LTTng-UST',
    async prepare(run) {
      await control('create', run, `--output=${join(home, run)}`);
      await control('enable-channel', '--userspace', '--subbuf-size=1M', '--num-subbuf=4', 'records');
      await control('enable-event', '--userspace', '--channel=records', 'bench:transition');
      await control('start');
      return { ...program, env, ...user };
    },
    async count(run) {
      await control('destroy', run);
      const counter = ['--component=sink.utils.counter', '--params=step=+0'];
      return Number(
        /(\d+) Event messages?/.exec(
          await output({ command: ['babeltrace2', join(home, run), ...counter] }),
        )?.[1],
      );
    },
    async close() {
      daemon.kill();
      await exited;
    },
  };
}
