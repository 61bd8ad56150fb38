// Between the hosting process's main thread and a module's thread.
import type { MessagePort } from 'node:worker_threads';
import type { FeedHandle } from '@flight-companion/batch-coordinator';
import type { CompanionConfig } from '@flight-companion/contracts';
import type { LoggerHandle } from '@flight-companion/logging';

export interface ModuleData {
  readonly config: CompanionConfig['modules'][number];
  /** Of its crash mark. */
  readonly index: number;
  readonly processors: readonly string[];
  readonly runtimeDir: string;
  readonly ringBytes: number;
  readonly logger: LoggerHandle;
  readonly autopilot: SharedArrayBuffer;
  readonly link: MessagePort;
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
