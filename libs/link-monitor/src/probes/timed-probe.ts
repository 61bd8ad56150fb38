import { errorMessage, type Clock, type LinkConfig } from '@flight-companion/contracts';
import { AwakeClock } from '@flight-companion/runtime';
import type { Probe } from './probe.js';

const SLOW_FACTOR = 2;
const TOTAL_FACTOR = 4;

/** Returns the longest that a round of probes can take, in seconds. Use it to set a watchdog's timeout. */
export function longestRoundS({ probe_timeout_s }: Pick<LinkConfig, 'probe_timeout_s'>): number {
  return probe_timeout_s * TOTAL_FACTOR;
}

export interface ProbeResult {
  readonly name: string;
  readonly failure: string | undefined;
  readonly value?: unknown;
}

/**
 * A probe with its time limits. The timeout is for each answer, since HTTPS needs four round trips or more.
 * It is doubled after a run that used over half of it. So a slow link passes, and a fast one that falls
 * silent is noticed after one timeout.
 */
export class TimedProbe {
  readonly probe: Probe;
  readonly #timeoutS: number;
  readonly #clock: Clock;
  #wasSlow = false;

  constructor(probe: Probe, timeoutS: number, clock: Clock) {
    this.probe = probe;
    this.#timeoutS = timeoutS;
    this.#clock = clock;
  }

  /** Never rejects, and settles by its limits or the stop even if the probe ignores its signal. */
  run(stop: AbortSignal): Promise<ProbeResult> {
    const abort = new AbortController();
    const awake = new AwakeClock(this.#clock);
    const answerS = this.#timeoutS * (this.#wasSlow ? SLOW_FACTOR : 1);
    const totalS = longestRoundS({ probe_timeout_s: this.#timeoutS });
    let askedNs = awake.monotonicNs();
    const endNs = askedNs + totalS * 1e9;
    let cancelTimer: (() => void) | undefined;
    this.#wasSlow = false;
    return new Promise((done) => {
      const endWait = () => {
        cancelTimer?.();
        this.#wasSlow ||= awake.monotonicNs() - askedNs > (this.#timeoutS * 1e9) / 2;
      };
      const settle = (failure: string | undefined, value?: unknown) => {
        if (abort.signal.aborted) return;
        endWait();
        stop.removeEventListener('abort', onStop);
        done({ name: this.probe.name, failure, value });
        abort.abort();
      };
      const awaitAnswer = () => {
        if (abort.signal.aborted) return;
        endWait();
        askedNs = awake.monotonicNs();
        const dueNs = askedNs + answerS * 1e9;
        cancelTimer = awake.at(Math.min(dueNs, endNs), () =>
          settle(`no answer within ${dueNs < endNs ? answerS : totalS} s`),
        );
      };
      const onStop = () => settle('the monitor has stopped');
      stop.addEventListener('abort', onStop);
      awaitAnswer();
      new Promise((answer) => answer(this.probe.run({ signal: abort.signal, onAnswer: awaitAnswer }))).then(
        (value) => settle(value === false ? 'it returned false' : undefined, value),
        (error: unknown) => settle(errorMessage(error) || 'it cannot be reached'),
      );
    });
  }
}
