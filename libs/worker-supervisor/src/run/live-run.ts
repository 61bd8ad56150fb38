import { randomInt, randomUUID } from 'node:crypto';
import {
  errorMessage,
  type Logger,
  type RecordSink,
  type Run,
  type RunTransition,
  type WorkerConfig,
  type WorkerHello,
} from '@flight-companion/contracts';
import { TextLog } from '@flight-companion/logging';
import { awakeClock } from '@flight-companion/runtime';
import type { ReadLine } from '../lines/message.js';
import type { PrintedLine } from '../lines/output-tail.js';
import type { Guardian } from '../process/guardian.js';
import { environmentFor } from '../process/launch.js';
import type { OomCheck } from '../process/oom-kill.js';
import { explainExit, explainSpawn } from '../process/start-failure.js';
import { failedWithoutExit, WorkerProcess, type ProcessExit } from '../process/worker-process.js';
import type { Rows, StreamName } from '../store/database.js';
import { bytesOf, type Store } from '../store/store.js';
import { TelemetryStream } from '../store/telemetry-stream.js';
import { Admission, readinessOf, type AdmissionHooks } from './admission.js';
import { configDigest } from './config-digest.js';
import { Credits } from './credits.js';
import type { WorkerHandover } from './handover.js';
import { Intake } from './intake.js';
import { RunReporter } from './reporter.js';
import { RunMachine } from './run-machine.js';
import type { Scheduler } from './scheduler.js';
import { Session, type Welcome } from './session.js';
import { withTransition } from './timeline.js';
import type { WorkerRing } from './worker-ring.js';

/** A worker's children are usually gone by then, and all of its output is read. */
const LINGER_MS = 200;

/** What every run shares. */
export interface RunServices {
  readonly logger: Logger;
  readonly store: Store;
  readonly scheduler: Scheduler;
  readonly guardian: Guardian;
  readonly runtimeDir: string;
  readonly credits: number;
  /** The supervisor's own ring. */
  readonly sink: RecordSink | undefined;
  readonly refreshCapabilities: AdmissionHooks['refresh'];
  readonly wasOomKilled: OomCheck | undefined;
  readonly onChange: (run: Run) => void;
  readonly onHandover: ((handover: WorkerHandover) => void) | undefined;
}

/** Wires one run's state machine to its process, its telemetry, the flight and the database. */
export class LiveRun {
  readonly id: string = randomUUID();
  readonly machine: RunMachine;
  readonly streams: Record<StreamName, TelemetryStream>;
  readonly credits: Credits;
  readonly terminated: Promise<void>;
  /** Called when credit runs out or returns, for publishers over gRPC. */
  readonly flowListeners = new Set<() => void>();
  session: Session | undefined;
  readonly #config: WorkerConfig;
  readonly #services: RunServices;
  readonly #reporter: RunReporter;
  readonly #intake: Intake;
  readonly #printed: TextLog;
  readonly #admission: Admission;
  readonly #facts: Pick<Run, 'seed' | 'config_digest' | 'outcome' | 'reason' | 'timeline'>;
  readonly #familiesGone = new Set<Promise<void>>();
  #isCancelled = false;
  #onTerminated: () => void = () => undefined;

