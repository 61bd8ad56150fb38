import { spawnSync } from 'node:child_process';
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { errorCode } from '@flight-companion/contracts';
import { readIfAble } from '../service/installed.js';
import { shellWord } from '../terminal/format.js';

/** Longer than any start or ordinary stop of the service. */
const COMMAND_TIMEOUT_MS = 10 * 60_000;
/** sudo, su and cron do not all have the system's tools on theirs. */
export const SYSTEM_PATH = ['/usr/local/sbin', '/usr/local/bin', '/usr/sbin', '/usr/bin', '/sbin', '/bin'];

export const GENERATED = '# "companion setup" writes this file, and would undo a change to it.';

/** One change to the machine. A plan has only those that are still to be made. */
export interface Step {
  readonly text: string;
  readonly apply: () => void;
  /** The running service needs no restart for it. */
  readonly isAside?: boolean;
}

/** What a part of the set-up has to do, and what it has to tell. */
export interface Plan {
  readonly steps: readonly Step[];
  readonly notes: readonly string[];
}

export const setupError = (message: string): Error =>
  Object.assign(new Error(message), { code: 'setup_failed' });

export function ask(program: string, ...args: string[]): { ok: boolean; output: string; complaint: string } {
  const { status, stdout, stderr, error } = spawnSync(program, args, {
    cwd: '/',
    env: { PATH: SYSTEM_PATH.join(':'), LC_ALL: 'C.UTF-8' },
    encoding: 'utf8',
    timeout: COMMAND_TIMEOUT_MS,
  });
  if (errorCode(error) === 'ENOENT')
    throw setupError(
      `Setup needs ${program}, which is missing. Without systemd, start "companion run" yourself.`,
    );
  return { ok: status === 0, output: stdout.trim(), complaint: error?.message ?? stderr.trim() };
}

/** `advise` is called if the command fails. */
export function commandStep(purpose: string, command: [string, ...string[]], advise = () => ''): Step {
  const line = command.map(shellWord).join(' ');
  return {
    text: `${purpose}: ${line}`,
    apply() {
      const { ok, complaint } = ask(...command);
      if (!ok) throw setupError(`"${line}" failed: ${complaint}\n${advise()}`.trim());
    },
  };
}

/** No step if the file has that text already. A power cut leaves the old file or the new one. */
export function fileSteps(purpose: string, path: string, text: string): Step[] {
  const apply = () => {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(`${path}.new`, text, { flush: true });
    renameSync(`${path}.new`, path);
  };
  return readIfAble(path) === text ? [] : [{ text: `${purpose}: ${path}`, apply }];
}
