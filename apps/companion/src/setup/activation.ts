import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import type { CompanionStatus, FdrConfig } from '@flight-companion/contracts';
import { SERVICE_DIR, SERVICE_DIR_RULE } from '@flight-companion/runtime/shm';
import { UNIT } from '../service/installed.js';
import { askStatus } from '../status/running.js';
import { ask, commandStep, type Plan, type Step } from './step.js';

const journalTail = () =>
  `The journal ends with:\n${ask('journalctl', '--unit', UNIT, '--lines', '12', '--output', 'cat', '--no-pager').output}`;

/** Undefined if the service does not answer this user. */
export async function askRecorder(fdr: FdrConfig): Promise<CompanionStatus['recorder'] | undefined> {
  return (await askStatus(fdr.runtime_dir ?? SERVICE_DIR))?.recorder;
}

/** A restart ends the flight and the workers, so a running service gets one only if something that it uses changes. */
export async function planActivation(fdr: FdrConfig, earlier: readonly Step[]): Promise<Plan> {
  const isChanged = earlier.some(({ isAside }) => !isAside);
  const isEnabled = ask('systemctl', 'is-enabled', UNIT).output === 'enabled';
  const enable = isEnabled ? [] : [commandStep('Start it at boot', ['systemctl', 'enable', UNIT])];
  if (!existsSync('/run/systemd/system'))
    return { steps: enable, notes: ['systemd is not running here, so the service starts at the next boot.'] };

  const has = (property: string) =>
    ask('systemctl', 'show', '--property', property.split('=')[0] ?? '', UNIT).output === property;
  const needsReload = isChanged || has('NeedDaemonReload=yes');
  const recorder = await askRecorder(fdr);
  const runtimeDir = fdr.runtime_dir ?? SERVICE_DIR;
  const hasMoved = recorder
    ? recorder.flight_number > 0 && dirname(recorder.flight_dir) !== fdr.flights_dir
    : !existsSync(runtimeDir);
  const steps = [
    ...(needsReload ? [commandStep('Have systemd read it', ['systemctl', 'daemon-reload'])] : []),
    ...enable,
  ];
  // The unit makes only the usual one.
  if (runtimeDir !== SERVICE_DIR && !existsSync(runtimeDir))
    steps.push(commandStep("Make the rings' folder", ['systemd-tmpfiles', '--create', SERVICE_DIR_RULE]));
  if (!has('ActiveState=active'))
    steps.push(commandStep('Start it', ['systemctl', 'restart', UNIT], journalTail));
  else if (needsReload || hasMoved)
    steps.push(
      commandStep('Restart it, which begins a new flight', ['systemctl', 'restart', UNIT], journalTail),
    );
  else
    return {
      steps,
      notes: [
        'The service goes on running. It takes up a changed config or package at "sudo systemctl restart companion".',
      ],
    };
  return { steps, notes: [] };
}
