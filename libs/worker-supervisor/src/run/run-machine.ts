import { randomUUID } from 'node:crypto';
import {
  WORKER_PROTOCOL_VERSION,
  type RunState,
  type RunTransition,
  type WorkerConfig,
  type WorkerHello,
} from '@flight-companion/contracts';
import { RestartPolicy, type Timers } from '@flight-companion/runtime';
import { refusal, requireEdge } from './lifecycle.js';

const LONGEST_BACKOFF_MS = 30_000;
const WORKER_CAPABILITIES = ['pause', 'checkpoint'] as const;

export const isWorkerCapability = (name: string): name is (typeof WORKER_CAPABILITIES)[number] =>
  WORKER_CAPABILITIES.some((each) => each === name);

type Outcome = NonNullable<RunTransition['outcome']>;
type Step = Omit<RunTransition, 'at'>;
type Next = { end: Step } | { resetAfterS: number };

/** What the machine does to the world. Each `spawn` is followed, some time later, by exactly one `onGone`. */
export interface RunEffects {
  spawn(): void;
  /** Ends the process, and all that it has started. */
  kill(): void;
  /** Tells, now or later, whether the capabilities and workers that it needs are there. */
  checkNeeds(onChecked: (areMet: boolean) => void): void;
  /** Calls back, now or later, once they are. */
  awaitNeeds(onMet: () => void): void;
  welcome(): void;
  order(type: 'start' | 'pause' | 'resume' | 'stop', correlationId: string): void;
  transition(step: Step): void;
  /** A restarted process failed before its handshake, so the run is still in FAULT. */
  resetFailed(reason: string): void;
}

/** One run's lifecycle. It does no I/O, and takes time from the clock. */
export class RunMachine {
  state: RunState = 'INIT';
  resets = 0;
  readonly #config: WorkerConfig;
  readonly #clock: Timers;
  readonly #effects: RunEffects;
  readonly #restartPolicy: RestartPolicy;
  #process: 'none' | 'greeting' | 'up' | 'dying' = 'none';
  #canPause = false;
  #upSinceNs = 0;
  #heardAtNs = 0;
  /** Why the present process is being killed, if that is its fault. */
  #killedFor: string | undefined;
  /** Rises whenever what comes next changes, so that a late answer about its needs is ignored. */
  #plan = 0;
  #isStarved = false;
  #isPausedByStarvation = false;
  /** What follows once the process is gone. */
  #next: Next | undefined;
  #cancelTimer: (() => void) | undefined;
  #cancelStarvation: (() => void) | undefined;

