export interface Claim {
  readonly gpus: number;
  readonly requires: readonly string[];
  readonly onGranted: (slots: string[]) => void;
  readonly onWaiting: (reason: string) => void;
}

/** Hands out GPU slots in the order of asking. A claim that waits for slots is not overtaken by smaller ones. */
export class Scheduler {
  readonly #free: string[];
  #capabilities: readonly string[];
  #waiting: Claim[] = [];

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

  #grant(): void {
    const granted: [Claim, string[]][] = [];
    let isQueueBlocked = false;
    this.#waiting = this.#waiting.filter((claim) => {
      const missing = claim.requires.filter((name) => !this.#capabilities.includes(name));
      const lacksSlots =
        missing.length === 0 && claim.gpus > 0 && (isQueueBlocked || claim.gpus > this.#free.length);
      isQueueBlocked ||= lacksSlots;
      if (missing.length > 0 || lacksSlots)
        claim.onWaiting(
          lacksSlots
            ? `it waits for ${claim.gpus} GPU slots`
            : `it waits for the capability ${missing.join(' and ')}`,
        );
      else granted.push([claim, this.#free.splice(0, claim.gpus)]);
      return missing.length > 0 || lacksSlots;
    });
    for (const [claim, slots] of granted) claim.onGranted(slots);
  }
}
