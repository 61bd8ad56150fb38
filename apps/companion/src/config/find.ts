// The commands that look at a companion, or at its flights, find the service's by themselves. `run` does not:
// it would start the robot's workers.
import { resolve } from 'node:path';
import type { CompanionConfig } from '@flight-companion/contracts';
import { findService, type Service } from '../service/installed.js';
import { describeError } from '../terminal/describe-error.js';
import { warn } from '../terminal/print.js';
import { startEnvironment } from './environment.js';
import { loadConfig, namedFile, readConfigFile, withOverrides, type ConfigFlags } from './load.js';

/** The config as the service has it. */
export const serviceConfig = (
  { flags, env, workingDir }: Service,
  settings = readConfigFile(flags.config),
): CompanionConfig => withOverrides(settings, flags, env, workingDir);

/** The service, unless the flags or variables name something else. An empty `COMPANION_CONFIG` names nothing at all. */
export function serviceFor(flags: ConfigFlags): Service | undefined {
  // The service's secrets are not for an address from the command line.
  if (flags.url !== undefined || flags.http !== undefined) return undefined;
  const file = flags.config ?? process.env.COMPANION_CONFIG;
  const service = file === '' ? undefined : findService();
  return file === undefined || resolve(file) === service?.flags.config ? service : undefined;
}

/**
 * As `loadConfig`, on top of the service's config if there is one. Unless `mustBeValid`, a mistake in a file that
 * nobody named only costs a warning, since it must not keep anyone from a flight.
 */
export function findConfig(flags: ConfigFlags, { mustBeValid = false } = {}): CompanionConfig {
  const service = serviceFor(flags);
  if (!service) return loadConfig(flags);
  let settings: CompanionConfig;
  try {
    settings = serviceConfig(service);
  } catch (error) {
    if (mustBeValid || namedFile(flags, startEnvironment) !== undefined) throw error;
    warn(`The service's config is left out. ${describeError(error)}`);
    const { COMPANION_FLIGHTS_DIR, COMPANION_RUNTIME_DIR } = service.env;
    settings = withOverrides(
      {},
      service.flags,
      { COMPANION_FLIGHTS_DIR, COMPANION_RUNTIME_DIR },
      service.workingDir,
    );
  }
  return withOverrides(settings, flags, startEnvironment);
}
