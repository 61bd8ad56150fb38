import { errorMessage } from '@flight-companion/contracts';
import { ThreadHost } from '@flight-companion/runtime';
import type { LatchedRecord } from '../flight/latched.js';
import type { Recovery } from '../recovery/recover.js';
import type { RepairedSegment } from '../recovery/repair-segment.js';

export type Job =
  | { readonly type: 'recover'; readonly dir: string; readonly runtimeDir: string }
  | { readonly type: 'repair'; readonly dir: string; readonly index: number }
  /** The latest latched records with these keys, from that flight or else the older ones. */
  | { readonly type: 'latched'; readonly dir: string; readonly olderDirs: string[]; readonly keys: string[] };

export type JobResult =
  { recovery: Recovery } | { segment: RepairedSegment } | { latched: LatchedRecord[] } | { error: string };

/** Runs recovery on a thread of its own, one job at a time, so that it never delays recording. */
export class RecoveryQueue {
  readonly #onResult: (job: Job, result: JobResult) => void;
  readonly #runtimeDir: string;
  readonly #recovered = new Set<string>();
  #queue: Job[] = [];
  #running: Job | undefined;
  #thread: ThreadHost<Job, JobResult> | undefined;

  constructor(runtimeDir: string, onResult: (job: Job, result: JobResult) => void) {
    this.#runtimeDir = runtimeDir;
    this.#onResult = onResult;
  }

  get running(): Job | undefined {
    return this.#running;
  }

  has(matches: (job: Job) => boolean): boolean {
    return this.#queue.some(matches) || (this.#running !== undefined && matches(this.#running));
  }

  add(job: Job): void {
    this.#queue.push(job);
    if (!this.#running) this.#next();
  }

  /** Queues an interrupted flight, unless it has had its turn. */
  recover(dir: string): void {
    if (!this.#recovered.has(dir)) this.add({ type: 'recover', dir, runtimeDir: this.#runtimeDir });
    this.#recovered.add(dir);
  }

  /** Removes the matching jobs that have not started. */
  cancel(matches: (job: Job) => boolean): void {
    this.#queue = this.#queue.filter((job) => !matches(job));
  }

  #next(): void {
    this.#running = this.#queue.shift();
    if (this.#running) {
      this.#thread ??= this.#startThread();
      this.#thread.send(this.#running);
      return;
    }
    // Its memory goes back until there is another job.
    void this.#thread?.abandon();
    this.#thread = undefined;
  }

  #startThread(): ThreadHost<Job, JobResult> {
    const finish = (result: JobResult) => {
      if (this.#running) this.#onResult(this.#running, result);
      this.#next();
    };
    return new ThreadHost({
      name: 'recovery',
      entry: new URL(import.meta.resolve('#package/dist/recorder/recovery-thread.js')),
      onMessage: finish,
      onError: (error) => {
        this.#thread = undefined;
        finish({ error: errorMessage(error) });
      },
    });
  }
}
