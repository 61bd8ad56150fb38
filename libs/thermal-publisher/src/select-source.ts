import {
  errorMessage,
  openModuleRef,
  TelemetryUnavailableError,
  type Clock,
  type Logger,
  type ModuleRef,
  type SourceAttempt,
  type ThermalConfig,
  type ThermalReading,
  type ThermalSource,
} from '@flight-companion/contracts';
import { checkedReading } from './poller.js';
import { openReplaySource } from './replay/source.js';
import { hasTemperature } from './state.js';
import { SysfsSource } from './sysfs/source.js';

const PROBE_TIMEOUT_MS = 8000;
const CLOSE_TIMEOUT_MS = 500;

export interface SourceContext {
  readonly config: ThermalConfig;
  readonly logger: Logger;
  readonly clock: Clock;
  /** A user's own source. It takes the place of the config's. */
  readonly custom?: ModuleRef<ThermalSource> | undefined;
  readonly onReplayEnd?: () => void;
}

export interface OpenedSource {
  readonly name: string;
  readonly source: ThermalSource;
  /** An error only for a replay that begins with a gap. */
  readonly first: ThermalReading | Error;
}

type SourceName = Exclude<ThermalConfig['thermal_source'], 'auto'> | 'custom';

const AUTO_ORDER: readonly SourceName[] = ['sysfs'];

function candidates({ config, custom }: SourceContext): readonly SourceName[] {
  if (custom) return ['custom'];
  if (config.thermal_source !== 'auto') return [config.thermal_source];
  return config.replay_file === undefined ? AUTO_ORDER : ['replay'];
}

/** Tries the candidates in order, once. Throws `TelemetryUnavailableError` when none works. */
export async function selectSource(
  context: SourceContext,
): Promise<OpenedSource & { passedOver: SourceAttempt[] }> {
  const passedOver: SourceAttempt[] = [];
  for (const name of candidates(context)) {
    try {
      return { ...(await probeSource(name, context)), passedOver };
    } catch (error) {
      passedOver.push({ source: name, reason: errorMessage(error) });
    }
  }
  throw new TelemetryUnavailableError(passedOver);
}

/** A source counts only if its first reading has a plausible temperature. */
export async function probeSource(name: SourceName, context: SourceContext): Promise<OpenedSource> {
  const source = await within(PROBE_TIMEOUT_MS, open(name, context));
  try {
    const first = checkedReading(await within(PROBE_TIMEOUT_MS, source.sample()));
    if (name !== 'replay' && !hasTemperature(first))
      throw new Error('it gives no plausible CPU or GPU temperature');
    return { name, source, first };
  } catch (error) {
    if (name === 'replay') return { name, source, first: new Error(errorMessage(error)) };
    await closeSource(source);
    throw error;
  }
}

async function open(name: SourceName, context: SourceContext): Promise<ThermalSource> {
  const { config, custom } = context;
  switch (name) {
    case 'sysfs':
      return SysfsSource.open(config.sysfs_root, context);
    case 'replay':
      if (config.replay_file === undefined)
        throw new Error('no file is named. Set replay_file, or pass --replay.');
      return openReplaySource(config.replay_file, context);
    case 'custom':
      if (!custom) throw new Error('no module is named. Set thermal_source_module.');
      return openModuleRef(custom);
  }
}

export async function closeSource(source: ThermalSource): Promise<void> {
  try {
    await within(CLOSE_TIMEOUT_MS, source.close?.());
  } catch {
    // The source is being given up either way.
  }
}

/** On the real clock, because a test's clock stands still while a source starts. */
export async function within<T>(timeoutMs: number, work: T | Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, fail) => {
    timer = setTimeout(() => fail(new Error(`it did not answer within ${timeoutMs / 1000} s`)), timeoutMs);
  });
  try {
    return await Promise.race([work, late]);
  } finally {
    clearTimeout(timer);
  }
}
