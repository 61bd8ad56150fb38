const PERIOD_MS = 200;

/** A percentage on standard error, only on a terminal and only once the work has taken a moment. */
export class Progress {
  readonly #label: string;
  #nextMs = performance.now() + PERIOD_MS;
  #isShown = false;

  constructor(label: string) {
    this.#label = label;
  }

  readonly update = (fraction: number): void => {
    if (!process.stderr.isTTY || performance.now() < this.#nextMs) return;
    this.#nextMs = performance.now() + PERIOD_MS;
    this.#isShown = true;
    process.stderr.write(`\r${this.#label} ${Math.floor(fraction * 100)}%\x1b[K`);
  };

  clear(): void {
    if (this.#isShown) process.stderr.write('\r\x1b[K');
  }
}

export function withProgress<T>(label: string, work: (onProgress: (fraction: number) => void) => T): T {
  const progress = new Progress(label);
  try {
    return work(progress.update);
  } finally {
    progress.clear();
  }
}
