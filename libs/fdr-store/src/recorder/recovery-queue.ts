import { superviseHelper, ThreadHost, type Supervisor } from '@flight-companion/runtime';
import type { LatchedRecord } from '../flight/latched.js';
import type { Recovery } from '../recovery/recover.js';
import type { RepairedSegment } from '../recovery/repair-segment.js';

export type Job =
  | {
      readonly type: 'recover';
      readonly dir: string;
      readonly runtimeDir: string;
      readonly sparedBytes: number;
    }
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
  /** Interrupted flights that wait for `startRecoveries`. */
  readonly #held: string[] = [];
  #queue: Job[] = [];
  #running: Job | undefined;
  #supervisor: Supervisor<ThreadHost<Job, JobResult>> | undefined;

  constructor(runtimeDir: string, onResult: (job: Job, result: JobResult) => void) {
    this.#runtimeDir = runtimeDir;
    this.#onResult = onResult;
  }

  get running(): Job | undefined {
    return this.#running;
  }

  get isHolding(): boolean {
    return this.#held.length > 0;
  }

  has(matches: (job: Job) => boolean): boolean {
    return this.#queue.some(matches) || (this.#running !== undefined && matches(this.#running));
  }

  /** Whether some job needs that flight, now or later. */
  needs(dir: string): boolean {
    return this.#held.includes(dir) || this.has((job) => job.dir === dir);
  }

  add(job: Job): void {
    this.#queue.push(job);
    if (!this.#running) this.#next();
  }

  /** Holds an interrupted flight for `startRecoveries`, unless it has had its turn. */
  recover(dir: string): void {
    if (!this.#recovered.has(dir)) this.#held.push(dir);
    this.#recovered.add(dir);
  }

  /** `sparedBytes` is what retention spares of flights with incidents. */
  startRecoveries(sparedBytes: number): void {
    for (const dir of this.#held.splice(0))
      this.add({ type: 'recover', dir, runtimeDir: this.#runtimeDir, sparedBytes });
  }

  /** Removes the matching jobs that have not started. */
  cancel(matches: (job: Job) => boolean): void {
    this.#queue = this.#queue.filter((job) => !matches(job));
  }

  #next(): void {
    this.#running = this.#queue.shift();
    if (!this.#running) {
      // Its memory goes back until there is another job.
      void this.#supervisor?.close()?.kill();
      this.#supervisor = undefined;
    } else if (this.#supervisor) this.#supervisor.current?.send(this.#running);
    else this.#supervisor = this.#supervise();
  }

  #finish(result: JobResult): void {
    if (this.#running) this.#onResult(this.#running, result);
    this.#next();
  }

  /** A fault costs the job that was running. The next thread is given the next. */
  #supervise(): Supervisor<ThreadHost<Job, JobResult>> {
    return superviseHelper('recovery', {
      launch: (watch) => {
        const thread = new ThreadHost<Job, JobResult>({
          name: 'recovery',
          entry: new URL(import.meta.resolve('#package/dist/recorder/recovery-thread.js')),
          watch,
          onMessage: (result) => this.#finish(result),
        });
        if (this.#running) thread.send(this.#running);
        return thread;
      },
      onFault: ({ message }) => this.#finish({ error: message }),
    });
  }
}
