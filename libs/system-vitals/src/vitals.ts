import {
  builtinKinds,
  systemClock,
  type Logger,
  type PayloadOf,
  type RecordKind,
  type RecordSink,
  type SystemBoot,
  type SystemEvent,
  type VitalsStatus,
} from '@flight-companion/contracts';
import { createLogger, RateLimit } from '@flight-companion/logging';
import { withTimeout, type Fault } from '@flight-companion/runtime';
import { HelperHost } from './helper-host.js';
import type { HelperSettings, OomAnswer, Order, ProcessEnd, SentReport } from './helper/protocol.js';
import { EVENT_TYPES } from './kernel-log/event-types.js';
import { problemsOf, type Problem } from './problems.js';
import type { Watched } from './proc/groups.js';
import { settingsOf, type VitalsSources } from './settings.js';

const START_WAIT_MS = 2000;
const ANSWER_WAIT_MS = 800;
const STALE_NS = 3e9;
/** Of each type, so that a flood of one does not hide the others. */
const KEPT_EVENTS = 3;
const MAX_WATCHED = 256;

type SampleReport = SentReport & { type: 'sample' };
type Recorder = <K extends RecordKind>(kind: K, payload: PayloadOf<K>) => unknown;

/** Where {@link SystemVitals} reads the board, and where it sends what it finds. */
export interface SystemVitalsOptions extends VitalsSources {
  /** A client of the flight data recorder (FDR), such as an `FdrClient`. Without it, nothing is recorded. */
  fdr?: RecordSink | undefined;
  /** Default: JSON lines on standard output. */
  logger?: Logger | undefined;
  /** Called for each notable event, such as the kernel killing a process for lack of memory. */
  onEvent?: ((event: SystemEvent) => void) | undefined;
}

/** Samples the board once a second, and follows the kernel's log. A helper process does all the reading. */
export class SystemVitals {
  readonly #options: SystemVitalsOptions;
  readonly #logger: Logger;
  readonly #said = new Set<string>();
  readonly #asked = new Map<number, (answer: OomAnswer) => void>();
  readonly #counts = Object.fromEntries(EVENT_TYPES.map((type) => [type, 0]));
  readonly #overruns = new RateLimit(systemClock, 10);
  #settings: HelperSettings;
  #helper: HelperHost | undefined;
  #started: Promise<void> | undefined;
  #onStarted: () => void = () => undefined;
  #watched: readonly Watched[] = [];
  #latest: { report: SampleReport; atNs: number } | undefined;
  #events: { event: SystemEvent; atNs: number }[] = [];
  #problems: Problem[] = [];
  #boot: SystemBoot | undefined;
  #sequence: number | undefined;
  #alignment: Order | undefined;
  #questions = 0;

  /**
   * Checks the config. Nothing is read until {@link SystemVitals.start}.
   *
   * @throws `invalid_config` if a setting is not valid.
   */
  constructor(options: SystemVitalsOptions = {}) {
    this.#options = options;
    this.#settings = settingsOf(options);
    this.#logger = options.logger ?? createLogger({ component: 'system_vitals' });
  }

  /** Why the board last reset. It is undefined until that has been read, soon after `start`. */
  get boot(): SystemBoot | undefined {
    return this.#boot;
  }

