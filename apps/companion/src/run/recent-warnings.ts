import type { CompanionStatus, LogRecord } from '@flight-companion/contracts';

const KEPT = 20;
const MIN_STEP_MS = 250;

type Warning = CompanionStatus['warnings'][number];

const wallOffsetMs = () => Date.now() - performance.now();

export class RecentWarnings {
  #kept: { warning: Warning; offsetMs: number }[] = [];

  /** Newest first. One from before the clock was set gets its true time. */
  get list(): Warning[] {
    return this.#kept.map(({ warning, offsetMs }) => {
      const stepMs = wallOffsetMs() - offsetMs;
      const trueMs = Date.parse(warning.ts) + stepMs;
      return Math.abs(stepMs) >= MIN_STEP_MS && trueMs >= 0
        ? { ...warning, ts: new Date(trueMs).toISOString() }
        : warning;
    });
  }

  readonly add = ({ ts, level, component, frame_id, kind, msg }: LogRecord): void => {
    // Whole, since its advice is at its end. The logger has limited its length.
    const warning = { ts, level, component, frame_id, kind, msg };
    this.#kept = [{ warning, offsetMs: wallOffsetMs() }, ...this.#kept.slice(0, KEPT - 1)];
  };
}
