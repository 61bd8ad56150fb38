// Between the companion and the process that hosts the modules and processors. The companion decides what is
// restarted, since that must outlast a crash of this process.
import type {
  AutopilotSnapshot,
  BatchHealthEvent,
  BatchMetrics,
  CompanionConfig,
  LinkState,
  LogRecord,
} from '@flight-companion/contracts';
import type { Phase } from './module-protocol.js';

/** The hosting process's descriptors. */
export const SHARED_FDS = { crashMarks: 3, thermalState: 4 };

export type ModuleConfig = CompanionConfig['modules'][number];
export type ProcessorConfig = CompanionConfig['processors'][number];

/** A module or a processor. */
export type Unit = { type: 'module'; config: ModuleConfig } | { type: 'processor'; config: ProcessorConfig };

export interface HostSettings {
  readonly runtimeDir: string;
  readonly ringBytes: number;
  /** Each has the crash mark of its index. */
  readonly units: readonly Unit[];
}

export type HostOrder =
  | { type: 'begin'; settings: HostSettings }
  | { type: 'autopilot'; snapshot: AutopilotSnapshot; atNs: number }
  | { type: 'link'; state: LinkState }
  /** `id` names this launch of the unit. */
  | { type: 'launch'; id: number; index: number }
  | { type: 'stop'; id: number; graceMs: number }
  /** Modules wait for that processor no longer. */
  | { type: 'give_up'; index: number }
  | { type: 'exit' };

export interface ModuleFault {
  readonly during: Phase;
  readonly message: string;
  readonly stack?: string | undefined;
  readonly isCleanExit?: boolean;
  readonly isHang?: boolean;
}

export type UnitEvent =
  /** A module's event loop turns. */
  | { type: 'alive' }
  | { type: 'started' }
  /** Undefined ends the wait. */
  | { type: 'waiting'; processor: string | undefined }
  | ({ type: 'fault' } & ModuleFault)
  | { type: 'not_started'; code: string | undefined; message: string }
  | { type: 'health'; health: BatchHealthEvent }
  | { type: 'metrics'; metrics: BatchMetrics }
  /** It has outlasted the grace of its `stop`. */
  | { type: 'overdue' }
  /** The last event of a launch. */
  | { type: 'gone' };

export type HostEvent =
  | { type: 'pulse' }
  | { type: 'unit'; id: number; event: UnitEvent }
  /** For the companion to log as its own. */
  | { type: 'log'; line: Pick<LogRecord, 'level' | 'component' | 'kind' | 'msg' | 'kv' | 'frame_id'> }
  /** A module's line, which it has recorded itself. */
  | { type: 'relay'; record: LogRecord }
  | { type: 'link_failure' };

/** One launch of a unit, inside the hosting process. */
export interface Runner {
  readonly gone: Promise<unknown>;
  /** Resolves to false if it outlasts `graceMs`, and is cut short. */
  stop(graceMs: number): Promise<boolean>;
}
