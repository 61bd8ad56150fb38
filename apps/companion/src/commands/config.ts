import { withoutSecrets } from '@flight-companion/contracts';
import { resolveRuntimeDir } from '@flight-companion/fdr-client';
import { redactFleetConfig } from '@flight-companion/fleet-uplink/redact';
import { checkHosted, checkNetwork } from '../config/checks.js';
import { findConfig } from '../config/find.js';
import { replayFileOf, type ConfigFlags } from '../config/load.js';
import { Exit, type ExitCode } from '../exit-code.js';
import { write } from '../terminal/print.js';

export async function printConfig(flags: ConfigFlags): Promise<ExitCode> {
  const config = findConfig(flags, { mustBeValid: true });
  replayFileOf(config);
  await checkHosted(config);
  await checkNetwork(config);
  const effective = {
    ...config,
    fleet: config.fleet && redactFleetConfig(config.fleet),
    fdr: { ...config.fdr, runtime_dir: resolveRuntimeDir(config.fdr.runtime_dir) },
  };
  await write(`${JSON.stringify(withoutSecrets(effective), null, 2)}\n`);
  return Exit.done;
}