  constructor(config: WorkerConfig, clock: Timers, effects: RunEffects) {
    this.#config = config;
    this.#clock = clock;
    this.#effects = effects;
    this.#restartPolicy = new RestartPolicy({
      firstMs: config.reset_backoff_s * 1000,
      maxMs: LONGEST_BACKOFF_MS,
      maxRestarts: config.max_resets,
      stableAfterMs: config.stable_after_s * 1000,
    });
  }

  /** The present process has been through its handshake. What it printed before it died still counts. */
  hasGreeted = false;

  /** Its slots and capabilities are there. */
  launch(): void {
    this.#go('HSHK', 'its process is starting');
    this.#spawn();
  }

  /** A plain program needs no handshake. */
  onSpawned(): void {
    if (!this.#config.handshake && this.#process === 'greeting') this.#ready('it needs no handshake', true);
  }

  /** Throws when the hello is out of turn, or not acceptable; the latter also ends the run. */
  onHello({ protocol_version, capabilities = {} }: WorkerHello): void {
    if (this.#process !== 'greeting' || !this.#config.handshake)
      throw refusal(`The run is in ${this.state}, and expects no handshake.`);
    const missing = this.#config.requires.filter(isWorkerCapability).filter((name) => !capabilities[name]);
    const problem = [
      protocol_version !== WORKER_PROTOCOL_VERSION &&
        `it speaks protocol ${protocol_version}, and this release speaks ${WORKER_PROTOCOL_VERSION}`,
      (capabilities.telemetry_schema ?? 1) !== 1 &&
        `its telemetry schema is ${capabilities.telemetry_schema ?? 1}, and this release reads 1`,
      missing.length > 0 && `it lacks the required capability ${missing.join(' and ')}`,
    ].find((each) => each !== false);
    if (problem === undefined) return this.#ready('its handshake is accepted', capabilities.pause ?? false);
    // Trying again would give the same answer.
    this.giveUp(`the handshake is refused: ${problem}`);
    throw refusal(`The handshake is refused: ${problem}.`);
  }

  onHeard(): void {
    this.#heardAtNs = this.#clock.monotonicNs();
  }

  /** Its own process has ended, and its children are slow to. The run does not pass for healthy meanwhile. */
  onExited(failure: string | undefined): void {
    if (this.#process !== 'up' && this.#process !== 'greeting') return;
    this.#noteRun(this.#clock.monotonicNs());
    this.#conclude(this.faultOfExit(failure));
  }

  /** All its processes are gone, and their output has been read. `failure` is undefined after exit code 0. */
  onGone(failure: string | undefined): void {
    const was = this.#process;
    const fault = this.faultOfExit(failure);
    this.#noteRun(this.#clock.monotonicNs());
    this.#process = 'none';
    this.hasGreeted = false;
    if (was === 'dying') this.#proceed();
    else this.#conclude(fault);
  }

  onStarved(isStarved: boolean): void {
    if (isStarved === this.#isStarved) return;
    this.#isStarved = isStarved;
    // Its heartbeats were queued behind its steps, so their absence was no fault.
    this.onHeard();
    this.#watchStarvation();
    if (!isStarved && this.#isPausedByStarvation && this.#process === 'up')
      this.#execute('resume', 'it has credit again');
  }

  pause(correlationId: string): void {
    this.#requireLive();
    if (this.state !== 'PAUSE') requireEdge(this.state, 'PAUSE');
    if (!this.#canPause) throw refusal('This worker did not offer the capability pause in its handshake.');
    // A pause that was asked for is not lifted when credit returns.
    this.#isPausedByStarvation = false;
    if (this.state === 'PAUSE') return;
    this.#go('PAUSE', 'it was asked to', correlationId);
    this.#effects.order('pause', correlationId);
  }

  resume(correlationId: string): void {
    this.#requireLive();
    if (this.state === 'EXEC') return;
    if (this.state !== 'PAUSE') throw refusal(`A run in ${this.state} is not paused.`);
    this.#execute('resume', 'it was asked to', correlationId);
  }

  /** While a reset is under way, another changes nothing but its wait. */
  reset(correlationId: string): void {
    this.#requireLive();
    if (this.state === 'FAULT' && this.#process === 'greeting') return;
    if (this.state !== 'FAULT') this.#go('FAULT', 'a reset was asked for', correlationId);
    this.#noteRun(this.#clock.monotonicNs());
    this.#then({ resetAfterS: 0 });
  }

  cancel(reason: string, correlationId: string): void {
    if (this.state === 'TERM' || this.#isEnding()) return;
    if (this.#process === 'up') this.#effects.order('stop', correlationId);
    this.#end('cancelled', reason, correlationId);
  }

  giveUp(reason: string): void {
    this.#killedFor = reason;
    this.#end('failed', reason);
  }

  /** The fault that the present process's end counts as. Undefined if it completed, or was asked to stop. */
  faultOfExit(failure: string | undefined): string | undefined {
    if (this.#process === 'dying') return this.#killedFor;
    if (failure !== undefined) return failure;
    if (this.#process !== 'up')
      return 'it exited before its handshake; for a plain program, set handshake = false';
    return this.#config.restart === 'always' ? 'it exited with code 0' : undefined;
  }

  #conclude(fault: string | undefined): void {
    if (fault === undefined) this.#end('completed', 'it exited with code 0');
    else this.#fault(fault);
  }

  /** A process that ran well for long enough clears the count of resets. */
  #noteRun(untilNs: number): void {
    if (this.#process === 'up') this.#restartPolicy.noteRun((untilNs - this.#upSinceNs) / 1e6);
  }

  #isEnding(): boolean {
    return this.#next !== undefined && 'end' in this.#next;
  }

  #requireLive(): void {
    if (this.state === 'TERM' || this.#isEnding())
      throw refusal('The run has ended, or is ending. Start a new one.');
  }

  #spawn(): void {
    const { handshake_timeout_s } = this.#config;
    this.#process = 'greeting';
    this.#killedFor = undefined;
    this.#after(handshake_timeout_s, () =>
      this.#fault(
        `no handshake within ${handshake_timeout_s} s; if it needs longer to load, raise handshake_timeout_s`,
      ),
    );
    this.#effects.spawn();
  }

  #ready(reason: string, canPause: boolean): void {
    this.#process = 'up';
    this.#upSinceNs = this.#clock.monotonicNs();
    this.hasGreeted = true;
    this.#canPause = canPause;
    this.#cancelTimer?.();
    this.#go('RDY', reason);
    this.#effects.welcome();
    this.#execute('start', 'it has started');
    this.onHeard();
    if (this.#config.handshake) this.#watchHeartbeat();
  }

  #execute(order: 'start' | 'resume', reason: string, correlationId: string = randomUUID()): void {
    this.#isPausedByStarvation = false;
    this.#go('EXEC', reason, correlationId);
    this.#effects.order(order, correlationId);
    this.#watchStarvation();
  }

  #watchHeartbeat(): void {
    const timeoutS = this.#config.heartbeat_timeout_s;
    const silentS = this.#isStarved ? 0 : (this.#clock.monotonicNs() - this.#heardAtNs) / 1e9;
    if (silentS < timeoutS) return this.#after(timeoutS - silentS, () => this.#watchHeartbeat());
    this.#noteRun(this.#heardAtNs);
    this.#fault(
      `no heartbeat for ${timeoutS} s; if it loads or computes for that long, raise heartbeat_timeout_s`,
    );
  }

  #watchStarvation(): void {
    const afterS = this.#config.starvation_pause_s;
    this.#cancelStarvation?.();
    if (!this.#isStarved || this.state !== 'EXEC') return;
    this.#cancelStarvation = this.#clock.at(this.#clock.monotonicNs() + afterS * 1e9, () => {
      if (this.state !== 'EXEC' || this.#process !== 'up') return;
      const correlationId = randomUUID();
      this.#isPausedByStarvation = true;
      this.#go('PAUSE', `it has been out of credit for ${afterS} s`, correlationId);
      if (this.#canPause) this.#effects.order('pause', correlationId);
    });
  }

  #fault(reason: string): void {
    const { restart, max_resets, reset_backoff_s } = this.#config;
    this.#killedFor = reason;
    if (this.state === 'FAULT') this.#effects.resetFailed(reason);
    else this.#go('FAULT', reason);
    if (restart === 'never') return this.#end('failed', reason);
    this.#then(undefined);
    const plan = this.#plan;
    this.#effects.checkNeeds((areMet) => {
      if (plan !== this.#plan) return;
      // Without what it needs it could only fail, so that fault does not count towards `max_resets`.
      const delayMs = areMet ? this.#restartPolicy.onFault() : reset_backoff_s * 1000;
      if (delayMs === undefined) this.#end('failed', `${reason}, and its ${max_resets} resets are used up`);
      else this.#then({ resetAfterS: delayMs / 1000 });
    });
  }

  #end(outcome: Outcome, reason: string, correlation_id: string | null = null): void {
    this.#then({ end: { from: this.state, to: 'TERM', reason, outcome, correlation_id } });
  }

  /** The old processes are always gone before a new one starts, and before the run ends. */
  #then(next: Next | undefined): void {
    this.#plan++;
    this.#next = next;
    this.#cancelTimer?.();
    this.#cancelStarvation?.();
    this.#isPausedByStarvation = false;
    if (this.#process === 'none') return this.#proceed();
    if (this.#process === 'dying') return;
    this.#process = 'dying';
    this.#effects.kill();
  }

  #proceed(): void {
    const next = this.#next;
    this.#next = undefined;
    if (!next) return;
    if ('end' in next) return this.#go('TERM', next.end.reason, next.end.correlation_id, next.end.outcome);
    const plan = this.#plan;
    this.#after(next.resetAfterS, () =>
      this.#effects.awaitNeeds(() => {
        if (plan !== this.#plan) return;
        this.resets++;
        this.#spawn();
      }),
    );
  }

  #after(seconds: number, action: () => void): void {
    this.#cancelTimer?.();
    this.#cancelTimer = this.#clock.at(this.#clock.monotonicNs() + Math.ceil(seconds * 1e9), action);
  }

  #go(
    to: RunState,
    reason: string,
    correlation_id: string | null = null,
    outcome: Outcome | null = null,
  ): void {
    const from = this.state;
    requireEdge(from, to);
    this.state = to;
    this.#effects.transition({ from, to, reason, outcome, correlation_id });
  }
}
