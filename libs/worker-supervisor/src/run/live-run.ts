import { createHash, randomBytes, randomInt, randomUUID } from 'node:crypto';
import {
  builtinKinds,
  errorMessage,
  WORKER_PROTOCOL_VERSION,
  type Clock,
  type Logger,
  type RecordSink,
  type Run,
  type RunTransition,
  type WorkerCommand,
  type WorkerConfig,
  type WorkerHello,
} from '@flight-companion/contracts';
import { LineSplitter, TextLog } from '@flight-companion/logging';
import { readLine, type ReadLine } from '../lines/message.js';
import type { Guardian } from '../process/guardian.js';
import { environmentFor } from '../process/launch.js';
import { explainSpawn, WorkerProcess } from '../process/worker-process.js';
import type { Rows, StreamName } from '../store/database.js';
import type { Store } from '../store/store.js';
import { bytesOf, TelemetryStream } from '../store/telemetry-stream.js';
import { Credits } from './credits.js';
import { Intake } from './intake.js';
import { LOG_KINDS } from './lifecycle.js';
import { Outbox } from './outbox.js';
import { isWorkerCapability, RunMachine } from './run-machine.js';
import type { Claim, Scheduler } from './scheduler.js';

const MAX_LINE_BYTES = 1024 * 1024;
const MAX_TIMELINE = 100;

export type Welcome = Extract<WorkerCommand, { type: 'welcome' }>;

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

/** One process's line to the supervisor. Its token stops working when the process is gone. */
export interface Session {
  readonly token: string;
  readonly outbox: Outbox;
  readonly ended: AbortController;
  wantsThermal: boolean;
  welcome: Welcome | undefined;
}

