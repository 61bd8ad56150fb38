import { randomUUID } from 'node:crypto';
import { resolve } from 'node:path';
import {
  CompanionError,
  errorMessage,
  openModuleRef,
  systemClock,
  type Logger,
  type RecordSink,
  type RecordSinkFactory,
  type Run,
  type SupervisorConfig,
  type ThermalState,
  type WorkerConfig,
} from '@flight-companion/contracts';
import { withTimeout } from '@flight-companion/runtime';
import { Guardian } from './process/guardian.js';
import type { OomCheck } from './process/oom-kill.js';
import { failedWithoutExit } from './process/worker-process.js';
import { readinessOf } from './run/admission.js';
import { endLeftovers, type WorkerHandover } from './run/handover.js';
import { refusal } from './run/lifecycle.js';
import { LiveRun, type RunServices } from './run/live-run.js';
import { RunRegistry } from './run/registry.js';
import { RunReporter } from './run/reporter.js';
import { Scheduler } from './run/scheduler.js';
import { WorkerRing } from './run/worker-ring.js';
import type { StreamName } from './store/database.js';
import { Store } from './store/store.js';
import { TelemetryStream } from './store/telemetry-stream.js';

const PRODUCER_ID = 'worker_supervisor';
const MAX_REMEMBERED_COMMANDS = 1000;
const REFRESH_MS = 30_000;
const STORE_CLOSE_MS = 700;
const THERMAL_POLL_MS = 25;
const THERMAL_REPEAT_NS = 250e6;
const THERMAL_VALID_NS = 1e9;

export interface EngineParts {
  readonly config: SupervisorConfig;
  readonly workers: readonly WorkerConfig[];
  readonly runtimeDir: string;
  readonly logger: Logger;
  readonly fdr: RecordSinkFactory | undefined;
  readonly thermalState: (() => ThermalState) | undefined;
  readonly onChange: ((run: Run) => void) | undefined;
  readonly refreshCapabilities: ((names: readonly string[]) => unknown) | undefined;
  readonly wasOomKilled: OomCheck | undefined;
  readonly isDatabaseOptional: boolean;
  readonly onHandover: RunServices['onHandover'];
  readonly handovers: readonly WorkerHandover[];
}

export type RunCommand = 'pause' | 'resume' | 'reset' | 'cancel';

/** The supervisor without its gRPC server: the declared workers, their runs and the commands on them. */
export class Engine {
  readonly registry = new RunRegistry();
  readonly store: Store;
  readonly scheduler: Scheduler;
  readonly workers: readonly WorkerConfig[];
  readonly #parts: EngineParts;
  readonly #rings = new Map<string, WorkerRing>();
  /** Each recent command's run, so that a repeated command has no second effect. */
  readonly #obeyed = new Map<string, LiveRun>();
  #sink: RecordSink | undefined;
  #services: RunServices | undefined;
  #thermalTimer: NodeJS.Timeout | undefined;
  #isStopping = false;

  constructor(parts: EngineParts) {
    this.#parts = parts;
    const { config, logger } = parts;
    this.workers = parts.workers;
    this.scheduler = new Scheduler(config.gpu_slots, config.capabilities);
    this.store = new Store(resolve(config.database ?? 'runs.sqlite'), config.max_database_bytes, logger, {
      onHistory: (runs) => this.#reconcile(runs),
      onStored: (rows) => {
        const run = this.registry.get(rows.runId);
        if (run instanceof LiveRun) run.onStored(rows);
      },
      onChange: (isDown) => this.registry.live().forEach((run) => run.onStoreChange(isDown)),
      currentRuns: () => this.registry.ofThisFlight().map((run) => run.snapshot()),
    });
  }

