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
import type { WorkerHandover } from './run/handover.js';
import { resolveWorkers, type WorkerDeclaration } from './settings.js';

/** Which programs a {@link WorkerSupervisor} may run, and how it works with the rest of your program. */
export interface WorkerSupervisorOptions {
  /** The only programs that it will ever start. */
  workers: readonly WorkerDeclaration[];
  /** The folder for the socket that clients connect to. It is created if it is missing. */
  runtimeDir: string;
  /** The settings that all workers share. `database` defaults to `runs.sqlite` in the working directory. */
  config?: Partial<SupervisorConfig> | undefined;
  /**
   * An `FdrClient`, through which the workers' `record` messages go to the flight data recorder (FDR).
   * Without it, they are rejected.
   */
  fdr?: RecordSinkFactory | undefined;
  /** Default: JSON lines on standard output. */
  logger?: Logger | undefined;
  /** Returns the board's thermal state, which is passed on to the workers that ask for it. */
  thermalState?: (() => ThermalState) | undefined;
  /**
   * Called when a run's `state`, `is_starved` or `waits_for` changes. If the failure of a `critical` worker
   * should stop your program, do that here: the supervisor does not.
   */
  onChange?: ((run: Run) => void) | undefined;
  /**
   * Called when a worker that `requires` these capabilities has failed. Check whether the host still has
   * them, and call {@link WorkerSupervisor.setCapabilities} before you return or resolve, within 30 s. If one
   * is missing, the failure does not count towards the worker's `max_resets`.
   */
  refreshCapabilities?: ((names: readonly string[]) => unknown) | undefined;
  /**
   * Asked whether a failed worker was killed for lack of memory, so that its fault can name the cause. The
   * supervisor waits up to a second for the answer. `SystemVitals` has a method that fits.
   */
  wasOomKilled?:
    | ((end: {
        pid: number;
        exit_code: number | null;
        signal: string | null;
      }) => Promise<'certain' | 'likely' | undefined>)
    | undefined;
  /**
   * If true and a newer release wrote the database, the workers run without it. By default `start` rejects.
   */
  isDatabaseOptional?: boolean | undefined;
  /**
   * For a supervisor on a thread that you would replace if it died. Keep each worker's latest handover on
   * another thread, and give them to the next supervisor as `handovers`.
   */
  onHandover?: ((handover: WorkerHandover) => void) | undefined;
  /**
   * From a supervisor that has died. What is left of its workers is ended, and those that were running start
   * again with their seed and checkpoint, unless their `restart` is `never`. Those that had ended stay so, whatever their `autostart`.
   */
  handovers?: readonly WorkerHandover[] | undefined;
}

/**
 * Runs the declared workers as child processes, and serves gRPC on a Unix socket. Control it with a
 * {@link @flight-companion/worker-supervisor/client!SupervisorClient | SupervisorClient}.
 */
export class WorkerSupervisor {
  readonly #engine: Engine;
  readonly #closeServer: () => void;
  #stopping: Promise<void> | undefined;

  /**
   * Opens the socket and the database, and submits a run of each worker with `autostart`. It does not wait
   * for those to be running.
   *
   * @throws `invalid_config` for a bad setting, or for workers that could never run.
   * @throws `already_running` if another supervisor has the socket, or `runtime_dir_unusable` if the socket
   * cannot be made.
   * @throws `unsupported_version` if a newer release wrote the database.
   */
  static async start(options: WorkerSupervisorOptions): Promise<WorkerSupervisor> {
    const {
      fdr,
      thermalState,
      onChange,
      refreshCapabilities,
      wasOomKilled,
      isDatabaseOptional = false,
      onHandover,
      handovers = [],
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
      onHandover,
      handovers,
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
    for (const worker of engine.workers) {
      if (engine.takeOver(worker) || !worker.autostart) continue;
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

  /** Returns the latest run of each declared worker that has had one. */
  runs(): Run[] {
    return this.#engine.latestRuns();
  }

  /**
   * Replaces the names of what this host offers, which a worker's `requires` is checked against. A waiting
   * run starts once it has all that it needs. Running ones are left alone.
   */
  setCapabilities(capabilities: readonly string[]): void {
    this.#engine.scheduler.setCapabilities(capabilities);
  }

  /**
   * Cancels every run and closes the socket. A worker is stopped before those in its `after`. It takes at
   * most their `stop_timeout_s` along that order, and about 2 s more.
   */
  stop(): Promise<void> {
    this.#stopping ??= this.#engine.stop().finally(this.#closeServer);
    return this.#stopping;
  }
}
