import type { MessagePort } from 'node:worker_threads';
import type { FeedHandle } from '@flight-companion/batch-coordinator';
import type { LoggerHandle } from '@flight-companion/logging';
import type { Pulse } from '@flight-companion/runtime';
import type { ThermalHandle } from '@flight-companion/thermal-publisher';

export interface ModuleData {
  readonly name: string;
  readonly path: string;
  readonly options: Record<string, unknown>;
  readonly feeds: readonly string[];
  readonly processors: readonly string[];
  readonly runtimeDir: string;
  readonly ringBytes: number;
  readonly maxMemoryBytes: number;
  readonly logger: LoggerHandle;
  readonly thermal: ThermalHandle;
  readonly autopilot: SharedArrayBuffer | undefined;
  readonly link: MessagePort;
  readonly pulse: Pulse | undefined;
}

export type Phase = 'start' | 'run' | 'stop';

export type ModuleOrder =
  | { type: 'stop' }
  /** Sent once for each processor, when it is up. One that did not start has no feeds. */
  | { type: 'processor'; name: string; feeds: ReadonlyMap<string, FeedHandle> };

export type ModuleEvent =
  | { type: 'started' }
  /** Undefined ends the wait. */
  | { type: 'waiting'; processor: string | undefined }
  | { type: 'fault'; during: Phase; message: string; stack?: string | undefined };