  async open(): Promise<void> {
    const { config, fdr, logger, runtimeDir, onChange, thermalState, refreshCapabilities } = this.#parts;
    const sink = await this.#openOwnRing();
    this.#sink = sink;
    await this.#endEarlierRuns();
    for (const { name } of this.workers) {
      const ring = new WorkerRing(name, fdr, sink, logger);
      this.#rings.set(name, ring);
      await ring.open();
    }
    await this.store.open().catch((error: unknown) => {
      if (!this.#parts.isDatabaseOptional) throw error;
      return this.store.abandon(errorMessage(error));
    });
    const notify = (run: Run) => {
      this.registry.notify(run);
      onChange?.(run);
    };
    const { store, scheduler } = this;
    this.#services = {
      logger,
      store,
      scheduler,
      guardian: new Guardian(logger),
      runtimeDir,
      credits: config.credits,
      sink,
      refreshCapabilities: (names) =>
        withTimeout(REFRESH_MS, Promise.resolve(names).then(refreshCapabilities)).catch(() => undefined),
      wasOomKilled: this.#parts.wasOomKilled,
      onChange: notify,
      onHandover: this.#parts.onHandover,
    };
    if (thermalState) this.#relayThermal(thermalState);
  }

  submit(worker: string, seed?: number, correlationId: string = randomUUID(), earlier?: Run): Run {
    const key = `submit ${worker} ${correlationId}`;
    const repeated = this.#obeyed.get(key);
    if (repeated) return repeated.snapshot();
    const config = this.workers.find(({ name }) => name === worker);
    const ring = this.#rings.get(worker);
    if (!config) {
      const declared = this.workers.map(({ name }) => name).join(', ');
      throw new CompanionError(
        'not_found',
        `${JSON.stringify(worker.slice(0, 100))} is not a declared worker. The config has: ${declared}.`,
      );
    }
    if (this.#isStopping || !this.#services || !ring)
      throw new CompanionError('shutdown', 'The supervisor is stopping.');
    if (this.registry.live().some((run) => run.snapshot().worker === worker)) {
      throw new CompanionError(
        'already_running',
        `${worker} already has a run. Cancel it first, or reset it.`,
      );
    }
    const run = new LiveRun(config, seed, ring, this.#services);
    this.registry.add(run);
    this.#remember(key, run);
    run.submit(correlationId, earlier);
    return run.snapshot();
  }

  /** Starts a worker again if the earlier supervisor had it running. Returns false if that one had no run of it. */
  takeOver({ name, restart }: WorkerConfig): boolean {
    const earlier = this.#parts.handovers.find(({ run }) => run.worker === name)?.run;
    if (!earlier) return false;
    const isOver = earlier.state === 'TERM' || (restart === 'never' && earlier.state !== 'INIT');
    const ended = this.latestRuns().find(({ worker }) => worker === name);
    if (isOver && ended) {
      this.#parts.onHandover?.({ run: ended, processes: undefined });
      this.scheduler.setReadiness(name, readinessOf(ended));
    } else this.submit(name, earlier.seed, randomUUID(), earlier);
    return true;
  }

  /** A cancel resolves once the run's processes are gone. */
  async command(command: RunCommand, target: string, correlationId: string = randomUUID()): Promise<Run> {
    const key = `${command} ${target} ${correlationId}`;
    const repeated = this.#obeyed.get(key);
    const run = repeated ?? this.registry.find(target);
    if (!(run instanceof LiveRun)) {
      if (command === 'cancel') return run;
      throw refusal('The run has ended. Start a new one.');
    }
    if (!repeated && command === 'cancel') run.cancel('it was cancelled', correlationId);
    else if (!repeated && command !== 'cancel') run.machine[command](correlationId);
    this.#remember(key, run);
    if (command === 'cancel') await run.terminated;
    return run.snapshot();
  }

  stream(target: string, name: StreamName): TelemetryStream {
    const run = this.registry.find(target);
    return run instanceof LiveRun
      ? run.streams[name]
      : new TelemetryStream(run.run_id, name, this.store, run[`${name}s`]);
  }

  /** Each declared worker's latest run, if it has one. */
  latestRuns(): Run[] {
    const all = this.registry.all();
    return this.workers.flatMap(({ name }) => all.findLast(({ worker }) => worker === name) ?? []);
  }

  async stop(): Promise<void> {
    this.#isStopping = true;
    this.scheduler.close();
    await this.#cancelInOrder();
    clearInterval(this.#thermalTimer);
    const unstored = await this.store.close(STORE_CLOSE_MS);
    if (unstored > 0)
      this.#parts.logger.warn(
        'worker.telemetry_unstored',
        `${unstored} steps and episodes had not reached the run database at the shutdown.`,
        { count: unstored },
      );
    this.#services?.guardian.close();
    for (const ring of [...this.#rings.values(), this.#sink]) ring?.close();
  }

  /** Each run is told to stop once the workers that come after it are gone. */
  async #cancelInOrder(): Promise<void> {
    const runs = new Map(this.registry.live().map((run) => [run.snapshot().worker, run]));
    const stops = new Map<string, Promise<void>>();
    const cancel = async (worker: string) => {
      await Promise.all(this.workers.filter(({ after }) => after.includes(worker)).map(stop));
      runs.get(worker)?.machine.cancel('the supervisor is stopping', randomUUID());
      await runs.get(worker)?.terminated;
    };
    const stop = ({ name }: WorkerConfig): Promise<void> => {
      const stopping = stops.get(name) ?? cancel(name);
      stops.set(name, stopping);
      return stopping;
    };
    await Promise.all(this.workers.map(stop));
  }

  async #openOwnRing(): Promise<RecordSink | undefined> {
    const { fdr, logger } = this.#parts;
    const ref = fdr?.sinkFor(PRODUCER_ID);
    try {
      return ref && (await openModuleRef(ref));
    } catch (error) {
      logger.error(
        'worker.no_ring',
        `The workers run, and their transitions are not recorded: ${errorMessage(error)}`,
      );
      return undefined;
    }
  }

  #remember(key: string, run: LiveRun): void {
    this.#obeyed.set(key, run);
    if (this.#obeyed.size > MAX_REMEMBERED_COMMANDS)
      this.#obeyed.delete(this.#obeyed.keys().next().value ?? '');
  }

  async #endEarlierRuns(): Promise<void> {
    const { handovers, logger } = this.#parts;
    const runs = handovers.map(({ run }) => (run.state === 'TERM' ? { ...run, pid: null } : run));
    await endLeftovers(handovers);
    for (const run of this.registry.addHistory(runs, 'its supervisor failed')) {
      const { worker, run_id, reason, timeline } = run;
      const reporter = new RunReporter({ worker, run_id }, logger.child(worker), this.#sink);
      const hadProcess = runs.some((each) => each.run_id === run_id && each.pid !== null);
      if (hadProcess) reporter.exit(reason, failedWithoutExit(reason), []);
      for (const last of timeline.slice(-1)) reporter.transition(last);
    }
    for (const run of this.registry.all()) this.store.saveRun(run);
  }

  #reconcile(history: Run[]): void {
    for (const run of this.registry.addHistory(history, 'the companion ended while it was in flight')) {
      this.store.saveRun(run);
      this.#parts.logger.warn(
        'worker.reconciled',
        `An earlier run of ${run.worker} was left in flight, and is now marked as failed.`,
        { run_id: run.run_id },
      );
    }
  }

  /** On every change, and often enough that a worker can tell when the supervisor has gone quiet. */
  #relayThermal(thermalState: () => ThermalState): void {
    let sent: ThermalState | undefined;
    let sentAtNs = 0;
    this.#thermalTimer = setInterval(() => {
      const state = thermalState();
      const nowNs = systemClock.monotonicNs();
      if (state === sent && nowNs - sentAtNs < THERMAL_REPEAT_NS) return;
      sent = state;
      sentAtNs = nowNs;
      for (const { session } of this.registry.live()) {
        if (session?.wantsThermal)
          session.outbox.send({ type: 'thermal', state, valid_until_ns: nowNs + THERMAL_VALID_NS });
      }
    }, THERMAL_POLL_MS).unref();
  }
}
