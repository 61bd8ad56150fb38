import { Type, type Static, type TObject } from '@sinclair/typebox';
import { Exact } from '../schemas/fields.js';
import { Options, Path, Program } from './fields.js';
import { Critical, StableAfter } from './restart.js';

const Zones = (part: string) =>
  Type.Optional(
    Type.Array(Type.String({ minLength: 1, maxLength: 40 }), {
      maxItems: 64,
      description: `The types of the ${part}'s thermal zones, on a board that is not recognised. \`*\` stands for any text`,
    }),
  );

/**
 * Where temperatures and the throttle state are read, and how often. It is `[inference]` in the config file.
 */
export const ThermalConfig = Exact({
  thermal_poll_hz: Type.Number({
    minimum: 0.01,
    maximum: 100,
    default: 1,
    description: 'Full samples a second',
  }),
  thermal_source: Type.Union(
    [
      Type.Literal('auto'),
      Type.Literal('jtop'),
      Type.Literal('nvml'),
      Type.Literal('sysfs'),
      Type.Literal('replay'),
      Type.Literal('custom'),
    ],
    {
      default: 'auto',
      description: 'Where readings come from. `auto` tries jtop, then NVML, then sysfs',
    },
  ),
  on_telemetry_unavailable: Type.Union([Type.Literal('continue'), Type.Literal('abort')], {
    default: 'continue',
    description: 'What the companion does when no source works at start',
  }),
  thermal_stale_after_s: Type.Number({
    minimum: 0.2,
    maximum: 600,
    default: 1.5,
    description: 'How long a reading may be overdue before telemetry counts as unavailable',
  }),
  stable_after_s: StableAfter,
  critical: Type.Boolean({
    ...Critical,
    description: 'If the poll thread is given up, or finds no source, the run stops and exits 1',
  }),
  sysfs_root: Path('Where sysfs is mounted', '/sys'),
  cpu_zones: Zones('CPU'),
  gpu_zones: Zones('GPU'),
  replay_file: Type.Optional(Path('A tegrastats log, or JSON lines of ThermalState')),
  jtop_python: Program('The Python that has jetson-stats, or `off`', 'python3'),
  nvml_library: Program("NVIDIA's management library, or `off`", 'libnvidia-ml.so.1'),
  nvml_device_index: Type.Integer({
    minimum: 0,
    maximum: 255,
    default: 0,
    description: 'Which GPU NVML reads',
  }),
  thermal_source_module: Type.Optional(Path('An ES module that exports `openThermalSource(options)`')),
  thermal_source_options: Type.Optional(Options('Passed to `openThermalSource`')),
}) satisfies TObject;
export type ThermalConfig = Static<typeof ThermalConfig>;
