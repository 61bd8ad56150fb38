import { pathToFileURL } from 'node:url';
import {
  errorMessage,
  openModuleRef,
  type Clock,
  type Logger,
  type ModuleRef,
  type ThermalConfig,
  type ThermalSource,
} from '@flight-companion/contracts';
import { importAdvice, withTimeout } from '@flight-companion/runtime';
import type { BoardParts } from './board-source.js';
import { whyJtopIsAbsent } from './jtop/presence.js';
import { JtopSource } from './jtop/source.js';
import type { NvmlDevice } from './nvml/device.js';
import { openReplaySource } from './replay/source.js';
import type { SysfsSource } from './sysfs/source.js';

/** For opening a source, and again for its first reading. */
export const PROBE_TIMEOUT_MS = 8000;

export interface SourceContext {
  readonly config: ThermalConfig;
  readonly logger: Logger;
  readonly clock: Clock;
  /** A user's own source. It takes the place of the config's. */
  readonly custom?: ModuleRef<ThermalSource> | undefined;
  readonly onReplayEnd?: () => void;
}

/** Open whichever live source is chosen, because they have the throttle indicators. */
export interface BoardSensors {
  readonly kernel: SysfsSource;
  /** Resolves once the kernel's sensors have been looked for. */
  readonly discovered: Promise<unknown>;
  readonly nvml: Promise<NvmlDevice | Error>;
}

export interface OpenedSource {
  readonly measurer: BoardParts['measurer'];
  readonly sample: ThermalSource['sample'];
}

export type SourceName = Exclude<ThermalConfig['thermal_source'], 'auto'>;
export type LiveSource = Exclude<SourceName, 'replay'>;

interface Row<Open> {
  /** When this is set, `auto` means this source and no other. `auto` otherwise tries the rows without one. */
  readonly chosenBy?: keyof ThermalConfig;
  /** Lets `auto` pass it over without opening it. */
  readonly whyAbsent?: (config: ThermalConfig) => string | undefined;
  /** Throws, with the fix, when the source cannot be used. */
  readonly open: Open;
}

type Sources = Record<'replay', Row<(context: SourceContext) => ThermalSource>> &
  Record<LiveSource, Row<(context: SourceContext, board: BoardSensors) => Promise<OpenedSource>>>;

/** Every source, in order of preference. A replay stands in for the board, whose sensors then stay closed. */
export const SOURCES: Sources = {
  replay: {
    chosenBy: 'replay_file',
    open(context) {
      const path = context.config.replay_file;
      if (path === undefined) throw new Error('no file is named. Set replay_file, or pass --replay.');
      return openReplaySource(path, context);
    },
  },
  custom: {
    chosenBy: 'thermal_source_module',
    open: ({ config, custom }) => opened(openModuleRef(custom ?? moduleRefOf(config))),
  },
  jtop: {
    whyAbsent: ({ jtop_python }) => whyJtopIsAbsent(jtop_python),
    open({ config, logger }) {
      if (config.jtop_python === 'off') throw new Error('jtop_python is "off".');
      return opened(JtopSource.open(config.jtop_python, config.thermal_poll_hz, logger, config));
    },
  },
  nvml: {
    async open(_, { nvml }) {
      const device = await nvml;
      if (device instanceof Error) throw device;
      return { measurer: 'nvml', sample: () => device.reading() };
    },
  },
  sysfs: {
    async open({ config }, { kernel, discovered }) {
      await discovered;
      await kernel.requireTemperatureSensor(config.sysfs_root);
      return { measurer: 'kernel', sample: () => kernel.sample() };
    },
  },
};

const NAMES = Object.keys(SOURCES) as SourceName[];

export const AUTO_ORDER = NAMES.filter((name): name is LiveSource => SOURCES[name].chosenBy === undefined);

/** The sources that the config allows, in the order in which to try them. */
export function candidates({ config, custom }: SourceContext): readonly LiveSource[] | 'replay' {
  const isChosen = ({ chosenBy }: Row<unknown>) => chosenBy !== undefined && config[chosenBy] !== undefined;
  const named = custom ? 'custom' : config.thermal_source;
  const only = named === 'auto' ? NAMES.find((name) => isChosen(SOURCES[name])) : named;
  if (only === undefined) return AUTO_ORDER;
  return only === 'replay' ? only : [only];
}

async function opened(opening: Promise<ThermalSource>): Promise<OpenedSource> {
  const source: Partial<ThermalSource> | undefined = await withTimeout(PROBE_TIMEOUT_MS, opening).catch(
    (cause: unknown) => {
      throw new Error(errorMessage(cause) + importAdvice(cause), { cause });
    },
  );
  if (!isSource(source)) throw new Error('what the module opened has no sample() method.');
  return { measurer: source, sample: () => source.sample() };
}

const isSource = (source: Partial<ThermalSource> | undefined): source is ThermalSource =>
  typeof source?.sample === 'function';

function moduleRefOf(config: ThermalConfig): ModuleRef<ThermalSource> {
  const { thermal_source_module: path, thermal_source_options: options = {} } = config;
  if (path === undefined) throw new Error('no module is named. Set thermal_source_module.');
  return { url: pathToFileURL(path).href, name: 'openThermalSource', options };
}
