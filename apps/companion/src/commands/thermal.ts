import { setTimeout as sleep } from 'node:timers/promises';
import {
  CompanionError,
  errorMessage,
  systemClock,
  TelemetryUnavailableError,
  type CompanionConfig,
  type ThermalState,
} from '@flight-companion/contracts';
import { createLogger } from '@flight-companion/logging';
import { waitUntil } from '@flight-companion/runtime';
import { resolveProducerDir } from '@flight-companion/runtime/shm';
import { readReplay, ThermalReader, ThermalStatePublisher } from '@flight-companion/thermal-publisher';
import { startEnvironment } from '../config/environment.js';
import { findConfig } from '../config/find.js';
import { namesThermalSource, replayFileOf, type ConfigFlags } from '../config/load.js';
import { Exit, type ExitCode } from '../exit-code.js';
import { isCompanionRunning } from '../status/running.js';
import { endWithTheReader, print, stderrOutput, warn } from '../terminal/print.js';
import { moment } from '../web/units.js';

const WATCH_POLL_MS = 20;
/** For a companion that has just been started. */
const FIRST_STATE_MS = 3000;

export interface ThermalFlags extends ConfigFlags {
  json?: boolean;
  watch?: boolean;
}

export async function thermal(flags: ThermalFlags): Promise<ExitCode> {
  const config = findConfig(flags);
  if (flags.watch) endWithTheReader();
  const reader = namesThermalSource(flags, startEnvironment) ? undefined : await findCompanion(config, flags);
  if (reader) return showCompanion(reader, flags);
  const replayFile = replayFileOf(config);
  if (replayFile === undefined) return showBoard(config, flags);
  const nowNs = systemClock.monotonicNs();
  const { states, warnings } = readReplay(replayFile, nowNs);
  warnings.forEach(warn);
  endWithTheReader();
  let firstNs: number | undefined;
  for (const state of states) {
    firstNs ??= state.measured_at_ns;
    await show(
      state,
      flags,
      firstNs === nowNs ? '' : `   at ${moment((state.measured_at_ns - firstNs) / 1e9, 3)}`,
    );
  }
  return Exit.done;
}

async function findCompanion(
  { fdr }: CompanionConfig,
  flags: ThermalFlags,
): Promise<ThermalReader | undefined> {
  const runtimeDir = resolveProducerDir(fdr.runtime_dir);
  try {
    const reader = ThermalReader.open({ runtimeDir });
    if (await isCompanionRunning(runtimeDir)) return reader;
    if (flags.runtimeDir !== undefined)
      warn(`No companion is running in ${runtimeDir}, so the board is read directly.`);
  } catch (error) {
    warn(`The board is read directly, and a running companion may disagree. ${errorMessage(error)}`);
  }
  return undefined;
}

async function showCompanion(reader: ThermalReader, flags: ThermalFlags): Promise<ExitCode> {
  if (flags.watch || (await waitUntil(() => reader.read().is_telemetry_available, FIRST_STATE_MS)))
    return follow(reader, flags);
  if (flags.json) await show(reader.read(), flags);
  throw new CompanionError(
    'telemetry_unavailable',
    'The running companion has no thermal state. "companion status" says why, and "companion thermal --source auto" reads the board directly.',
  );
}

async function showBoard({ inference }: CompanionConfig, flags: ThermalFlags): Promise<ExitCode> {
  // One reading needs no commentary. While watching, warnings say why the state changed.
  const logger = createLogger({
    component: 'companion',
    level: flags.watch ? 'WARN' : 'ERROR',
    format: 'text',
    output: stderrOutput,
  });
  const publisher = new ThermalStatePublisher({ config: inference, logger });
  try {
    await publisher.start();
  } catch (error) {
    if (error instanceof TelemetryUnavailableError && flags.json) await show(publisher.read(), flags);
    throw error;
  }
  return follow(publisher, flags).finally(() => publisher.stop());
}

async function follow(reader: Pick<ThermalReader, 'read'>, flags: ThermalFlags): Promise<ExitCode> {
  const interrupt = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => interrupt.abort());
  let shown = reader.read();
  await show(shown, flags);
  while (flags.watch && !interrupt.signal.aborted) {
    await sleep(WATCH_POLL_MS);
    if (reader.read() !== shown) {
      shown = reader.read();
      await show(shown, flags);
    }
  }
  return Exit.done;
}

const show = (state: ThermalState, { json }: ThermalFlags, when = '') =>
  print(json ? JSON.stringify(state) : describe(state) + when);

function describe(state: ThermalState): string {
  if (!state.is_telemetry_available) return 'no telemetry';
  const temp = (celsius: number | null) => (celsius === null ? 'unknown' : `${celsius.toFixed(1)} °C`);
  const clock = state.measured_clock_mhz === null ? 'unknown' : `${state.measured_clock_mhz} MHz`;
  const throttle = state.thermal_throttle_active
    ? 'THROTTLED'
    : state.is_throttle_known
      ? 'not throttled'
      : 'throttling unknown';
  return `CPU ${temp(state.cpu_temp_c)}   GPU ${temp(state.gpu_temp_c)}   clock ${clock}   ${throttle}`;
}
