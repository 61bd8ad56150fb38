import { randomInt, randomUUID } from 'node:crypto';
import {
  errorMessage,
  type Clock,
  type Logger,
  type RecordSink,
  type Run,
  type RunTransition,
  type WorkerConfig,
  type WorkerHello,
} from '@flight-companion/contracts';
import { TextLog } from '@flight-companion/logging';
import { readLine, type ReadLine } from '../lines/message.js';
import type { Guardian } from '../process/guardian.js';
import { environmentFor } from '../process/launch.js';
import { explainSpawn, WorkerProcess } from '../process/worker-process.js';
import type { Rows, StreamName } from '../store/database.js';
import type { Store } from '../store/store.js';
import { bytesOf, TelemetryStream } from '../store/telemetry-stream.js';
import { configDigest } from './config-digest.js';
import { Credits } from './credits.js';
import { Intake } from './intake.js';
import { RunReporter } from './reporter.js';
import { isWorkerCapability, RunMachine } from './run-machine.js';
import type { Claim, Scheduler } from './scheduler.js';
import { Session, type Welcome } from './session.js';
import { withTransition } from './timeline.js';

/** What every run shares. */
export interface RunServices {
  readonly clock: Clock;
  readonly logger: Logger;
  readonly store: Store;
  readonly scheduler: Scheduler;
  readonly guardian: Guardian;
  readonly runtimeDir: string;
  readonly credits: number;
  /** The supervisor's own ring. */
  readonly sink: RecordSink | undefined;
  readonly onChange: (run: Run) => void;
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
  readonly #claim: Claim;
  readonly #facts: Pick<Run, 'seed' | 'config_digest' | 'outcome' | 'reason' | 'gpu_slots' | 'timeline'>;
  readonly #groupsGone = new Set<Promise<void>>();
  #onTerminated: () => void = () => undefined;

