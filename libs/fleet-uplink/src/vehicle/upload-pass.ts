import { withTimeout } from '@flight-companion/runtime';
import type { Backlog } from './backlog.js';
import type { FileUpload } from './file-upload.js';
import type { FlightUpload } from './flight-upload.js';
import { HEAD_FILES } from './order.js';
import type { Transfer } from './run-writer.js';

const LOOK_AHEAD_FILES = 8;
const MAX_UNFINISHED_STEPS = 32;
/** On a long link the window's queue lasts this long, so the wait costs nothing. */
const HEAD_START_MS = 300;
const PREEMPT_CHECK_MS = 500;
const PLAN_FRESH_MS = 2000;

/** A file to send or, without one, a flight to mark. */
interface Step {
  readonly flight: FlightUpload;
  readonly file?: FileUpload;
  readonly urgency: number;
}

/**
 * One try at everything in the backlog. Files follow one another with no gap: while one's chunks go, the one before is
 * being confirmed and the next ones are being looked up.
 */
export class UploadPass {
  readonly #backlog: Backlog;
  readonly #transfer: Transfer;
  readonly #halt = new AbortController();
  readonly #unfinished = new Map<Promise<void>, Step>();
  readonly #failures: unknown[] = [];
  #plan: { from?: Backlog['flights']; atMs: number; steps: Step[] } = { atMs: -Infinity, steps: [] };
  #first: FlightUpload | undefined;
  #current: Step | undefined;

  constructor(backlog: Backlog, transfer: Omit<Transfer, 'halt' | 'begun'>) {
    this.#backlog = backlog;
    this.#transfer = { ...transfer, halt: this.#halt.signal, begun: { bytes: 0, messages: 0 } };
  }

  /** Resolves with false if it stopped early for something more urgent. */
  async run(stop: AbortSignal): Promise<boolean> {
    const halt = () => this.#halt.abort();
    const timer = setInterval(() => this.#isOvertaken() && halt(), PREEMPT_CHECK_MS).unref();
    stop.addEventListener('abort', halt);
    while (!stop.aborted && !this.#halt.signal.aborted) {
      const step = this.#next();
      if (!step) break;
      await this.#begin(step);
    }
    await Promise.all(this.#unfinished.keys());
    stop.removeEventListener('abort', halt);
    clearInterval(timer);
    for (const { files } of this.#backlog.flights) for (const file of files) file.forgetLook();
    if (this.#failures.length > 0) throw this.#failures[0];
    return !this.#halt.signal.aborted;
  }

  /** What is only as urgent waits its turn, or no segment of the live flight might ever finish. */
  #isOvertaken(): boolean {
    const next = this.#steps()[0];
    const current = this.#current;
    return !!next && !!current && next.urgency > current.urgency;
  }

  /** A step that left its work undone is back in its place in the next plan. */
  #steps(): Step[] {
    const { from, atMs, steps } = this.#plan;
    if (from === this.#backlog.flights && performance.now() - atMs < PLAN_FRESH_MS) return steps;
    const busy = new Set([...this.#unfinished.values()].map(({ flight, file }) => file ?? flight));
    const wanted = this.#backlog.pending.flatMap((flight): Step[] => [
      ...flight.files
        .filter((file) => flight.needs(file))
        .map((file) => ({ flight, file, urgency: file.urgency })),
      ...(flight.mayBeMarked ? [{ flight, urgency: flight.flight.urgency ?? 0 }] : []),
    ]);
    const free = wanted
      .filter(({ flight, file }) => !busy.has(file ?? flight))
      .sort((a, b) => b.urgency - a.urgency);
    this.#plan = { from: this.#backlog.flights, atMs: performance.now(), steps: free };
    return free;
  }

  #next(): Step | undefined {
    const steps = this.#steps();
    if (!this.#transfer.isBackingOff)
      for (const { file } of steps.slice(0, LOOK_AHEAD_FILES)) file?.lookAhead(this.#transfer);
    return steps.shift();
  }

  /** Resolves when the next step may begin. */
  async #begin(step: Step): Promise<void> {
    const { flight, file } = step;
    this.#first ??= flight;
    const isFirst = flight === this.#first;
    const others = Promise.all(
      [...this.#unfinished].flatMap(([done, other]) => (other.flight === flight ? done : [])),
    );
    this.#current = step;
    if (file) {
      await new Promise<void>(
        (onSent) => void this.#track(step, flight.send(file, this.#transfer, onSent, others)).then(onSent),
      );
      const isHeadSent = flight.files[HEAD_FILES - 1] === file && flight.files.length > HEAD_FILES + 1;
      if (isFirst && isHeadSent)
        await withTimeout(HEAD_START_MS, Promise.all(this.#unfinished.keys()), () => undefined);
    } else {
      void this.#track(
        step,
        others.then(() => flight.finish(this.#transfer.bucket)),
      );
      // The flight that matters most does not wait for its confirmation behind the next one's chunks.
      if (isFirst) await others;
    }
    while (this.#unfinished.size >= MAX_UNFINISHED_STEPS) await Promise.race(this.#unfinished.keys());
  }

  #track(step: Step, work: Promise<void>): Promise<void> {
    const done: Promise<void> = work
      .catch((error: unknown) => {
        this.#failures.push(error);
        this.#halt.abort();
      })
      .finally(() => this.#unfinished.delete(done));
    this.#unfinished.set(done, step);
    return done;
  }
}