  constructor(config: WorkerConfig, askedSeed: number | undefined, ring: WorkerRing, services: RunServices) {
    const seed = askedSeed ?? config.seed ?? randomInt(2 ** 32);
    const config_digest = configDigest({ ...config, seed });
    const logger = services.logger.child(config.name);
    this.#config = config;
    this.#services = services;
    this.#reporter = new RunReporter({ worker: config.name, run_id: this.id }, logger, services.sink);
    this.#printed = new TextLog(logger, 'worker.output');
    this.#facts = { seed, config_digest, outcome: null, reason: '', timeline: [] };
    this.terminated = new Promise((done) => {
      this.#onTerminated = done;
    });
    this.streams = {
      step: new TelemetryStream(this.id, 'step', services.store),
      episode: new TelemetryStream(this.id, 'episode', services.store),
    };
    this.credits = new Credits(services.credits, (isStarved) => this.#onFlow(isStarved));
    this.credits.setUnlimited(services.store.isDown);
    this.#intake = new Intake({
      worker: config.name,
      streams: this.streams,
      credits: this.credits,
      store: services.store,
      ring,
      logger,
    });
    this.machine = new RunMachine(config, awakeClock, {
      spawn: () => this.#spawn(),
      kill: () => this.session?.process.kill(),
      checkNeeds: (onChecked) => this.#admission.checkNeeds(onChecked),
      awaitNeeds: (onMet) => this.#admission.request(onMet),
      welcome: () => this.#welcome(),
      order: (type, correlation_id) =>
        config.handshake
          ? this.session?.send({ type, correlation_id })
          : this.session?.process.setStopped(type === 'pause'),
      transition: (step) => this.#onTransition(step),
      resetFailed: (reason) => {
        this.#facts.reason = reason;
        this.#reporter.resetFailed(reason);
      },
    });
    this.#admission = new Admission(config, services.scheduler, {
      refresh: services.refreshCapabilities,
      onLastingWait: (what) => this.#reporter.waiting(what),
      onWaiting: (what, canNeverStart) => {
        // Any other run waits on, since someone may yet start that worker again.
        if (canNeverStart && config.critical) this.machine.giveUp(`it needs ${what}`);
        else services.onChange(this.snapshot());
      },
    });
  }

  /** `earlier` is the run that this one replaces, after a failure of its supervisor. */
  submit(correlation_id: string, earlier?: Run): void {
    if (earlier) {
      this.#intake.checkpoint = earlier.checkpoint;
      this.machine.resets = earlier.resets + 1;
    }
    this.#onTransition({ from: null, to: 'INIT', reason: 'it was submitted', outcome: null, correlation_id });
    this.#admission.request(() => this.machine.launch());
  }

  snapshot(): Run {
    const { records, rejected, dropped, checkpoint } = this.#intake;
    const { state, resets } = this.machine;
    const counts = {
      steps: this.streams.step.count,
      episodes: this.streams.episode.count,
      records,
      rejected,
      dropped,
    };
    const { slots, waitsFor } = this.#admission;
    const pid = this.session?.process.child.pid ?? null;
    return {
      run_id: this.id,
      worker: this.#config.name,
      state,
      ...this.#facts,
      ...(waitsFor !== undefined && { reason: `it waits for ${waitsFor}`, waits_for: waitsFor }),
      gpu_slots: slots,
      pid,
      resets,
      checkpoint,
      is_starved: this.credits.isStarved && state !== 'TERM',
      ...counts,
    };
  }

  cancel(reason: string, correlationId: string): void {
    this.machine.cancel(reason, correlationId);
    this.#isCancelled = true;
    this.#handOver(this.snapshot());
  }

  /** The handshake. Throws when the hello is refused. */
  greet(hello: WorkerHello, via: 'stdio' | 'grpc'): Welcome | undefined {
    const { session } = this;
    this.machine.onHello(hello);
    if (!session) return undefined;
    session.process.poolOwner = hello.pool_owner_pid;
    session.wantsThermal = hello.capabilities?.thermal ?? false;
    if (via === 'stdio') session.connectStdin();
    return session.welcome;
  }

  /** Returns why the message was rejected, if it was. */
  take(line: ReadLine): string | undefined {
    const problem = this.#intake.take(line, this.machine.hasGreeted);
    this.#grantCredit();
    if (problem === undefined && line.message?.type === 'checkpoint') this.#save();
    return problem;
  }

  onStored(rows: Rows): void {
    this.streams[rows.stream].onStored(rows);
    this.credits.onStored(rows.bodies.length, bytesOf(rows.bodies));
    this.#grantCredit();
  }

  returnCredit(items: number): void {
    for (let left = items; left > 0; left--) this.credits.spend(undefined);
    this.#grantCredit();
  }

  onStoreChange(isDown: boolean): void {
    this.credits.setUnlimited(isDown);
    this.#grantCredit();
    if (!isDown) this.#intake.flush();
  }

  #grantCredit(): void {
    const credit_limit = this.credits.takeGrant();
    if (credit_limit !== undefined) this.session?.send({ type: 'credit', credit_limit });
  }

  #welcome(): void {
    const { session } = this;
    if (!session || !this.#config.handshake) return;
    const { run_id, seed, checkpoint } = this.snapshot();
    const { heartbeat_timeout_s } = this.#config;
    const credit_limit = this.credits.beginProcess();
    session.sendWelcome({ run_id, seed, checkpoint, heartbeat_timeout_s, credit_limit });
    session.process.stdout.setReading(!this.credits.isStarved);
  }

  #spawn(): void {
    const { guardian, runtimeDir, wasOomKilled } = this.#services;
    let process: WorkerProcess;
    try {
      process = new WorkerProcess(
        this.#config,
        environmentFor(this.#config, this.snapshot(), runtimeDir),
        guardian,
        wasOomKilled,
      );
    } catch (error) {
      setImmediate(() => this.#onGone(failedWithoutExit(explainSpawn(error, this.#config)), []));
      return;
    }
    this.session = new Session(process, {
      onMessage: (line) => this.#onMessage(line),
      onText: (text, stream) => this.#printed.line(text, stream),
      mayRead: () => !this.credits.isStarved || !this.machine.hasGreeted,
      onGone: (exit, lastLines) => this.#onGone(exit, lastLines),
    });
    this.#handOver(this.snapshot());
    void process.exited.then(({ failure }) =>
      setTimeout(
        () => this.session?.process === process && this.machine.onExited(failure),
        LINGER_MS,
      ).unref(),
    );
    this.#familiesGone.add(process.gone);
    void process.gone.then(() => this.#familiesGone.delete(process.gone));
    if (process.child.pid !== undefined) this.machine.onSpawned();
  }

  #onGone(exit: ProcessExit, lastLines: PrintedLine[]): void {
    this.session = undefined;
    const failure = explainExit(exit, lastLines, this.#config, this.machine.hasGreeted);
    const overdue = exit.wasOverdue ? this.#reporter.overdue(this.#config.stop_timeout_s) : undefined;
    this.#reporter.exit(this.machine.faultOfExit(failure) ?? overdue, exit, lastLines);
    this.machine.onGone(failure);
  }

  #onMessage(line: ReadLine): void {
    this.machine.onHeard();
    if (line.message?.type !== 'hello') return void this.take(line);
    try {
      this.greet(line.message, 'stdio');
    } catch (error) {
      this.#intake.reject(errorMessage(error));
    }
  }

  #onFlow(isStarved: boolean): void {
    const signal = isStarved ? 'STARVED' : 'RESUMED';
    this.#reporter.flow(signal);
    this.session?.send({ type: 'flow', signal });
    this.session?.process.stdout.setReading(!isStarved);
    this.machine.onStarved(isStarved);
    for (const listener of this.flowListeners) listener();
    this.#services.onChange(this.snapshot());
  }

  #onTransition(step: Omit<RunTransition, 'at'>): void {
    const { scheduler, onChange } = this.#services;
    const transition = { at: new Date().toISOString(), ...step };
    Object.assign(this.#facts, {
      outcome: step.outcome,
      reason: step.reason,
      timeline: withTransition(this.#facts.timeline, transition),
    });
    this.#reporter.transition(transition);
    if (step.to === 'TERM') this.#finish();
    const run = this.#save();
    onChange(run);
    scheduler.setReadiness(run.worker, readinessOf(run));
  }

  #save(): Run {
    const run = this.snapshot();
    this.#services.store.saveRun(run);
    this.#handOver(run);
    return run;
  }

  #handOver(run: Run): void {
    // Its state changes only once its process has gone, and it must not come back meanwhile.
    const isEnding = this.#isCancelled && run.state !== 'TERM';
    const ending = { state: 'TERM', outcome: 'cancelled', reason: 'it was cancelled' } as const;
    const processes = this.session?.process.family?.id;
    this.#services.onHandover?.({ run: isEnding ? { ...run, ...ending } : run, processes });
  }

  #finish(): void {
    const { scheduler } = this.#services;
    this.#intake.flush();
    this.#printed.flush();
    this.streams.step.end();
    this.streams.episode.end();
    this.#admission.withdraw();
    // A process that could not be killed still holds its GPU.
    void Promise.all(this.#familiesGone).then(() => scheduler.release(this.#admission.slots));
    this.#onTerminated();
  }
}
