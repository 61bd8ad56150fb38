import { existsSync } from 'node:fs';
import { CompanionError } from '@flight-companion/contracts';
import { checkHosted, checkNetwork, checkRunnable } from '../config/checks.js';
import { serviceConfig } from '../config/find.js';
import { describeOverridden, readConfigFile } from '../config/load.js';
import { Exit, type ExitCode } from '../exit-code.js';
import { serviceOf } from '../service/installed.js';
import { planAccounts } from '../setup/accounts.js';
import { askRecorder, planActivation } from '../setup/activation.js';
import { planFlightsDir, planRuntimeDir } from '../setup/folders.js';
import { fileSteps, type Plan } from '../setup/step.js';
import { plannedUnit, planUnit } from '../setup/unit.js';
import { planVitalsAccess } from '../setup/vitals-access.js';
import { print } from '../terminal/print.js';

export interface SetupFlags {
  dryRun?: boolean;
}

const FIRST_CONFIG = `# The settings of companion.service. "companion config" checks them, and prints all with their defaults.
# They apply from "sudo systemctl restart companion" on. After a change of flights_dir, run "sudo companion setup".
# Everyone can read this file, so put secrets into /etc/companion/environment, such as COMPANION_HTTP_TOKEN=...

# [fdr]
# flights_dir = "/var/lib/companion/flights"
`;

/** Everything is checked and planned before the first change, so a dry run prints exactly what a real one does. */
export async function setup({ dryRun = false }: SetupFlags): Promise<ExitCode> {
  const isRoot = process.geteuid?.() === 0;
  if (!isRoot && !dryRun)
    throw new CompanionError(
      'invalid_config',
      'Setup needs root. Run it with sudo, or see what it would do with --dry-run.',
    );
  process.umask(0o022);
  const service = serviceOf(plannedUnit());
  const file = service.flags.config;
  const isNew = file !== undefined && !existsSync(file);
  const settings = isNew ? {} : readConfigFile(file);
  const config = serviceConfig(service, settings);
  await checkHosted(config);
  await checkNetwork(config);
  // A token may be in a file that only root can read.
  if (isRoot) checkRunnable(config);

  const { fdr } = config;
  const plans: Plan[] = [
    planAccounts(service, isRoot ? process.env.SUDO_USER : process.env.USER),
    {
      steps: isNew ? fileSteps('Write a config with no settings', file, FIRST_CONFIG) : [],
      notes: describeOverridden(service.flags, service.env, settings),
    },
    planFlightsDir(service, fdr.flights_dir),
    planRuntimeDir(service, fdr),
    planVitalsAccess(service, config),
    planUnit(service, fdr),
  ];
  plans.push(
    await planActivation(
      fdr,
      plans.flatMap(({ steps }) => steps),
    ),
  );

  const steps = plans.flatMap((plan) => plan.steps);
  if (steps.length === 0) await print('Everything is set up already.');
  else if (dryRun) await print('This is a dry run, and changes nothing. Setup would:');
  try {
    for (const { text, apply } of steps) {
      await print(`- ${text}`);
      if (!dryRun) apply();
    }
  } finally {
    // The notes are printed after a failure too, since one of them may give its cause.
    await print(...plans.flatMap(({ notes }) => notes));
  }
  const recorder = dryRun ? undefined : await askRecorder(fdr);
  if (!recorder) return Exit.done;
  await print(
    recorder.is_recording
      ? `The service is recording into ${recorder.flight_dir}.`
      : 'The service is NOT recording. "companion status" says why.',
  );
  return recorder.is_recording ? Exit.done : Exit.dataLost;
}
