const steps = new Set<() => unknown>();

/** Has `step` run if the bench is interrupted. Returns the function that takes it back. */
export function onInterrupt(step: () => unknown): () => void {
  steps.add(step);
  return () => void steps.delete(step);
}

/** So that an interrupted bench leaves no process running, and no rings in memory. */
export function tidyOnSignals(): void {
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.once(signal, () => {
      for (const step of [...steps].reverse()) step();
      process.kill(process.pid, signal);
    });
  }
}
