import type { Run, WorkerConfig } from '@flight-companion/contracts';
import { LastingWait } from '@flight-companion/runtime';
import { isWorkerCapability } from './run-machine.js';
import type { Claim, Needs, Readiness, Scheduler } from './scheduler.js';

export interface AdmissionHooks {
  /** What it waits for has changed. */
  readonly onWaiting: (what: string, canNeverStart: boolean) => void;
  readonly onLastingWait: (what: string) => void;
  /** Brings the host's capabilities up to date. It never rejects. */
  readonly refresh: (capabilities: readonly string[]) => Promise<unknown>;
}

export function readinessOf({ state, outcome }: Pick<Run, 'state' | 'outcome'>): Readiness {
  if (outcome === 'failed') return 'given_up';
  return state === 'EXEC' || state === 'PAUSE' || outcome === 'completed' ? 'ready' : 'not_ready';
}

/** One run's requests to the scheduler: what it needs before each of its processes, and the slots that it holds. */
export class Admission {
  slots: string[] = [];
  readonly #scheduler: Scheduler;
  readonly #hooks: AdmissionHooks;
  readonly #needs: Needs;
  readonly #gpus: number;
  readonly #wait: LastingWait;
  #claim: Claim | undefined;

  constructor({ gpus, requires, after }: WorkerConfig, scheduler: Scheduler, hooks: AdmissionHooks) {
    this.#scheduler = scheduler;
    this.#hooks = hooks;
    this.#needs = { requires: requires.filter((name) => !isWorkerCapability(name)), after };
    this.#gpus = gpus;
    this.#wait = new LastingWait(hooks.onLastingWait);
  }

  get waitsFor(): string | undefined {
    return this.#wait.what;
  }

  /** Calls back once the needs are met, which may be at once. It replaces an earlier request. */
  request(onAdmitted: () => void): void {
    this.withdraw();
    this.#claim = {
      ...this.#needs,
      gpus: this.#gpus - this.slots.length,
      onWaiting: (what, canNeverStart) => {
        if (what === this.#wait.what) return;
        this.#wait.what = what;
        this.#hooks.onWaiting(what, canNeverStart);
      },
      onGranted: (slots) => {
        this.#wait.what = undefined;
        this.slots = [...this.slots, ...slots];
        onAdmitted();
      },
    };
    this.#scheduler.ask(this.#claim);
  }

  withdraw(): void {
    this.#wait.what = undefined;
    if (this.#claim) this.#scheduler.withdraw(this.#claim);
  }

  /** After a fault. A worker notices that the link is gone before the host does, so the host is asked to look. */
  checkNeeds(onChecked: (areMet: boolean) => void): void {
    const areMet = () => this.#scheduler.lackOf(this.#needs) === undefined;
    const { requires } = this.#needs;
    if (requires.length === 0 || !areMet()) onChecked(areMet());
    else void this.#hooks.refresh(requires).then(() => onChecked(areMet()));
  }
}
