// Invariants:
// 1. At most one launch is current. Whatever an earlier one reports is ignored.
// 2. One timer is set at a time: the current launch's deadline, the back-off, or the limit on waiting.
// 3. Nothing is launched while `maxStuck` earlier launches are still there, or after `close` or `given_up`.
import { awakeClock, type Timers } from './awake-clock.js';
import type { BackoffRules } from './backoff.js';
import { RestartPolicy } from './restart-policy.js';
import { withTimeout } from './with-timeout.js';

/** The back-off is between a fault and the next launch. */
export interface SupervisionRules extends BackoffRules {
  /** From a launch to its first sign of life. */
  readonly startMs: number;
  /** From one sign of life to the next. */
  readonly silenceMs: number;
  /** Its silence is excused while it waits in the kernel, where a kill would not help it. */
  readonly waitsOnDisk?: boolean;
  /** In a row. Default: it is never given up. */
  readonly maxRestarts?: number;
  /** A process in a driver, or a thread in a native call, outlives its kill. With this many, the restart waits. */
  readonly maxStuck: number;
  /** It is given up after waiting for that long. Default: never. */
  readonly maxWaitMs?: number;
}

/** One process or thread. */
export interface Launch {
  readonly pid?: number | undefined;
  readonly stderrTail?: string;
  /** Resolves once nothing is left of it, which may be never. */
  readonly gone: Promise<unknown>;
  /** Does what can be done to end it, within a limit of its own. */
  kill(): Promise<unknown>;
  isWaitingInKernel?(): boolean;
}

export interface Failure {
  /** Such as "it exited with code 1". */
  readonly how: string;
  /** `none`: it is given up. `free`: the cause lies elsewhere, so this counts against no limit. Default: `counted`. */
  readonly restart?: 'counted' | 'free' | 'none';
  /** It has been stuck since its last sign of life. */
  readonly isHang?: boolean;
  readonly error?: unknown;
}

export interface Fault extends Failure {
  /** The limit that it has missed, if that is the fault. */
  readonly missed: 'start' | 'silence' | undefined;
  readonly stderrTail: string;
  /** `how`, and the end of its standard error. */
  readonly message: string;
  /** Undefined when it is given up. */
  readonly restartInMs: number | undefined;
}

/** How one launch reports to its supervisor. */
export interface Watch {
  readonly silenceMs: number;
  readonly isCurrent: () => boolean;
  /** A sign of life. The next is due within `nextMs`, by default `silenceMs`. */
  readonly heard: (nextMs?: number) => void;
  /** It is killed and reported, as if it had died. */
  readonly fail: (failure: Failure) => void;
}

export interface SupervisedStatus {
  /** `starting` and `restarting` last until a launch's first sign of life. */
  readonly state: 'starting' | 'running' | 'restarting' | 'waiting' | 'given_up' | 'stopped';
  /** The fault that brought it down, or what it waits for. */
  readonly reason: string | null;
  readonly restarts: number;
  readonly pid: number | null;
}

export interface SupervisorHooks<L> {
  /** It must not report to `watch` before it has returned. If it throws, that is a fault. */
  readonly launch: (watch: Watch, isRestart: boolean) => L;
  /** Called before the state changes. Never from the constructor, or after `close`. */
  readonly onFault?: (fault: Fault) => void;
  readonly onChange?: (status: SupervisedStatus) => void;
  /** Replaces the usual words, and the usual restart, for a missed limit. */
  readonly describeMiss?: ((missed: 'start' | 'silence', limitMs: number) => Failure) | undefined;
  /** Default: the awake clock, so that a pause of this process is not held against the launch. */
  readonly timers?: Timers;
}

const STUCK = 'its predecessor to return from a native call';

const usualMiss = (missed: 'start' | 'silence', limitMs: number): Failure => ({
  how: `it did not ${missed === 'start' ? 'start within' : 'answer for'} ${limitMs / 1000} s`,
});

/** Keeps one process or thread running: launches it at once, and replaces it when it dies or falls silent. */
export class Supervisor<L extends Launch> {
  status: SupervisedStatus = { state: 'starting', reason: null, restarts: 0, pid: null };
  readonly #rules: SupervisionRules;
  readonly #hooks: SupervisorHooks<L>;
  readonly #timers: Timers;
  readonly #policy: RestartPolicy;
  /** Launches that have been killed, and are not gone yet. */
  readonly #earlier = new Set<L>();
  #current: { launch: L | undefined; firstHeardNs?: number; lastHeardNs?: number } | undefined;
  #cancelTimer: (() => void) | undefined;
  #lastMessage = '';

  constructor(rules: SupervisionRules, hooks: SupervisorHooks<L>) {
    this.#rules = rules;
    this.#hooks = hooks;
    this.#timers = hooks.timers ?? awakeClock;
    this.#policy = new RestartPolicy({ ...rules, maxRestarts: rules.maxRestarts ?? Infinity });
    this.#launch(false);
  }

  /** Undefined while it is down, and after `close`. */
  get current(): L | undefined {
    return this.#current?.launch;
  }