  constructor(
    config: WorkerConfig,
    askedSeed: number | undefined,
    workerSink: RecordSink | undefined,
    services: RunServices,
  ) {
    const seed = askedSeed ?? config.seed ?? randomInt(2 ** 32);
    const config_digest = configDigest({ ...config, seed });
    const logger = services.logger.child(config.name);
    this.#config = config;
    this.#services = services;
    this.#reporter = new RunReporter({ worker: config.name, run_id: this.id }, logger, services.sink);
    this.#printed = new TextLog(logger, 'worker.output');
    this.#facts = { seed, config_digest, outcome: null, reason: '', gpu_slots: [], timeline: [] };
    this.terminated = new Promise((done) => (this.#onTerminated = done));
    this.streams = {
      step: new TelemetryStream(this.id, 'step', services.store),
      episode: new TelemetryStream(this.id, 'episode', services.store),
    };
    this.credits = new Credits(services.credits, (isStarved) => this.#onFlow(isStarved));
    this.#intake = new Intake({
      worker: config.name,
      streams: this.streams,
      credits: this.credits,
      sink: workerSink,
      logger,
    });
    this.machine = new RunMachine(config, services.clock, {
      spawn: () => this.#spawn(),
      kill: () => this.session?.process.kill(),
      welcome: () => this.#welcome(),
      order: (type, correlation_id) =>
        config.handshake
          ? this.session?.send({ type, correlation_id })
          : this.session?.process.setStopped(type === 'pause'),
      transition: (step) => this.#onTransition(step),
      resetFailed: (reason) => this.#reporter.resetFailed((this.#facts.reason = reason)),
    });
    this.#claim = {
      gpus: config.gpus,
      requires: config.requires.filter((name) => !isWorkerCapability(name)),
      onWaiting: (reason) => (this.#facts.reason = reason),
      onGranted: (slots) => {
        this.#facts.gpu_slots = slots;
        this.machine.launch();
      },
    };
  }

  submit(correlation_id: string): void {
    this.#onTransition({ from: null, to: 'INIT', reason: 'it was submitted', outcome: null, correlation_id });
    this.#services.scheduler.ask(this.#claim);
  }

  snapshot(): Run {
    const { records, rejected, checkpoint } = this.#intake;
    const { state, resets } = this.machine;
    const counts = {
      steps: this.streams.step.count,
      episodes: this.streams.episode.count,
      records,
      rejected,
    };
    const pid = this.session?.process.child.pid ?? null;
    return {
      run_id: this.id,
      worker: this.#config.name,
      state,
      ...this.#facts,
      pid,
      resets,
      checkpoint,
      is_starved: this.credits.isStarved && state !== 'TERM',
      ...counts,
    };
  }

  /** The handshake. Throws when the hello is refused. */
  greet(hello: WorkerHello, via: 'stdio' | 'grpc'): Welcome | undefined {
    const { session } = this;
    this.machine.onHello(hello);
    if (!session) return undefined;
    session.wantsThermal = hello.capabilities?.thermal ?? false;
    if (via === 'stdio') session.connectStdin();
    return session.welcome;
  }

  /** Returns why the message was rejected, if it was. */
  take(line: ReadLine): string | undefined {
    const problem = this.#intake.take(line, this.machine.hasGreeted);
    if (problem !== undefined) this.#grantCredit();
    else if (line.message?.type === 'checkpoint') this.#services.store.saveRun(this.snapshot());
    return problem;
  }

  onStored(rows: Rows): void {
    this.streams[rows.stream].onStored(rows);
    this.credits.onStored(rows.bodies.length, bytesOf(rows.bodies));
    this.#grantCredit();
  }

  /** For a shutdown, which cannot wait as long as a cancel may. */
  shortenStop(stopTimeoutMs: number): void {
    this.session?.process.kill(stopTimeoutMs);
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
    session.process.setReading(!this.credits.isStarved);
  }

  #spawn(): void {
    const { command, cwd, stop_timeout_s } = this.#config;
    const { guardian, runtimeDir } = this.#services;
    let process: WorkerProcess;
    try {
      const env = environmentFor(this.#config, this.snapshot(), runtimeDir);
      process = new WorkerProcess({
        command,
        cwd,
        env,
        stopTimeoutMs: stop_timeout_s * 1000,
        guardian,
      });
    } catch (error) {
      setImmediate(() => this.machine.onGone(explainSpawn(error, command[0] ?? '', cwd)));
      return;
    }
    this.session = new Session(process, {
      onLine: (line) => this.#onLine(line),
      onRejected: (problem) => this.#intake.reject(problem),
      mayRead: () => !this.credits.isStarved || !this.machine.hasGreeted,
      onGone: (failure) => {
        this.session = undefined;
        this.machine.onGone(failure);
      },
    });
    this.#printed.follow(process.stderr, 'stderr');
    this.#groupsGone.add(process.gone);
    void process.gone.then(() => this.#groupsGone.delete(process.gone));
    if (process.child.pid !== undefined) this.machine.onSpawned();
  }

  #onLine(text: string): void {
    const line = readLine(text);
    if (line.text !== undefined) this.#printed.line(line.text, 'stdout');
    if (!line.message && !line.invalid) return;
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
    this.session?.process.setReading(!isStarved);
    this.machine.onStarved(isStarved);
    for (const listener of this.flowListeners) listener();
    this.#services.onChange(this.snapshot());
  }

  #onTransition(step: Omit<RunTransition, 'at'>): void {
    const { clock, store, onChange } = this.#services;
    const transition = { at: new Date(clock.wallMs()).toISOString(), ...step };
    Object.assign(this.#facts, {
      outcome: step.outcome,
      reason: step.reason,
      timeline: withTransition(this.#facts.timeline, transition),
    });
    this.#reporter.transition(transition);
    if (step.to === 'TERM') this.#finish();
    store.saveRun(this.snapshot());
    onChange(this.snapshot());
  }

  #finish(): void {
    const { scheduler } = this.#services;
    this.#intake.flush();
    this.#printed.flush();
    this.streams.step.end();
    this.streams.episode.end();
    scheduler.withdraw(this.#claim);
    // A process that could not be killed still holds its GPU.
    void Promise.all(this.#groupsGone).then(() => scheduler.release(this.#facts.gpu_slots));
    this.#onTerminated();
  }
}