export function withTransition(
  timeline: readonly RunTransition[],
  transition: RunTransition,
): RunTransition[] {
  return [...timeline, transition].filter(
    (_, index, all) => index === 0 || index > all.length - MAX_TIMELINE,
  );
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
  readonly #logger: Logger;
  readonly #intake: Intake;
  readonly #printed: TextLog;
  readonly #claim: Claim;
  readonly #facts: Pick<Run, 'seed' | 'config_digest' | 'outcome' | 'reason' | 'gpu_slots' | 'timeline'>;
  readonly #groupsGone = new Set<Promise<void>>();
  #process: WorkerProcess | undefined;
  #onTerminated: () => void = () => undefined;

  constructor(
    config: WorkerConfig,
    askedSeed: number | undefined,
    workerSink: RecordSink | undefined,
    services: RunServices,
  ) {
    const seed = askedSeed ?? config.seed ?? randomInt(2 ** 32);
    const config_digest = createHash('sha256')
      .update(canonical({ ...config, seed }))
      .digest('hex');
    this.#config = config;
    this.#services = services;
    this.#logger = services.logger.child(config.name);
    this.#printed = new TextLog(this.#logger, 'worker.output');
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
      logger: this.#logger,
    });
    this.machine = new RunMachine(config, services.clock, {
      spawn: () => this.#spawn(),
      kill: () => this.#process?.kill(),
      welcome: () => this.#welcome(),
      order: (type, correlation_id) =>
        config.handshake ? this.#send({ type, correlation_id }) : this.#process?.setStopped(type === 'pause'),
      transition: (step) => this.#onTransition(step),
      resetFailed: (reason) =>
        this.#logger.warn(
          'worker.reset_failed',
          `The reset of ${config.name} failed: ${(this.#facts.reason = reason)}`,
          { run_id: this.id },
        ),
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
    const pid = this.#process?.child.pid ?? null;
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

  /** The handshake. Over standard output, commands then go to standard input; over gRPC, they wait for the control stream. */
  greet(hello: WorkerHello, via: 'stdio' | 'grpc'): Welcome | undefined {
    const { session } = this;
    const stdin = this.#process?.child.stdin;
    this.machine.onHello(hello);
    if (!session) return undefined;
    session.wantsThermal = hello.capabilities?.thermal ?? false;
    if (via === 'stdio' && stdin) {
      stdin.on('drain', () => session.outbox.flush());
      session.outbox.connect({ send: (command) => stdin.write(`${JSON.stringify(command)}\n`) });
    }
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
    this.#process?.kill(stopTimeoutMs);
  }

  #send(command: WorkerCommand): void {
    if (this.session?.welcome) this.session.outbox.send(command);
  }

  #grantCredit(): void {
    const credit_limit = this.credits.takeGrant();
    if (credit_limit !== undefined) this.#send({ type: 'credit', credit_limit });
  }

  #welcome(): void {
    const { session } = this;
    if (!session || !this.#config.handshake) return;
    const { run_id, seed, checkpoint } = this.snapshot();
    const terms = {
      heartbeat_timeout_s: this.#config.heartbeat_timeout_s,
      credit_limit: this.credits.beginProcess(),
    };
    this.#send(
      (session.welcome = {
        type: 'welcome',
        protocol_version: WORKER_PROTOCOL_VERSION,
        token: session.token,
        run_id,
        seed,
        checkpoint,
        ...terms,
      }),
    );
    this.#process?.setReading(!this.credits.isStarved);
  }

  #spawn(): void {
    const { command, cwd, stop_timeout_s } = this.#config;
    const { guardian, runtimeDir } = this.#services;
    let process: WorkerProcess;
    try {
      const env = environmentFor(this.#config, this.snapshot(), runtimeDir);
      process = this.#process = new WorkerProcess({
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
    const session = (this.session = {
      token: randomBytes(24).toString('hex'),
      outbox: new Outbox(),
      ended: new AbortController(),
      wantsThermal: false,
      welcome: undefined,
    });
    const lines = new LineSplitter(MAX_LINE_BYTES, {
      onLine: (line) => this.#onLine(line),
      onTooLong: (bytes) => this.#intake.reject(`a line of ${bytes} bytes, over the limit of 1 MiB`),
    });
    process.stdout.on('data', (chunk: Buffer) => {
      lines.push(chunk);
      process.setReading(!this.credits.isStarved || !this.machine.hasGreeted);
    });
    this.#printed.follow(process.stderr, 'stderr');
    this.#groupsGone.add(process.gone);
    void process.gone.then(() => this.#groupsGone.delete(process.gone));
    void process.finished.then((failure) => {
      lines.end();
      session.ended.abort();
      this.session = this.#process = undefined;
      this.machine.onGone(failure);
    });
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
    const flow = {
      worker: this.#config.name,
      run_id: this.id,
      signal: isStarved ? 'STARVED' : 'RESUMED',
    } as const;
    this.#services.sink?.publish(builtinKinds.WorkerFlow, flow);
    this.#logger.info(
      isStarved ? 'worker.starved' : 'worker.resumed',
      `${flow.worker} ${isStarved ? 'is out of credit' : 'has credit again'}.`,
      flow,
    );
    this.#send({ type: 'flow', signal: flow.signal });
    this.#process?.setReading(!isStarved);
    this.machine.onStarved(isStarved);
    for (const listener of this.flowListeners) listener();
    this.#services.onChange(this.snapshot());
  }

  #onTransition(step: Omit<RunTransition, 'at'>): void {
    const { clock, sink, store, onChange } = this.#services;
    const transition = { at: new Date(clock.wallMs()).toISOString(), ...step };
    const record = { worker: this.#config.name, run_id: this.id, ...transition };
    Object.assign(this.#facts, {
      outcome: step.outcome,
      reason: step.reason,
      timeline: withTransition(this.#facts.timeline, transition),
    });
    sink?.publish(builtinKinds.WorkerTransition, record);
    const log =
      step.outcome === 'failed'
        ? this.#logger.error
        : step.to === 'FAULT'
          ? this.#logger.warn
          : this.#logger.info;
    log(LOG_KINDS[step.to], `${record.worker} is in ${step.to}: ${step.reason}.`, {
      run_id: this.id,
      from: step.from,
      outcome: step.outcome,
      correlation_id: step.correlation_id,
    });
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

/** JSON with its keys in order, so that equal settings have equal digests. */
const canonical = (value: unknown): string =>
  JSON.stringify(value, (_, each: unknown) =>
    typeof each === 'object' && each !== null && !Array.isArray(each)
      ? Object.fromEntries(Object.entries(each).sort(([a], [b]) => (a < b ? -1 : 1)))
      : each,
  );
