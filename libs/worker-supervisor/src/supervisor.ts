import { mkdirSync } from 'node:fs';
import { resolve } from 'node:path';
import type {
  Logger,
  RecordSinkFactory,
  Run,
  SupervisorConfig,
  ThermalState,
} from '@flight-companion/contracts';
import { createLogger } from '@flight-companion/logging';
import { Engine } from './engine.js';
import { serve } from './grpc/server.js';
import { findProgram, socketPathIn } from './process/launch.js';
import { resolveWorkers, type WorkerDeclaration } from './settings.js';

export interface WorkerSupervisorOptions {
  /** The only programs that it will ever start. */
  workers: readonly WorkerDeclaration[];
  /** Where its socket goes. */
  runtimeDir: string;
  /** Without `database`, it is runs.sqlite in the working directory. */
  config?: Partial<SupervisorConfig> | undefined;
  /** An `FdrClient`. Without it, `record` messages are rejected. */
  fdr?: RecordSinkFactory | undefined;
  logger?: Logger | undefined;
  /** Relayed to the workers that ask for it. */
  thermalState?: (() => ThermalState) | undefined;
  /** Called after each transition, and when a run's credit or its wait changes. `critical` is for the caller to act on. */
  onChange?: ((run: Run) => void) | undefined;
  /**
   * Called when a worker that requires these capabilities has failed. Check them, and call `setCapabilities` before
   * you return or resolve, within 30 s: a fault while one is missing uses up no reset.
   */
  refreshCapabilities?: ((names: readonly string[]) => unknown) | undefined;
  /**
   * Asked when a worker's process has failed, so that its fault can name the cause. `SystemVitals` has a method
   * that fits. The fault waits up to a second for the answer.
   */
  wasOomKilled?:
    | ((end: {
        pid: number;
        exit_code: number | null;
        signal: string | null;
      }) => Promise<'certain' | 'likely' | undefined>)
    | undefined;
  /** Runs the workers without a database that a newer release wrote. By default `start` rejects. */
  isDatabaseOptional?: boolean | undefined;
}

/** Runs the declared workers, on this thread, and serves gRPC. Control it with a `SupervisorClient`. */
export class WorkerSupervisor {
  readonly #engine: Engine;
  readonly #closeServer: () => void;
  #stopping: Promise<void> | undefined;

  /** Resolves once the socket is up and the workers with `autostart` are submitted. */
  static async start(options: WorkerSupervisorOptions): Promise<WorkerSupervisor> {
    const {
      fdr,
      thermalState,
      onChange,
      refreshCapabilities,
      wasOomKilled,
      isDatabaseOptional = false,
      logger = createLogger({ component: 'worker_supervisor' }),
    } = options;
    const runtimeDir = resolve(options.runtimeDir);
    const engine = new Engine({
      ...resolveWorkers(options.workers, options.config),
      runtimeDir,
      logger,
      fdr,
      thermalState,
      onChange,
      refreshCapabilities,
      wasOomKilled,
      isDatabaseOptional,
    });
    mkdirSync(runtimeDir, { recursive: true, mode: 0o770 });
    // First, because it also proves that no other supervisor has these runs.
    const supervisor = new WorkerSupervisor(engine, await serve(engine, socketPathIn(runtimeDir)));
    try {
      await engine.open();
    } catch (error) {
      await supervisor.stop();
      throw error;
    }
    for (const worker of engine.workers.filter(({ autostart }) => autostart)) {
      const [program = ''] = worker.command;
      if (!worker.optional || findProgram(program, worker) !== undefined) {
        engine.submit(worker.name);
      } else {
        logger.info('worker.skipped', `${worker.name} is optional, and ${program} is not installed.`);
        engine.scheduler.setReadiness(worker.name, 'ready');
      }
    }
    return supervisor;
  }

  private constructor(engine: Engine, closeServer: () => void) {
    this.#engine = engine;
    this.#closeServer = closeServer;
  }

  /** Each declared worker's latest run, if it has one. */
  runs(): Run[] {
    return this.#engine.latestRuns();
  }

  /** Replaces what this host offers. Waiting runs start when it is enough; running ones are left alone. */
  setCapabilities(capabilities: readonly string[]): void {
    this.#engine.scheduler.setCapabilities(capabilities);
  }

  /** Cancels every run, in the order of `after`. It takes their `stop_timeout_s`, and about 2 s more at most. */
  stop(): Promise<void> {
    return (this.#stopping ??= this.#engine.stop().finally(this.#closeServer));
  }
}
