import type { Static, TSchema } from '@sinclair/typebox';
import type { RecordKind } from '../kinds/record-kind.js';
import type { AutopilotSnapshot } from '../schemas/autopilot.js';
import type { ThermalState } from '../schemas/thermal-state.js';
import type { LinkView } from './link.js';
import type { Logger } from './logger.js';
import type { Publishable, PublishOptions, PublishResult } from './record-sink.js';

/** One item of a batch. Answer it before `process` settles; one that is left unanswered is an error. */
export interface BatchEntry<Input, Output> {
  readonly feedId: string;
  readonly input: Input;
  readonly submittedAtNs: number;
  /** The buffers in `transfer` move to the caller instead of being copied. */
  resolve(output: Output, transfer?: readonly ArrayBuffer[]): void;
  /** Fails this item alone. */
  reject(reason: unknown): void;
}

/** Returned to report a failure without throwing. */
export interface ProcessorFailure {
  readonly error: string;
}

export interface ProcessorContext {
  readonly options: Readonly<Record<string, unknown>>;
  readonly logger: Logger;
}

/** The named exports of a processor's module. All are called on the processor's own thread, one at a time. */
export interface BatchProcessor<Input = unknown, Output = unknown> {
  readonly id: string;
  readonly capabilities?: readonly string[];
  /** May be async, and may return a `ProcessorFailure`. That, or a throw, fails the whole batch. */
  process(entries: readonly BatchEntry<Input, Output>[]): unknown;
  /** May be async, and may return a `ProcessorFailure`. */
  onStart?(context: ProcessorContext): unknown;
  onStop?(): unknown;
}

export interface InferOptions {
  /** An item that is aborted before its batch starts is not processed. */
  readonly signal?: AbortSignal | undefined;
  /**
   * The buffers to move to the processor. Default: every whole, unshared buffer in the input or its
   * fields, which leaves them empty here. Pass `[]` to copy instead.
   */
  readonly transfer?: readonly ArrayBuffer[] | undefined;
}

export interface InferenceRuntime<Input = unknown, Output = unknown> {
  /** Rejects with a `CompanionError`. `feed` is one of the module's `feeds`. */
  infer(input: Input, options?: InferOptions & { readonly feed?: string }): Promise<Output>;
  /** Wait-free, from the process's one publisher. */
  thermalState(): ThermalState;
}

/** What a hosted module's `start` is given. */
export interface ModuleContext {
  readonly name: string;
  readonly options: Readonly<Record<string, unknown>>;
  readonly feeds: readonly string[];
  /** An `FdrClient` with the module's name as its producer id. The companion closes it. */
  readonly fdr: {
    publish<S extends TSchema>(
      kind: RecordKind<S>,
      payload: NoInfer<Static<S>> | NoInfer<Publishable<Static<S>>>,
      options?: PublishOptions,
    ): PublishResult;
  };
  readonly logger: Logger;
  /** Without a `[link]` section its mode stays `unknown`. */
  readonly link: LinkView;
  /** Aborted just before `stop` is called. */
  readonly signal: AbortSignal;
  /** The runtime of the processor with this name in the config. While that is loading, the module waits here. */
  runtime<Input = unknown, Output = unknown>(processor: string): InferenceRuntime<Input, Output>;
  thermalState(): ThermalState;
  /**
   * Wait-free. Without a `[mavlink]` section it is never connected. The companion always gives it: it is optional so
   * that a context which your tests make can leave it out.
   */
  readonly autopilotState?: () => AutopilotSnapshot;
}
