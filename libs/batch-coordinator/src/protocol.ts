import type { MessagePort } from 'node:worker_threads';
import type { BatchConfig, ModuleRef, RecordSink } from '@flight-companion/contracts';
import type { LoggerHandle } from '@flight-companion/logging';

export type ResolvedConfig = Required<BatchConfig>;

/**
 * What a {@link BatchFeed} is made from. To use it on another thread, send it there with `port` in the
 * transfer list. You need none of its other fields.
 */
export interface FeedHandle<Input = unknown, Output = unknown> {
  readonly port: MessagePort;
  readonly memory: SharedArrayBuffer;
  readonly processor: string;
  readonly config: ResolvedConfig;
  /** Never set: it only carries the types. */
  readonly types?: (input: Input) => Output;
}

/** From the coordinator to a feed. Each thread of the processor has its own port, and its own count of waiting items. */
export type FeedNotice =
  | { type: 'up'; port: MessagePort; queue: SharedArrayBuffer }
  | { type: 'down'; reason: string }
  | { type: 'shutdown' }
  /** The items that are still unanswered will get no answer. */
  | { type: 'stopped' };

/** From a feed to the processor: id, slot, time of submission, input. Null says that something was withdrawn. */
export type Submission = [id: number, slot: number, submittedAtNs: number, input: unknown] | null;

/** An error's message is null when there is an output. */
export type Reply = [id: number, error: string | null, output: unknown];

export interface ProcessorData {
  readonly url: string;
  readonly options: Record<string, unknown>;
  readonly config: ResolvedConfig;
  readonly sink: ModuleRef<RecordSink> | undefined;
  readonly prepareThread: ModuleRef<unknown> | undefined;
  readonly stats: SharedArrayBuffer;
  readonly queue: SharedArrayBuffer;
  readonly logger: LoggerHandle;
}

export type ProcessorCommand =
  { type: 'feed'; feedId: string; port: MessagePort; memory: SharedArrayBuffer } | { type: 'shutdown' };

export type ProcessorEvent =
  | { type: 'started'; id: string; capabilities: string[] }
  | {
      type: 'not_started';
      code: 'processor_invalid' | 'processor_start_failed' | 'processor_start_threw';
      message: string;
    }
  | { type: 'batch_error' | 'out_of_memory'; message: string };
