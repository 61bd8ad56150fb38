import type { Static, TSchema } from '@sinclair/typebox';
import type { RecordKind } from '../kinds/record-kind.js';
import type { AutopilotSnapshot } from '../schemas/autopilot.js';
import type { ThermalState } from '../schemas/thermal-state.js';
import type { LinkView } from './link.js';
import type { Logger } from './logger.js';
import type { Publishable, PublishOptions, PublishResult } from './record-sink.js';

/**
 * One item of a batch, as the processor sees it. Call `resolve` or `reject` before `process` settles: an item
 * that is left unanswered fails.
 */
export interface BatchEntry<Input, Output> {
  /** The feed that submitted the item, such as one camera. */
  readonly feedId: string;
  readonly input: Input;
  /** When the item was submitted, on the monotonic clock. */
  readonly submittedAtNs: number;
  /**
   * Sends the result to the item's caller. The buffers in `transfer` are moved there instead of being copied.
   */
  resolve(output: Output, transfer?: readonly ArrayBuffer[]): void;
  /** Fails this item alone. Its caller gets a `processing_failed` error. */
  reject(reason: unknown): void;
}

/** What a processor's `process` or `onStart` returns to report a failure without throwing. */
export interface ProcessorFailure {
  readonly error: string;
}

/** What a processor's `onStart` is given. */
export interface ProcessorContext {
  /** The `options` that the processor was configured with. */
  readonly options: Readonly<Record<string, unknown>>;
  readonly logger: Logger;
}

/**
 * The named exports of a processor: an ES module that handles items in batches, such as a neural network. Its
 * functions are called on the processor's own thread, one at a time.
 */
export interface BatchProcessor<Input = unknown, Output = unknown> {
  /** Names the processor in logs and metrics, unless its host gives it another name. */
  readonly id: string;
  /** Labels of your choice for what the processor can do, such as `detection`. */
  readonly capabilities?: readonly string[];
  /**
   * Handles one batch, and answers each entry. It may be async. If it throws or returns a
   * {@link ProcessorFailure}, the whole batch fails.
   */
  process(entries: readonly BatchEntry<Input, Output>[]): unknown;
  /**
   * Runs before the first batch, and again after each restart. Load the model here. It may be async. If it
   * throws or returns a {@link ProcessorFailure}, the start fails.
   */
  onStart?(context: ProcessorContext): unknown;
  /** Runs at shutdown, after the last batch. Release the model here. */
  onStop?(): unknown;
}

/** How one item is sent to a processor. */
export interface InferOptions {
  /**
   * Cancels the item, whose promise then rejects with `aborted`. If it was still queued, it is not processed.
   */
  readonly signal?: AbortSignal | undefined;
  /**
   * The buffers to move to the processor. By default every whole, unshared buffer in the input or its fields
   * is moved, which leaves it empty on this thread. Pass `[]` to copy instead.
   */
  readonly transfer?: readonly ArrayBuffer[] | undefined;
}

/** A hosted module's connection to one processor. Get it from {@link ModuleContext.runtime}. */
export interface InferenceRuntime<Input = unknown, Output = unknown> {
  /**
   * Submits one item, and resolves with the processor's output. `feed` is one of the module's `feeds`.
   *
   * @throws A {@link CompanionError}, such as `in_flight_cap` or `queue_full` if too many items are waiting,
   * or `timeout`, `aborted`, `processing_failed` or `shutdown`.
   */
  infer(input: Input, options?: InferOptions & { readonly feed?: string }): Promise<Output>;
  /** Returns the board's latest temperatures and throttle state. It never waits. */
  thermalState(): ThermalState;
}

/**
 * What the `start` function of a hosted module is given. A hosted module is an ES module of yours that the
 * config lists under `[[modules]]`, and that the companion runs on a thread of its own.
 */
export interface ModuleContext {
  /** The module's name in the config. */
  readonly name: string;
  /** The module's `options` in the config. */
  readonly options: Readonly<Record<string, unknown>>;
  /** The names of the module's streams of items, such as one for each camera, as the config lists them. */
  readonly feeds: readonly string[];
  /**
   * The module's client of the flight data recorder (FDR), with the module's name as its producer id. The
   * companion closes it.
   */
  readonly fdr: {
    /** Adds a record to the flight. It never blocks and never throws. */
    publish<S extends TSchema>(
      kind: RecordKind<S>,
      payload: NoInfer<Static<S>> | NoInfer<Publishable<Static<S>>>,
      options?: PublishOptions,
    ): PublishResult;
  };
  readonly logger: Logger;
  /** The state of the network link. Without a `[link]` section in the config, its mode stays `unknown`. */
  readonly link: LinkView;
  /** Aborted just before the module's `stop` is called. */
  readonly signal: AbortSignal;
  /** Connects to the processor with this name in the config. While that is loading, this call waits. */
  runtime<Input = unknown, Output = unknown>(processor: string): InferenceRuntime<Input, Output>;
  /** Returns the board's latest temperatures and throttle state. It never waits. */
  thermalState(): ThermalState;
  /**
   * Returns the autopilot's latest state without waiting. Without a `[mavlink]` section it is never
   * connected. The companion always provides it: it is optional only so that a context in your tests can
   * leave it out.
   */
  readonly autopilotState?: () => AutopilotSnapshot;
}
