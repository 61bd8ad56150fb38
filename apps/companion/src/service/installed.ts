// Read from the unit's files, so that it works while the service is stopped, and in an image that is not booted.
import { existsSync, readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { readTextFile } from '@flight-companion/contracts';
import { parseEnvironmentFile, parseUnit, splitWords, valuesOf } from './unit-file.js';

export const UNIT = 'companion.service';
/** The administrator's. A unit here hides the one that setup writes. */
export const ADMIN_UNIT_DIR = '/etc/systemd/system';
export const SETUP_UNIT_DIR = '/usr/local/lib/systemd/system';
/** In systemd's order of precedence. */
const UNIT_DIRS = [
  ADMIN_UNIT_DIR,
  '/run/systemd/system',
  SETUP_UNIT_DIR,
  '/usr/lib/systemd/system',
  '/lib/systemd/system',
];
const USUAL_CONFIG = '/etc/companion/companion.toml';
const MAX_FILE_BYTES = 1024 * 1024;

/** What the service's companion is started with. */
export interface Service {
  readonly flags: { config?: string; flightsDir?: string; runtimeDir?: string };
  readonly env: Readonly<Record<string, string>>;
  readonly workingDir: string;
  readonly user: string;
  readonly group: string;
  /** It can write only where the unit says so. */
  readonly isStrict: boolean;
}

/** Undefined on a machine that has no such service. */
export function findService(unitDirs: readonly string[] = UNIT_DIRS): Service | undefined {
  const unit = unitDirs.map((dir) => readIfAble(join(dir, UNIT))).find((text) => text !== '');
  return unit === undefined ? undefined : serviceOf(unit, unitDirs);
}

/** That unit, with this machine's drop-ins and environment files. */
export function serviceOf(unit: string, unitDirs: readonly string[] = UNIT_DIRS): Service {
  const settings = [unit, ...dropInsOf(unitDirs).map(readIfAble)].flatMap(parseUnit);
  const last = (key: string) => valuesOf(settings, key).at(-1);
  const assigned = valuesOf(settings, 'Environment')
    .flatMap(splitWords)
    .map((word): [string, string] => [word.split('=', 1)[0] ?? '', word.slice(word.indexOf('=') + 1)]);
  const filed = valuesOf(settings, 'EnvironmentFile').flatMap((path) =>
    parseEnvironmentFile(readIfAble(path.replace(/^-/, ''))),
  );
  const env = Object.fromEntries([...assigned, ...filed]);
  const workingDir = last('WorkingDirectory')?.replace(/^-/, '') ?? '/';
  const flags = flagsOf(splitWords(last('ExecStart') ?? ''));
  const config = flags.config ?? env.COMPANION_CONFIG;
  const user = last('User') ?? 'root';
  return {
    flags: { ...flags, config: config ? resolve(workingDir, config) : undefined },
    env,
    workingDir,
    user,
    group: last('Group') ?? user,
    isStrict: last('ProtectSystem') === 'strict',
  };
}

function flagsOf(args: string[]): Service['flags'] {
  // A script around the companion, such as one that sources ROS first, does not show what it passes.
  if (!args.includes('run')) return { config: USUAL_CONFIG };
  const path = { type: 'string' } as const;
  const options = { config: path, 'flights-dir': path, 'runtime-dir': path };
  const { values } = parseArgs({ args, options, strict: false });
  const [config, flightsDir, runtimeDir] = Object.keys(options).map((name) =>
    typeof values[name] === 'string' ? values[name] : undefined,
  );
  return { config, flightsDir, runtimeDir };
}

/** They apply in the order of their names, and of two with one name only the first folder's. */
function dropInsOf(unitDirs: readonly string[]): string[] {
  const dirs = unitDirs.map((dir) => join(dir, `${UNIT}.d`)).filter((dir) => existsSync(`${dir}/.`));
  const paths = new Map(
    dirs.reverse().flatMap((dir) => readdirSync(dir).map((name) => [name, join(dir, name)] as const)),
  );
  const names = [...paths.keys()].filter((name) => name.endsWith('.conf'));
  return names.sort().flatMap((name) => paths.get(name) ?? []);
}

/** Empty for a file that is missing, or that only root may read, such as one with secrets. */
export function readIfAble(path: string): string {
  try {
    return readTextFile(path, MAX_FILE_BYTES);
  } catch {
    return '';
  }
}
