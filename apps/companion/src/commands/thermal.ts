import { setTimeout as sleep } from 'node:timers/promises';
import { systemClock, TelemetryUnavailableError, type ThermalState } from '@flight-companion/contracts';
import { createLogger } from '@flight-companion/logging';
import { readReplay, ThermalStatePublisher } from '@flight-companion/thermal-publisher';
import { findConfig } from '../config/find.js';
import { replayFileOf, type ConfigFlags } from '../config/load.js';
import { Exit, type ExitCode } from '../exit-code.js';
import { print, warn } from '../terminal/print.js';

const WATCH_POLL_MS = 20;

export interface ThermalFlags extends ConfigFlags {
  json?: boolean;
  watch?: boolean;
}

export async function thermal(flags: ThermalFlags): Promise<ExitCode> {
  const config = findConfig(flags);
  const show = (state: ThermalState) => print(flags.json ? JSON.stringify(state) : describe(state));
  const replayFile = replayFileOf(config);
  if (replayFile !== undefined) {
    const { states, warnings } = readReplay(replayFile, systemClock.monotonicNs());
    warnings.forEach(warn);
    for (const state of states) await show(state);
    return Exit.done;
  }

  // One reading needs no commentary. While watching, warnings say why the state changed.
  const output = { write: (line: string) => (process.stderr.write(line), true) };
  const logger = createLogger({
    component: 'companion',
    level: flags.watch ? 'WARN' : 'ERROR',
    format: 'text',
    output,
  });
  const publisher = new ThermalStatePublisher({ config: config.inference, logger });
  try {
    await publisher.start();
  } catch (error) {
    if (error instanceof TelemetryUnavailableError && flags.json) await show(publisher.read());
    throw error;
  }
  const interrupt = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => interrupt.abort());
  let shown = publisher.read();
  await show(shown);
  while (flags.watch && !interrupt.signal.aborted) {
    await sleep(WATCH_POLL_MS);
    if (publisher.read() !== shown) await show((shown = publisher.read()));
  }
  await publisher.stop();
  return Exit.done;
}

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
