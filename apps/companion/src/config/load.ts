import { dirname, resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { CompanionConfig, CompanionError, resolveConfig } from '@flight-companion/contracts';
import { guardSecrets, startEnvironment } from './environment.js';
import { readToml } from './toml.js';

export interface ConfigFlags {
  config?: string;
  flightsDir?: string;
  runtimeDir?: string;
  sysfsRoot?: string;
  procRoot?: string;
  replay?: string;
  source?: string;
  http?: string;
  url?: string;
}

/** Each flag, the setting that it overrides, and the short variable that means the same. */
const SHORTCUTS = [
  ['flightsDir', 'fdr', 'flights_dir', 'COMPANION_FLIGHTS_DIR'],
  ['runtimeDir', 'fdr', 'runtime_dir', 'COMPANION_RUNTIME_DIR'],
  ['sysfsRoot', 'inference', 'sysfs_root', 'COMPANION_SYSFS_ROOT'],
  ['procRoot', 'vitals', 'proc_root', 'COMPANION_PROC_ROOT'],
  ['replay', 'inference', 'replay_file', 'COMPANION_REPLAY'],
  ['source', 'inference', 'thermal_source', 'COMPANION_THERMAL_SOURCE'],
  ['http', 'http', 'listen', 'COMPANION_HTTP'],
] as const;

type Table = Record<string, unknown>;

interface Shape {
  readonly type?: string;
  readonly is_path?: true | 'with_slash';
  readonly properties?: Record<string, Shape>;
  readonly required?: readonly string[];
  readonly items?: Shape;
}

interface Override {
  readonly origin: string;
  readonly section: string;
  readonly key: string;
  readonly text: string;
}

// A TypeBox schema is plain JSON Schema, of which this file needs a few keywords.
const shape = CompanionConfig as unknown as Shape;

/** Flags override `COMPANION_*` variables, which override the file. Every path in the result is absolute. */
export function loadConfig(flags: ConfigFlags, env: NodeJS.ProcessEnv = startEnvironment): CompanionConfig {
  return withOverrides(readConfigFile(namedFile(flags, env)), flags, env);
}

export const namedFile = (flags: ConfigFlags, env: NodeJS.ProcessEnv): string | undefined =>
  flags.config ?? (env.COMPANION_CONFIG === '' ? undefined : env.COMPANION_CONFIG);

/** Defaults, flags and variables are relative to `workingDir`. */
export function withOverrides(
  settings: Table,
  flags: ConfigFlags,
  env: NodeJS.ProcessEnv,
  workingDir = '.',
): CompanionConfig {
  let table = settings;
  if (flags.url !== undefined)
    table = { ...table, fleet: { ...(table.fleet as Table | undefined), urls: [flags.url] } };
  for (const { origin, section, key, text } of overrides(flags, env)) {
    // Only a section in the file turns on what opens outbound connections.
    if (!table[section] && !shape.required?.includes(section)) continue;
    const value = parseVariable(text, shape.properties?.[section]?.properties?.[key]?.type);
    table = { ...table, [section]: { ...(table[section] as Table | undefined), [key]: value } };
    // Checked one at a time, so that an error names where the value came from.
    resolveConfig(CompanionConfig, table, origin);
  }
  const config = resolveConfig(CompanionConfig, table, 'The config');
  guardSecrets(config);
  // Resolving paths keeps the shape.
  return resolvePaths(shape, config, workingDir) as CompanionConfig;
}

/** A sentence for each setting of the file to which a variable gives another value. No value is in it, as one may be secret. */
export function describeOverridden(flags: ConfigFlags, env: NodeJS.ProcessEnv, settings: Table): string[] {
  return [...overrides({}, env)].flatMap(({ origin, section, key, text }) => {
    const written = (settings[section] as Table | undefined)?.[key];
    const value = parseVariable(text, shape.properties?.[section]?.properties?.[key]?.type);
    if (written === undefined || isDeepStrictEqual(written, value)) return [];
    return `${origin} overrides ${key} under [${section}] in ${namedFile(flags, env) ?? ''}. Remove one of the two.`;
  });
}

/** Text that does not suit the type stays text, for the schema to refuse. */
function parseVariable(text: string, type: string | undefined): unknown {
  if (type === 'array') return text.split(',').map((item) => item.trim());
  if (type === 'boolean' && ['true', 'false'].includes(text)) return text === 'true';
  const isNumber =
    (type === 'number' || type === 'integer') && text.trim() !== '' && !Number.isNaN(Number(text));
  return isNumber ? Number(text) : text;
}

export function readConfigFile(file: string | undefined): Table {
  if (file === undefined) return {};
  const table = readToml(file);
  resolveConfig(CompanionConfig, table, file);
  const workers = (table.workers as Table[] | undefined)?.map((worker) => ({ cwd: '.', ...worker }));
  return resolvePaths(shape, { ...table, workers }, dirname(file)) as Table;
}

function* overrides(flags: ConfigFlags, env: NodeJS.ProcessEnv): Generator<Override, void> {
  for (const [section, { properties = {} }] of Object.entries(shape.properties ?? {})) {
    for (const key of Object.keys(properties)) {
      const origin = `COMPANION_${section}_${key}`.toUpperCase();
      const isOverruled = origin === 'COMPANION_FLEET_URLS' && flags.url !== undefined;
      if (env[origin] && !isOverruled) yield { origin, section, key, text: env[origin] };
    }
  }
  for (const [, section, key, origin] of SHORTCUTS)
    if (env[origin]) yield { origin, section, key, text: env[origin] };
  // A file named on the command line wins over a source that the config pins.
  if (flags.replay !== undefined)
    yield { origin: '--replay', section: 'inference', key: 'thermal_source', text: 'replay' };
  for (const [flag, section, key] of SHORTCUTS) {
    const text = flags[flag];
    if (text !== undefined)
      yield {
        origin: `--${flag.replace(/[A-Z]/, (letter) => `-${letter.toLowerCase()}`)}`,
        section,
        key,
        text,
      };
  }
}

function resolvePaths({ is_path, properties, items }: Shape, value: unknown, base: string): unknown {
  if (typeof value === 'string')
    return is_path === true || (is_path && value.includes('/')) ? resolve(base, value) : value;
  if (Array.isArray(value)) return value.map((item) => resolvePaths(items ?? {}, item, base));
  if (!properties || typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [key, resolvePaths(properties[key] ?? {}, item, base)]),
  );
}

/** Whether a flag or a variable says where thermal readings come from. */
export const namesThermalSource = (flags: ConfigFlags, env: NodeJS.ProcessEnv): boolean =>
  [...overrides(flags, env)].some(({ key }) =>
    ['thermal_source', 'thermal_source_module', 'sysfs_root', 'replay_file'].includes(key),
  );

/** The file that thermal readings are replayed from, if they are. */
export function replayFileOf({ inference }: CompanionConfig): string | undefined {
  if (inference.thermal_source === 'replay' && inference.replay_file === undefined) {
    throw new CompanionError(
      'invalid_config',
      'The replay source needs a file. Pass --replay, or set replay_file.',
    );
  }
  return ['auto', 'replay'].includes(inference.thermal_source) ? inference.replay_file : undefined;
}