  /** Resolves to whether all the launches that it has killed are gone within `waitMs`. */
  leftoversEnd(waitMs: number): Promise<boolean> {
    const areGone = Promise.all([...this.#earlier].map(({ gone }) => gone)).then(() => true);
    return withTimeout(waitMs, areGone, () => false);
  }

  /** Sets when the current launch's next sign of life is due, as when it is asked a question. Not before its first. */
  expect(withinMs = this.#rules.silenceMs): void {
    if (this.#current && this.status.state === 'running') this.#setDeadline('silence', withinMs);
  }

  /** As `Watch.fail`, for the current launch. */
  fail(failure: Failure): void {
    this.#fail(failure, undefined);
  }

  /** Ends the supervision, and returns the current launch, which is the caller's to stop. */
  close(): L | undefined {
    const { current } = this;
    this.#current = undefined;
    this.#cancelTimer?.();
    if (!this.#isOver()) this.#setState('stopped', this.status.reason);
    return current;
  }

  #isOver(): boolean {
    return this.status.state === 'stopped' || this.status.state === 'given_up';
  }

  #launch(isRestart: boolean): void {
    const current: { launch: L | undefined } = { launch: undefined };
    const isCurrent = () => this.#current === current;
    const watch: Watch = {
      silenceMs: this.#rules.silenceMs,
      isCurrent,
      heard: (nextMs) => isCurrent() && this.#heard(nextMs),
      fail: (failure) => isCurrent() && this.fail(failure),
    };
    this.#current = current;
    this.#setDeadline('start', this.#rules.startMs);
    try {
      current.launch = this.#hooks.launch(watch, isRestart);
    } catch (error) {
      const how = `it could not be started: ${error instanceof Error ? error.message : String(error)}`;
      this.#setTimer(0, () => watch.fail({ how, error }));
    }
    if (isRestart) this.#setState('restarting', this.#lastMessage);
    else this.#setState('starting', null);
  }

  #heard(nextMs = this.#rules.silenceMs): void {
    const current = this.#current;
    if (!current) return;
    current.lastHeardNs = this.#timers.monotonicNs();
    current.firstHeardNs ??= current.lastHeardNs;
    this.#setDeadline('silence', nextMs);
    if (this.status.state !== 'running') this.#setState('running', null);
  }

  #setDeadline(missed: 'start' | 'silence', limitMs: number): void {
    this.#setTimer(limitMs, () => {
      if (this.#rules.waitsOnDisk && this.current?.isWaitingInKernel?.()) this.#setDeadline(missed, limitMs);
      else this.#fail((this.#hooks.describeMiss ?? usualMiss)(missed, limitMs), missed);
    });
  }

  #setTimer(delayMs: number, callback: () => void): void {
    this.#cancelTimer?.();
    this.#cancelTimer =
      delayMs === Infinity
        ? undefined
        : this.#timers.at(this.#timers.monotonicNs() + delayMs * 1e6, callback);
  }

  #fail(failure: Failure, missed: Fault['missed']): void {
    const current = this.#current;
    if (!current) return;
    this.#current = undefined;
    this.#cancelTimer?.();
    const nowNs = this.#timers.monotonicNs();
    const { launch, firstHeardNs = nowNs, lastHeardNs = nowNs } = current;
    // The time for which it hung is no stable run.
    const ranForMs = ((missed || failure.isHang ? lastHeardNs : nowNs) - firstHeardNs) / 1e6;
    const restartInMs = this.#restartDelayMs(failure, ranForMs);
    const stderrTail = launch?.stderrTail ?? '';
    const message = stderrTail ? `${failure.how}: ${stderrTail}` : failure.how;
    const killed = launch ? this.#kill(launch) : Promise.resolve();
    this.#lastMessage = message;
    if (restartInMs !== undefined) {
      this.status = { ...this.status, restarts: this.status.restarts + 1 };
      void killed.then(() => this.#isOver() || this.#setTimer(restartInMs, () => this.#restart()));
    }
    this.#hooks.onFault?.({ ...failure, missed, stderrTail, message, restartInMs });
    if (this.#isOver()) return;
    if (restartInMs !== undefined) this.#setState('restarting', message);
    else if (failure.restart === 'none') this.#setState('given_up', message);
    else this.#giveUp(`its ${this.#rules.maxRestarts ?? 0} restarts are used up`);
  }

  #restartDelayMs({ restart = 'counted' }: Failure, ranForMs: number): number | undefined {
    if (restart === 'counted') return this.#policy.onFault(ranForMs);
    this.#policy.noteRun(ranForMs);
    return restart === 'free' ? 0 : undefined;
  }

  #kill(launch: L): Promise<unknown> {
    this.#earlier.add(launch);
    void launch.gone.then(() => {
      this.#earlier.delete(launch);
      if (this.status.state === 'waiting') this.#restart();
    });
    return launch.kill();
  }

  #restart(): void {
    const { maxStuck, maxWaitMs = Infinity } = this.#rules;
    if (this.#earlier.size < maxStuck) return this.#launch(true);
    this.#setTimer(maxWaitMs, () => this.#giveUp('it is stuck in a native call'));
    this.#setState('waiting', STUCK);
  }

  #giveUp(why: string): void {
    this.#setState('given_up', `${this.#lastMessage.replace(/\.$/, '')}, and ${why}`);
  }

  #setState(state: SupervisedStatus['state'], reason: string | null): void {
    this.status = { ...this.status, state, reason, pid: this.current?.pid ?? null };
    this.#hooks.onChange?.(this.status);
  }
}
