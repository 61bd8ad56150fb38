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

/** Talks to a supervisor over its socket. `run` is a run's id, or a worker's name for its latest run. */
export class SupervisorClient {
  readonly #path: string;
  readonly #grpc: WorkerServiceClient;

  constructor(runtimeDir: string) {
    this.#path = socketPathIn(resolve(runtimeDir));
    const options = {
      'grpc.enable_channelz': 0,
      'grpc.use_local_subchannel_pool': 1,
      'grpc.max_receive_message_length': 64 * 1024 * 1024,
    };
    this.#grpc = new WorkerServiceClient(`unix:${this.#path}`, credentials.createInsecure(), options);
  }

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

  /** A command that repeats a correlation id has no second effect. A cancel resolves once the process group is gone. */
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

  /** The declared workers, and the newest 100 runs, oldest first. */
  async list(): Promise<{ workers: string[]; runs: Run[] }> {
    const { workers, runs } = await this.#call(this.#grpc.listRuns.bind(this.#grpc), {
      limit: 0,
      states: [],
    });
    return { workers, runs: runs.map(fromWireRun) };
  }

  health(): Promise<{ is_healthy: boolean; problem: string; live_runs: number }> {
    return this.#call(this.#grpc.health.bind(this.#grpc), {});
  }

  async *watch(): AsyncGenerator<Run, void> {
    for await (const response of this.#read(this.#grpc.watchRuns({}))) yield runOf(response);
  }

  /** In batches: what is stored after `sinceSeq`, then live, until the run ends. */
  async *steps(run: string, sinceSeq = 0): AsyncGenerator<Sequenced<RunStep>[], void> {
    for await (const { steps } of this.#read(this.#grpc.streamRunSteps({ run, since_seq: sinceSeq })))
      yield steps;
  }

  async *episodes(run: string, sinceSeq = 0): AsyncGenerator<Sequenced<RunEpisode>[], void> {
    for await (const { episodes } of this.#read(this.#grpc.streamRunEpisodes({ run, since_seq: sinceSeq })))
      yield episodes;
  }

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
