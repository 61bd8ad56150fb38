import type { Outcome } from '@flight-companion/contracts';
import { Exit, type ExitCode } from '../exit-code.js';

export interface Ending {
  readonly outcome: Outcome;
  readonly reason: string;
  readonly exitCode: ExitCode;
}

export const completed = (reason: string): Ending => ({ outcome: 'completed', reason, exitCode: Exit.done });
export const aborted = (reason: string): Ending => ({ outcome: 'aborted', reason, exitCode: Exit.failed });
export const SATURATED: Ending = {
  outcome: 'crashed_but_sealed',
  reason: 'saturation_deadline',
  exitCode: Exit.dataLost,
};
export const INTERNAL_ERROR: Ending = { outcome: 'crashed', reason: 'internal_error', exitCode: Exit.failed };

/** Why the run ends. The first request stands, unless the flight has been marked. */
export class EndRequest {
  readonly requested: Promise<void>;
  /** On `performance.now()`. The shutdown budget runs from here. */
  requestedAtMs = 0;
  #first: Ending | undefined;
  #mark: Ending | undefined;
  #wake: () => void = () => undefined;

  constructor() {
    this.requested = new Promise((done) => {
      this.#wake = done;
    });
  }

  get isRequested(): boolean {
    return this.#first !== undefined;
  }

  get ending(): Ending {
    return this.#mark ?? this.#first ?? INTERNAL_ERROR;
  }

  request(ending: Ending): void {
    if (!this.#first) this.requestedAtMs = performance.now();
    this.#first ??= ending;
    this.#wake();
  }

  /** Sets how the flight will end, without ending it. */
  mark(ending: Ending): void {
    this.#mark = ending;
  }
}
