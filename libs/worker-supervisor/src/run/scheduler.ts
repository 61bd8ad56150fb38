export interface Needs {
  readonly requires: readonly string[];
  readonly after: readonly string[];
}

export interface Claim extends Needs {
  readonly gpus: number;
  readonly onGranted: (slots: string[]) => void;
  /** `canNeverStart` when it waits for a worker that has been given up. */
  readonly onWaiting: (what: string, canNeverStart: boolean) => void;
}

/** What another worker's latest run means for those that come after it. */
export type Readiness = 'ready' | 'not_ready' | 'given_up';

/**
 * Decides when a run may start a process. It hands out GPU slots in the order of asking: a claim that waits for slots
 * is not overtaken by smaller ones.
 */
export class Scheduler {
  readonly #free: string[];
  readonly #workers = new Map<string, Readiness>();
  #capabilities: readonly string[];
  #waiting: Claim[] = [];
  #isClosed = false;

  constructor(slots: readonly string[], capabilities: readonly string[]) {
    this.#free = [...slots];
    this.#capabilities = capabilities;
  }

  ask(claim: Claim): void {
    this.#waiting.push(claim);
    this.#grant();
  }

  withdraw(claim: Claim): void {
    this.#waiting = this.#waiting.filter((each) => each !== claim);
    this.#grant();
  }

  release(slots: readonly string[]): void {
    this.#free.push(...slots);
    this.#grant();
  }

  setCapabilities(capabilities: readonly string[]): void {
    this.#capabilities = capabilities;
    this.#grant();
  }

  setReadiness(worker: string, readiness: Readiness): void {
    this.#workers.set(worker, readiness);
    this.#grant();
  }

  /** From now on nothing is granted. */
  close(): void {
    this.#isClosed = true;
  }

  /** What is missing, in words. GPU slots are not looked at. */
  lackOf({ requires, after }: Needs): string | undefined {
    const capabilities = requires.filter((name) => !this.#capabilities.includes(name));
    const workers = after.filter((name) => this.#workers.get(name) !== 'ready');
    const lacks = [
      ...(capabilities.length > 0 ? [`the capability ${capabilities.join(' and ')}`] : []),
      ...workers.map(
        (name) => `the worker ${name}${this.#isGivenUp(name) ? ', which has been given up' : ''}`,
      ),
    ];
    return lacks.length > 0 ? lacks.join(' and ') : undefined;
  }

  #isGivenUp(worker: string): boolean {
    return this.#workers.get(worker) === 'given_up';
  }

  /** A claim's callbacks may come back here, so each is looked at afresh. */
  #grant(): void {
    for (const claim of [...this.#waiting]) {
      if (this.#isClosed || !this.#waiting.includes(claim)) continue;
      const lack = this.lackOf(claim) ?? (this.#lacksSlots(claim) ? `${claim.gpus} GPU slots` : undefined);
      if (lack === undefined) {
        this.#waiting = this.#waiting.filter((each) => each !== claim);
        claim.onGranted(this.#free.splice(0, claim.gpus));
      } else {
        claim.onWaiting(
          lack,
          claim.after.some((name) => this.#isGivenUp(name)),
        );
      }
    }
  }

  #lacksSlots(claim: Claim): boolean {
    const first = this.#waiting.find((each) => each.gpus > 0 && this.lackOf(each) === undefined);
    return claim.gpus > 0 && (first !== claim || claim.gpus > this.#free.length);
  }
}
