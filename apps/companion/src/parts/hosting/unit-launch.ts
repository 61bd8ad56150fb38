import type { Launch } from '@flight-companion/runtime';
import type { UnitEvent } from '../../hosting/protocol.js';

/** For its `stop` after a fault, as at a shutdown. */
const STOP_MS = 5000;

/** How the hosting process ended, for one unit that it was running. */
export interface HostLoss {
  readonly message: string;
  /** `none`: it is known to be another's doing, or ours. */
  readonly blame: 'certain' | 'possible' | 'none';
}

export interface UnitHooks {
  readonly onEvent: (event: UnitEvent) => void;
  readonly onHostLoss: (loss: HostLoss) => void;
}

/** One launch of a module or processor, as the companion sees it. It waits for the hosting process while that is down. */
export class UnitLaunch implements Launch {
  readonly index: number;
  readonly gone: Promise<void>;
  /** The hosting process has been told to run it. */
  isSent = false;
  readonly #hooks: UnitHooks;
  readonly #sendStop: (graceMs: number) => void;
  #onGone: () => void = () => undefined;
  #onOverdue: () => void = () => undefined;

  constructor(index: number, hooks: UnitHooks, sendStop: (graceMs: number) => void) {
    this.index = index;
    this.#hooks = hooks;
    this.#sendStop = sendStop;
    this.gone = new Promise((done) => {
      this.#onGone = done;
    });
  }

  /** Resolves to false if it outlasts `graceMs`, and is cut short. */
  stop(graceMs: number): Promise<boolean> {
    const overdue = new Promise<boolean>((done) => {
      this.#onOverdue = () => done(false);
    });
    if (this.isSent) this.#sendStop(graceMs);
    else this.#onGone();
    return Promise.race([overdue, this.gone.then(() => true)]);
  }

  kill(): Promise<boolean> {
    return this.stop(STOP_MS);
  }

  onEvent(event: UnitEvent): void {
    if (event.type === 'gone') this.#onGone();
    else if (event.type === 'overdue') this.#onOverdue();
    else this.#hooks.onEvent(event);
  }

  onHostLoss(loss: HostLoss): void {
    this.isSent = false;
    this.#onGone();
    this.#hooks.onHostLoss(loss);
  }
}