  /**
   * Begins to sample, and resolves with the first sample, or after 2 s without one. It never rejects. It
   * keeps the process alive until {@link SystemVitals.stop}.
   */
  start(): Promise<void> {
    if (this.#started) return this.#started;
    this.#settings = settingsOf(this.#options);
    this.#sequence = undefined;
    this.#boot = undefined;
    this.#helper = new HelperHost(this.#options.kernelLogFd, {
      settings: () => ({ ...this.#settings, afterSequence: this.#sequence }),
      firstOrders: () => [
        { type: 'watch', processes: this.#watched },
        ...(this.#alignment ? [this.#alignment] : []),
      ],
      onReport: (report) => this.#onReport(report),
      onFault: (fault) => this.#onFault(fault),
    });
    const sampled = new Promise<void>((done) => {
      this.#onStarted = done;
    });
    this.#started = withTimeout(START_WAIT_MS, sampled, () => undefined);
    return this.#started;
  }

  /** Ends the helper process within 600 ms, even if a sensor hangs. */
  async stop(): Promise<void> {
    const helper = this.#helper;
    this.#started = undefined;
    this.#helper = undefined;
    this.#onStarted();
    await helper?.stop();
    this.#warnOfOverrun(this.#overruns.takeHeld());
    this.#latest = undefined;
  }

  /** Returns the latest sample, events and problems. It reads only memory, so it never waits. */
  status(): VitalsStatus {
    const nowNs = systemClock.monotonicNs();
    const latest = this.#latest && nowNs - this.#latest.atNs <= STALE_NS ? this.#latest.report : undefined;
    return {
      sample: latest?.sample ?? null,
      processes: latest?.processes ?? [],
      reset_reason: this.#boot?.reset_reason ?? null,
      power_mode: this.#boot?.power_mode ?? null,
      event_counts: { ...this.#counts },
      events: this.#events.map(({ event, atNs }) => ({ ...event, age_s: (nowNs - atNs) / 1e9 })),
      problems: this.#problems,
    };
  }

  /**
   * Sets the processes whose CPU and memory use is measured, each together with all that it has started. It
   * replaces the previous list. Only the first 256 are measured.
   */
  watch(processes: readonly { readonly name: string; readonly pid: number }[]): void {
    const watched = processes.slice(0, MAX_WATCHED).map(({ name, pid }) => ({ name, pid }));
    if (JSON.stringify(watched) === JSON.stringify(this.#watched)) return;
    this.#helper?.send({ type: 'watch', processes: watched });
    this.#watched = watched;
  }

  /**
   * Times the samples to fall whole seconds after this moment on the monotonic clock. Align them with your
   * other once-a-second records, so that one disk sync serves both.
   */
  alignTo(monotonicNs: number): void {
    this.#alignment = { type: 'align', atMs: monotonicNs / 1e6 };
    this.#helper?.send(this.#alignment);
  }

  /**
   * Finds out, within a second, whether the kernel killed a process that has just failed, or one of its
   * group, for lack of memory. Pass the process's `pid`, and the `exit_code` and `signal` that it ended with.
   *
   * @returns `certain` if it did, or `likely` if the process died of SIGKILL at the time of a kill whose
   * victim is not known. Otherwise it is undefined.
   */
  async wasOomKilled({ pid, exit_code, signal }: ProcessEnd): Promise<'certain' | 'likely' | undefined> {
    const id = this.#questions;
    this.#questions++;
    if (!this.#helper?.send({ type: 'ask_oom', id, end: { pid, exit_code, signal } })) return undefined;
    const answered = new Promise<OomAnswer>((done) => this.#asked.set(id, done));
    return withTimeout(ANSWER_WAIT_MS, answered, () => undefined).finally(() => this.#asked.delete(id));
  }

  #onFault({ message, restartInMs }: Fault): void {
    this.#logger.warn('vitals.helper_failed', `The process that reads the vitals is restarted: ${message}`, {
      restart_in_ms: restartInMs,
    });
    this.#onStarted();
  }

  #onReport(report: SentReport): void {
    const atNs = Math.round(report.atMs * 1e6);
    const record: Recorder = (kind, payload) =>
      this.#options.fdr?.publish(kind, payload, { capturedAtNs: atNs });
    this.#sequence = report.sequence ?? this.#sequence;
    if ('lost' in report) this.#warnOfOverrun(this.#overruns.hit(report.lost));
    if (report.type === 'sample') this.#onSample(report, atNs, record);
    else if (report.type === 'event') this.#onEvent(report.event, atNs, record);
    else if (report.type === 'earlier_event') record(builtinKinds.SystemEarlierEvent, report.event);
    else if (report.type === 'message') record(builtinKinds.SystemKernelMessage, report.message);
    else if (report.type === 'oom') this.#asked.get(report.id)?.(report.answer);
    else if (report.type === 'boot' && !this.#boot) {
      this.#boot = report.boot;
      record(builtinKinds.SystemBootRecord, this.#boot);
    }
    if (this.#boot && this.#latest) this.#onStarted();
  }

  #onSample(report: SampleReport, atNs: number, record: Recorder): void {
    this.#latest = { report, atNs };
    record(builtinKinds.SystemVitals, report.sample);
    for (const each of report.processes) record(builtinKinds.SystemProcess, each);
    this.#problems = problemsOf(report.obstacles, this.#settings);
    for (const { code, problem, fix } of this.#problems.filter(({ code }) => !this.#said.has(code))) {
      this.#said.add(code);
      // pstore is closed to every ordinary user, and is nearly always empty.
      this.#logger[code === 'pstore_denied' ? 'debug' : 'warn'](`vitals.${code}`, `${problem} ${fix}`);
    }
  }

  #onEvent(event: SystemEvent, atNs: number, record: Recorder): void {
    record(builtinKinds.SystemEventRecord, event);
    this.#counts[event.type] = (this.#counts[event.type] ?? 0) + event.count;
    const oldest = this.#events.filter((each) => each.event.type === event.type)[KEPT_EVENTS - 1];
    this.#events = [{ event, atNs }, ...this.#events.filter((each) => each !== oldest)];
    this.#options.onEvent?.(event);
  }

  #warnOfOverrun(count: number): void {
    const message = `The kernel overwrote ${count} of its messages before they were read, so events may be missing.`;
    if (count > 0) this.#logger.warn('vitals.kernel_log_overrun', message, { count });
  }
}
