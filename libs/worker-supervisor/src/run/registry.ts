import { CompanionError, type Run } from '@flight-companion/contracts';
import { LiveRun } from './live-run.js';
import { withTransition } from './timeline.js';

const MAX_RUNS = 1000;

const snapshotOf = (entry: LiveRun | Run): Run => (entry instanceof LiveRun ? entry.snapshot() : entry);

/** The runs of this flight and of earlier ones, oldest first, and who is watching them. */
export class RunRegistry {
  #entries = new Map<string, LiveRun | Run>();
  readonly #watchers = new Set<(run: Run) => void>();

  add(run: LiveRun): void {
    this.#entries.set(run.id, run);
    const oldest =
      this.#entries.size > MAX_RUNS ? this.all().find(({ state }) => state === 'TERM') : undefined;
    if (oldest) this.#entries.delete(oldest.run_id);
  }

  /** Returns the runs that a crash left in flight, now ended. */
  addHistory(history: readonly Run[], reason: string): Run[] {
    const earlier = history.filter(({ run_id }) => !this.#entries.has(run_id));
    const reconciled = new Map(
      earlier.filter(({ state }) => state !== 'TERM').map((run) => [run.run_id, interrupted(run, reason)]),
    );
    this.#entries = new Map([
      ...earlier.map((run) => [run.run_id, reconciled.get(run.run_id) ?? run] as const),
      ...this.#entries,
    ]);
    return [...reconciled.values()];
  }

  all(): Run[] {
    return [...this.#entries.values()].map(snapshotOf);
  }

  ofThisFlight(): LiveRun[] {
    return [...this.#entries.values()].filter((entry) => entry instanceof LiveRun);
  }

  live(): LiveRun[] {
    return this.ofThisFlight().filter(({ machine }) => machine.state !== 'TERM');
  }

  get(runId: string): LiveRun | Run | undefined {
    return this.#entries.get(runId);
  }

  /** By a run's id, or by a worker's name for its latest run. */
  find(run: string): LiveRun | Run {
    const found =
      this.#entries.get(run) ??
      [...this.#entries.values()].findLast((entry) => snapshotOf(entry).worker === run);
    if (found) return found;
    throw new CompanionError(
      'not_found',
      `There is no run of ${JSON.stringify(run.slice(0, 100))}. "companion workers list" shows the runs.`,
    );
  }

  notify(run: Run): void {
    for (const watcher of this.#watchers) watcher(run);
  }

  /** Each live run, then every change. While the reader is behind, only each run's newest state waits. */
  async *watch(signal: AbortSignal): AsyncGenerator<Run, void> {
    const waiting = new Map(this.live().map((run) => [run.id, run.snapshot()]));
    let wake: () => void = () => undefined;
    const watcher = (run: Run) => {
      if (waiting.size < MAX_RUNS || waiting.has(run.run_id)) waiting.set(run.run_id, run);
      wake();
    };
    this.#watchers.add(watcher);
    signal.addEventListener('abort', () => wake());
    try {
      while (!signal.aborted) {
        if (waiting.size === 0)
          await new Promise<void>((done) => {
            wake = done;
          });
        for (const [id, run] of waiting) {
          waiting.delete(id);
          yield run;
        }
      }
    } finally {
      this.#watchers.delete(watcher);
    }
  }
}

function interrupted(run: Run, reason: string): Run {
  const ending = { outcome: 'failed', reason } as const;
  const timeline = withTransition(run.timeline, {
    at: new Date().toISOString(),
    from: run.state,
    to: 'TERM',
    ...ending,
    correlation_id: null,
  });
  return { ...run, ...ending, state: 'TERM', pid: null, is_starved: false, waits_for: undefined, timeline };
}
