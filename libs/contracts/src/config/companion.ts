import { Type, type Static, type TObject } from '@sinclair/typebox';
import { Exact } from '../schemas/fields.js';
import { FdrConfig } from './fdr.js';
import { FleetConfig } from './fleet.js';
import { HttpConfig } from './http.js';
import { ThermalConfig } from './inference.js';
import { LinkConfig } from './link.js';
import { LogConfig } from './log.js';
import { MavlinkConfig } from './mavlink.js';
import { ModuleConfig } from './modules.js';
import { ProcessorConfig } from './processors.js';
import { SaturationConfig } from './saturation.js';
import { SupervisorConfig } from './supervisor.js';
import { VitalsConfig } from './vitals.js';
import { WorkerConfig } from './workers.js';

// A public section ends in `satisfies TObject`: unless its file imports that name, the API report loses its layout.
/** The whole config file of the `companion` program, with one field for each section. */
export const CompanionConfig = Exact({
  inference: ThermalConfig,
  vitals: VitalsConfig,
  fdr: FdrConfig,
  saturation: SaturationConfig,
  log: LogConfig,
  http: HttpConfig,
  mavlink: Type.Optional(MavlinkConfig),
  link: Type.Optional(LinkConfig),
  fleet: Type.Optional(FleetConfig),
  supervisor: SupervisorConfig,
  workers: Type.Array(WorkerConfig, { maxItems: 64, default: [] }),
  processors: Type.Array(ProcessorConfig, { maxItems: 16, default: [] }),
  modules: Type.Array(ModuleConfig, { maxItems: 64, default: [] }),
}) satisfies TObject;
export type CompanionConfig = Static<typeof CompanionConfig>;
