import { accessSync, closeSync, constants, existsSync, openSync, readSync, statSync } from 'node:fs';
import { basename, extname, resolve } from 'node:path';
import { errorCode, errorMessage, type WorkerConfig } from '@flight-companion/contracts';
import { succeeds } from '@flight-companion/runtime';
import { explainDenial } from '@flight-companion/runtime/denial';
import type { PrintedLine } from '../lines/output-tail.js';
import { findProgram } from './launch.js';

/** As much of a `#!` line as Linux reads. */
const HEAD_BYTES = 256;
const ELF_MACHINE_OFFSET = 18;
const ELF_MACHINES: Record<number, string> = { 0x03: 'ia32', 0x28: 'arm', 0x3e: 'x64', 0xb7: 'arm64' };
/** From here on, the code is that of a shell or loader that could not run something. */
const SHELL_FAILURE_CODE = 126;
const MAX_QUOTED_LENGTH = 300;
const TYPESCRIPT_ERROR = /ERR_UNKNOWN_FILE_EXTENSION|TYPESCRIPT_SYNTAX|^SyntaxError: /;
const COMPILE = 'is TypeScript. Compile it to JavaScript, with tsc for example, and run that with node';
const NOT_EXECUTABLE = 'is not executable. Run chmod +x on it, and check that its disk is not mounted noexec';

const isTypeScript = (path: string) => /\.[cm]?tsx?$/.test(path);

/** Why `spawn` failed. Its error says ENOENT for a missing folder, program, interpreter and loader alike. */
export function explainSpawn(error: unknown, config: WorkerConfig): string {
  const {
    command: [program = ''],
    cwd,
  } = config;
  const closedFolder = outOfReach(cwd, 'enter');
  if (closedFolder !== undefined) return `its folder ${cwd} ${closedFolder}`;
  if (!existsSync(cwd)) return `its folder ${cwd} is missing`;
  const path = findProgram(program, config);
  const closed = path === undefined && program.includes('/') && outOfReach(resolve(cwd, program), 'run');
  if (closed) return `its program ${program} ${closed}`;
  if (path === undefined)
    return program.includes('/')
      ? `its program ${program} was not found: there is no such file as ${resolve(cwd, program)}`
      : `its program ${program} was not found: there is no such file on PATH${hintForName(program, cwd)}`;
  const fallback =
    errorCode(error) === 'ENOENT'
      ? 'needs a loader that is missing. Build it for this system'
      : `could not be started: ${errorMessage(error)}`;
  return `its program ${program} ${defectOf(path, config) ?? fallback}`;
}

/** Adds the cause to the exit of a program that never got going. A shell or `env` has then often failed in its place. */
export function explainExit(
  { failure, exit_code }: { failure: string | undefined; exit_code: number | null },
  lastLines: readonly PrintedLine[],
  config: WorkerConfig,
  hasGreeted: boolean,
): string | undefined {
  if (failure === undefined || exit_code === null || (hasGreeted && config.handshake)) return failure;
  const [program = '', ...args] = config.command;
  const path = findProgram(program, config);
  const defect = path === undefined ? undefined : defectOf(path, config);
  if (defect !== undefined) return `${failure}: its program ${program} ${defect}`;
  for (const arg of args.filter((each) => each.startsWith('/'))) {
    const closed = lastLines.some(({ text }) => text.includes(arg)) && outOfReach(arg, 'read');
    if (closed) return `${failure}: ${arg} ${closed}`;
  }
  const errors = lastLines.filter(({ stream }) => stream === 'stderr').map(({ text }) => text);
  const script = [program, ...args].find(isTypeScript);
  if (script !== undefined && errors.some((text) => TYPESCRIPT_ERROR.test(text)))
    return `${failure}: ${script} ${COMPILE}`;
  const lastError = config.handshake || exit_code >= SHELL_FAILURE_CODE ? errors.at(-1) : undefined;
  return lastError === undefined
    ? failure
    : `${failure}, after printing: ${lastError.slice(0, MAX_QUOTED_LENGTH)}`;
}

/** A path that is hidden from this user, or from the service, would otherwise pass for missing. */
function outOfReach(path: string, access: 'enter' | 'run' | 'read'): string | undefined {
  const denial = explainDenial(path, access);
  return denial && `is out of reach. ${denial.slice(0, -1)}`;
}

function hintForName(program: string, cwd: string): string {
  if (existsSync(resolve(cwd, program))) return `. For the file in its folder, write ./${program}`;
  return /\s/.test(program) ? '. Give each argument as a string of its own' : '';
}

function defectOf(path: string, config: WorkerConfig): string | undefined {
  const found = statSync(path, { throwIfNoEntry: false });
  if (!found?.isFile()) return 'is not a file';
  const head = headOf(path);
  const isScript = /^(\xef\xbb\xbf)?#!/.test(head);
  if (isTypeScript(path) && !isScript) return COMPILE;
  if (!succeeds(() => accessSync(path, constants.X_OK))) {
    const isForOthersOnly = (found.mode & constants.S_IXOTH) === 0 && (found.mode & constants.S_IXUSR) !== 0;
    return (isForOthersOnly ? outOfReach(path, 'run') : undefined) ?? NOT_EXECUTABLE;
  }
  if (isScript) return defectOfScript(head.split('\n')[0] ?? '', config);
  if (!head.startsWith('\x7fELF'))
    return head === '' || ['', '.sh'].includes(extname(path))
      ? undefined
      : 'has no #! line. Add one, or put its interpreter first in command';
  const machine = ELF_MACHINES[head.charCodeAt(ELF_MACHINE_OFFSET)];
  return machine === undefined || machine === process.arch
    ? undefined
    : `is built for ${machine}, and this board is ${process.arch}`;
}

function defectOfScript(firstLine: string, config: WorkerConfig): string | undefined {
  if (firstLine.endsWith('\r'))
    return 'has a Windows line ending (CRLF) in its first line. Save it with LF, or run dos2unix on it';
  if (!firstLine.startsWith('#!'))
    return 'has a byte-order mark before its #! line. Save it as UTF-8 without one';
  const [interpreter = '', ...words] = Buffer.from(firstLine.slice(2), 'latin1')
    .toString()
    .trim()
    .split(/\s+/);
  const named = basename(interpreter) === 'env' ? words.find((word) => !/^-|=/.test(word)) : undefined;
  const missing = [resolve(config.cwd, interpreter), named].find(
    (each) => each !== undefined && findProgram(each, config) === undefined,
  );
  if (!missing) return undefined;
  const closed = missing.includes('/') ? outOfReach(missing, 'run') : undefined;
  return `needs the interpreter ${missing}, which ${closed ?? 'is missing. Install it, or change the #! line'}`;
}

/** As Latin-1. Empty if it cannot be read. */
function headOf(path: string): string {
  let fd: number | undefined;
  try {
    const head = Buffer.alloc(HEAD_BYTES);
    fd = openSync(path, 'r');
    return head.toString('latin1', 0, readSync(fd, head));
  } catch {
    return '';
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
