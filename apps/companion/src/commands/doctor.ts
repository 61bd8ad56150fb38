import { writeFileSync } from 'node:fs';
import {
  CompanionError,
  errorMessage,
  withoutSecrets,
  type ThermalConfig,
} from '@flight-companion/contracts';
import { resolveRuntimeDir } from '@flight-companion/fdr-client';
import type { VitalsDiagnosis } from '@flight-companion/system-vitals';
import { captureBoard, diagnoseThermal, type ThermalDiagnosis } from '@flight-companion/thermal-publisher';
import { findConfig, serviceFor } from '../config/find.js';
import type { ConfigFlags } from '../config/load.js';
import { autopilotFindings, describeAutopilot, examineAutopilot } from '../doctor/autopilot.js';
import { configFindings } from '../doctor/config.js';
import {
  flightsFindings,
  runtimeFindings,
  strayRingFindings,
  thermalFindings,
  warning,
  type Finding,
} from '../doctor/findings.js';
import { probeFolder, type Folder } from '../doctor/folders.js';
import { realTimeFindings } from '../doctor/real-time.js';
import { describeVitals, examineVitals } from '../doctor/vitals.js';
import { Exit, type ExitCode } from '../exit-code.js';
import { findStrayRings } from '../status/stray-rings.js';
import { byteSize, table } from '../terminal/format.js';
import { print, printJson } from '../terminal/print.js';

export interface DoctorFlags extends ConfigFlags {
  json?: boolean;
  capture?: string;
}

export async function doctor(flags: DoctorFlags): Promise<ExitCode> {
  const config = findConfig(flags, { mustBeValid: true });
  const runtimeDir = resolveRuntimeDir(config.fdr.runtime_dir);
  const isTheService = serviceFor(flags) && flags.sysfsRoot === undefined && flags.procRoot === undefined;
  const [thermal, vitals, autopilot, flights, runtime] = await Promise.all([
    diagnoseThermal(config.inference),
    config.vitals.enabled ? examineVitals(config, isTheService ? runtimeDir : undefined) : undefined,
    config.mavlink && examineAutopilot(config.mavlink, runtimeDir),
    probeFolder(config.fdr.flights_dir),
    probeFolder(runtimeDir),
  ]);
  if (flags.capture !== undefined) await capture(config.inference, vitals, flags.capture);
  const problems = withoutSecrets([
    ...(await configFindings(config)),
    ...thermalFindings(thermal),
    ...(vitals?.problems ?? []).map(({ code, problem, fix }) => warning(code, problem, fix)),
    ...(autopilot ? autopilotFindings(autopilot) : []),
    ...flightsFindings(flights, config.fdr),
    ...runtimeFindings(runtime),
    ...strayRingFindings(findStrayRings(runtimeDir), runtimeDir),
    ...realTimeFindings(
      { procRoot: config.vitals.proc_root, sysfsRoot: config.inference.sysfs_root },
      isTheService === true,
    ),
  ]);
  const ok = problems.every(({ severity }) => severity !== 'error');
  if (flags.json) {
    const folder = ({ path, facts }: Folder) => ({ path, ...facts });
    await printJson({
      ok,
      ...thermal,
      vitals: vitals ? { sample: vitals.sample, boot: vitals.boot } : null,
      autopilot: autopilot ? { url: autopilot.url, ...autopilot.diagnosis } : null,
      flights_dir: folder(flights),
      runtime_dir: folder(runtime),
      problems,
    });
  } else {
    const folders = table([describeFolder('flights', flights), describeFolder('runtime', runtime)]);
    const saved = flags.capture === undefined ? [] : ['', `The board's files are saved in ${flags.capture}.`];
    await print(
      ...describeThermal(thermal),
      ...section('Vitals', vitals ? describeVitals(vitals) : ['They are turned off in the config.']),
      ...section('Autopilot', autopilot ? describeAutopilot(autopilot) : []),
      ...section('Folders', folders),
      '',
      ...describeProblems(problems),
      ...saved,
    );
  }
  return ok ? Exit.done : Exit.failed;
}

async function capture(
  config: ThermalConfig,
  vitals: VitalsDiagnosis | undefined,
  file: string,
): Promise<void> {
  const thermal = await captureBoard(config.sysfs_root, config);
  const procFiles = Object.entries(vitals?.files.proc ?? {}).filter(([path]) => !path.endsWith('boot_id'));
  const board = {
    ...thermal,
    files: { ...thermal.files, ...vitals?.files.sysfs },
    vitals: vitals && { sample: vitals.sample, boot: vitals.boot, proc_files: Object.fromEntries(procFiles) },
  };
  try {
    writeFileSync(file, `${JSON.stringify(withoutSecrets(board), null, 2)}\n`);
  } catch (cause) {
    throw new CompanionError(
      'invalid_config',
      `Cannot save the capture: ${errorMessage(cause)}. Name a file in a writable folder.`,
      { cause },
    );
  }
}

const section = (title: string, lines: string[]) =>
  lines.length === 0 ? [] : ['', title, ...lines.map((line) => `  ${line}`)];

function describeThermal({ board, sources, chosen_source, sensors, throttle }: ThermalDiagnosis): string[] {
  const verdict = (name: string, reason: string | null) =>
    reason === null ? `works${name === chosen_source ? ', and is used' : ''}` : `does not work: ${reason}`;
  const count = throttle.indicators.length;
  return [
    `Board: ${board ?? 'it gives no model name'}`,
    ...section('Thermal sources', table(sources.map(({ name, reason }) => [name, verdict(name, reason)]))),
    ...section('Sensors', table(sensors.map(({ name, value, use }) => [name, value, use]))),
    '',
    throttle.detectable
      ? `Throttling can be detected, through ${count > 3 ? `${count} indicators` : throttle.indicators.join(', ')}${chosen_source === null ? ', once a source works' : ''}.`
      : 'Throttling cannot be detected.',
  ];
}

function describeFolder(name: string, { path, facts }: Folder): string[] {
  if (!facts) return [name, path, 'no answer'];
  const sync = facts.sync_ms === null ? 'not writable' : `sync ${facts.sync_ms} ms`;
  return [
    name,
    path,
    `${facts.is_tmpfs ? 'tmpfs' : 'disk'}, ${byteSize(facts.free_bytes)} free, ${sync}${facts.exists || facts.write_error === 'EACCES' ? '' : ', not made yet'}`,
  ];
}

function describeProblems(problems: Finding[]): string[] {
  if (problems.length === 0) return ['No problem found.'];
  return problems.flatMap(({ severity, problem, mend: fix }) => [
    `${severity.toUpperCase()}: ${problem}`,
    `  ${fix}`,
  ]);
}
