/**
 * Controls a running worker supervisor, such as the one in `companion run`, over its Unix socket. It starts,
 * pauses and cancels the runs of workers, and streams the steps that they report.
 *
 * @example
 * ```ts
 * import { SupervisorClient } from '@flight-companion/worker-supervisor/client';
 *
 * // The supervisor has the same runtimeDir, and declares a worker named trainer.
 * const client = new SupervisorClient('run');
 * const { run_id } = await client.submit('trainer', { seed: 7 });
 * for await (const steps of client.steps(run_id)) {
 *   for (const { step_index, reward } of steps) console.log(step_index, reward);
 * }
 * client.close();
 * ```
 *
 * @packageDocumentation
 */

import { resolve } from 'node:path';
import type { Run, RunEpisode, RunStep } from '@flight-companion/contracts';
import { credentials, Metadata, type ClientReadableStream, type ServiceError } from '@grpc/grpc-js';
import { WorkerServiceClient, type Run as WireRun } from './generated/flight_companion/workers/v1/workers.js';
import { fromWireRun } from './grpc/convert.js';
import { fromStatus } from './grpc/status.js';
import { socketPathIn } from './process/launch.js';

const CALL_TIMEOUT_MS = 10_000;
/** The longest `stop_timeout_s`, and a little more. */
const CANCEL_TIMEOUT_MS = 3_610_000;

/**
 * A step or an episode with `seq`, its position in the run. To resume a stream, pass the last one as
 * `sinceSeq`.
 */
export type Sequenced<T> = Omit<T, 'schema_version'> & {
  readonly seq: number;
  readonly schema_version: number;
};

type Method<Request, Response> = (
  request: Request,
  metadata: Metadata,
  options: { deadline: number },
  callback: (error: ServiceError | null, response: Response) => void,
) => unknown;

/**
 * Talks to a supervisor over its socket. Wherever a method takes `run`, that is a run's id, or a worker's
 * name for its latest run. A call rejects with `unreachable` if no supervisor answers. Apart from streams and
 * `cancel`, it rejects with `timeout` after 10 s.
 */
export class SupervisorClient {
  readonly #path: string;
  readonly #grpc: WorkerServiceClient;

  /** @param runtimeDir - The supervisor's `runtimeDir`. The first call makes the connection. */
  constructor(runtimeDir: string) {
    this.#path = socketPathIn(resolve(runtimeDir));
    const options = {
      'grpc.enable_channelz': 0,
      'grpc.use_local_subchannel_pool': 1,
      'grpc.max_receive_message_length': 64 * 1024 * 1024,
    };
    this.#grpc = new WorkerServiceClient(`unix:${this.#path}`, credentials.createInsecure(), options);
  }

  /**
   * Starts a new run of a declared worker, without waiting for it to be running. `seed` replaces the seed in
   * the worker's config. A call that repeats a `correlationId` has no second effect, so it is safe to retry.
   *
   * @throws `not_found` if no such worker is declared, or `already_running` if it has a live run.
   */
  async submit(
    worker: string,
    options: { seed?: number | undefined; correlationId?: string } = {},
  ): Promise<Run> {
    return runOf(
      await this.#call(this.#grpc.submitRun.bind(this.#grpc), {
        worker,
        seed: options.seed,
        correlation_id: options.correlationId ?? '',
      }),
    );
  }

  /**
   * Pauses, resumes, resets or cancels a run. A reset restarts its process with the same seed and its last
   * checkpoint. A cancel resolves once its processes are gone. A call that repeats a `correlationId` has no
   * second effect, so it is safe to retry.
   *
   * @throws `not_found` for an unknown run, or `illegal_transition` if the run cannot obey the command now.
   */
  async command(
    command: 'pause' | 'resume' | 'reset' | 'cancel',
    run: string,
    correlationId = '',
  ): Promise<Run> {
    const timeoutMs = command === 'cancel' ? CANCEL_TIMEOUT_MS : CALL_TIMEOUT_MS;
    return runOf(
      await this.#call(
        this.#grpc[`${command}Run`].bind(this.#grpc),
        { run, correlation_id: correlationId },
        timeoutMs,
      ),
    );
  }

  /** Returns the names of the declared workers, and the newest 100 runs, oldest first. */
  async list(): Promise<{ workers: string[]; runs: Run[] }> {
    const { workers, runs } = await this.#call(this.#grpc.listRuns.bind(this.#grpc), {
      limit: 0,
      states: [],
    });
    return { workers, runs: runs.map(fromWireRun) };
  }

  /** Returns whether the run database works, its `problem` if not, and how many runs have not ended. */
  health(): Promise<{ is_healthy: boolean; problem: string; live_runs: number }> {
    return this.#call(this.#grpc.health.bind(this.#grpc), {});
  }

  /** Yields each live run, and then a run whenever it changes. A slow reader gets each run's newest state. */
  async *watch(): AsyncGenerator<Run, void> {
    for await (const response of this.#read(this.#grpc.watchRuns({}))) yield runOf(response);
  }

  /**
   * Yields a run's steps in batches: first those stored after `sinceSeq` (default 0, for all), then new ones,
   * until the run ends.
   *
   * @throws `not_found` for an unknown run, or `history_pruned` if the steps asked for have been deleted.
   */
  async *steps(run: string, sinceSeq = 0): AsyncGenerator<Sequenced<RunStep>[], void> {
    for await (const { steps } of this.#read(this.#grpc.streamRunSteps({ run, since_seq: sinceSeq })))
      yield steps;
  }

  /** Yields a run's episodes, in the same way and with the same errors as {@link SupervisorClient.steps}. */
  async *episodes(run: string, sinceSeq = 0): AsyncGenerator<Sequenced<RunEpisode>[], void> {
    for await (const { episodes } of this.#read(this.#grpc.streamRunEpisodes({ run, since_seq: sinceSeq })))
      yield episodes;
  }

  /** Closes the connection. The supervisor and its workers carry on. */
  close(): void {
    this.#grpc.close();
  }

  #call<Request, Response>(
    method: Method<Request, Response>,
    request: Request,
    timeoutMs = CALL_TIMEOUT_MS,
  ): Promise<Response> {
    return new Promise<Response>((done, fail) => {
      method(request, new Metadata(), { deadline: Date.now() + timeoutMs }, (error, response) =>
        error ? fail(error) : done(response),
      );
    }).catch((error: unknown) => {
      throw fromStatus(error, this.#path);
    });
  }

  async *#read<Response>(stream: ClientReadableStream<Response>): AsyncGenerator<Response, void> {
    try {
      yield* stream as AsyncIterable<Response>;
    } catch (error) {
      throw fromStatus(error, this.#path);
    } finally {
      stream.on('error', () => undefined).cancel();
    }
  }
}

function runOf({ run }: { run: WireRun | undefined }): Run {
  if (!run) throw new Error('the supervisor answered without a run');
  return fromWireRun(run);
}
