import type { Tone } from '../web/health.js';
import type { Throttle } from '../web/history.js';
import type { Span } from '../web/report-data.js';

export type Change = readonly [seconds: number, tone: Tone, label: string];

const SEVERITY: Record<Tone, number> = { ok: 0, unknown: 1, warn: 2, bad: 3 };
const THROTTLE_TONES = { throttled: 'bad', clear: 'ok', unknown: 'unknown' } as const;

/** Each state lasts until the next change. */
export function spansOf(changes: readonly Change[], endS: number): Span[] {
  const sorted = changes
    .toSorted((a, b) => a[0] - b[0])
    .filter((change, index, all) => change[2] !== all[index - 1]?.[2]);
  return sorted.map(([fromS, tone, label], index) => [fromS, sorted[index + 1]?.[0] ?? endS, tone, label]);
}

/** Without what lies before `startS`. */
export const spansFrom = (spans: readonly Span[], startS: number): Span[] =>
  spans
    .filter(([fromS, toS]) => toS > startS || fromS >= startS)
    .map(([fromS, ...rest]) => [Math.max(fromS, startS), ...rest]);

/** At most `limit` spans. Where there are more, each stretch of time shows the worst that happened in it. */
export function coarsen(
  spans: readonly Span[],
  [startS, endS]: readonly [number, number],
  limit: number,
): readonly Span[] {
  if (spans.length <= limit) return spans;
  const cellS = (endS - startS) / limit;
  const cellOf = (seconds: number) =>
    Math.max(0, Math.min(limit - 1, Math.floor((seconds - startS) / cellS)));
  const worst = new Array<Span | undefined>(limit).fill(undefined);
  for (const span of spans) {
    for (let cell = cellOf(span[0]); cell <= cellOf(span[1]); cell++) {
      const held = worst[cell];
      if (!held || SEVERITY[span[2]] > SEVERITY[held[2]]) worst[cell] = span;
    }
  }
  const merged: Span[] = [];
  worst.forEach((span, cell) => {
    if (!span) return;
    const fromS = worst[cell - 1]?.[3] === span[3] ? merged.pop()?.[0] : undefined;
    merged.push([fromS ?? startS + cell * cellS, startS + (cell + 1) * cellS, span[2], span[3]]);
  });
  return merged;
}

/** Whether the board was throttled, at every moment. It claims nothing where the flight has no samples. */
export class ThrottleTimeline {
  readonly spans: readonly Span[];

  /** `heard` is what each thermal record said, and `periodS` the usual time between samples. */
  constructor(
    heard: readonly (readonly [seconds: number, state: Throttle])[],
    periodS: number,
    [startS, endS]: readonly [number, number],
  ) {
    // A reader believes a sample for this long, with the default settings.
    const trustS = periodS + Math.max(1.5, periodS / 2);
    const change = (seconds: number, state: Throttle): Change => [
      seconds,
      THROTTLE_TONES[state],
      state === 'clear' ? 'not throttled' : state,
    ];
    const changes = [change(-Infinity, 'unknown')];
    heard
      .toSorted((a, b) => a[0] - b[0])
      .forEach(([seconds, state], index, all) => {
        if (changes.at(-1)?.[1] !== THROTTLE_TONES[state]) changes.push(change(seconds, state));
        if ((all[index + 1]?.[0] ?? endS) > seconds + trustS)
          changes.push(change(seconds + trustS, 'unknown'));
      });
    this.spans = spansFrom(spansOf(changes, endS), startS);
  }

  toneAt(seconds: number): Tone {
    return this.spans[this.#indexAt(seconds)]?.[2] ?? 'unknown';
  }

  #indexAt(seconds: number): number {
    let low = 0;
    let high = this.spans.length - 1;
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if ((this.spans[middle]?.[0] ?? 0) <= seconds) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  /** By default from the flight's start, and not from records that were waiting for it. */
  secondsOf(tone: Tone, [fromS, toS]: readonly [number, number] = [0, Infinity]): number {
    let seconds = 0;
    for (let index = this.#indexAt(fromS); ; index++) {
      const span = this.spans[index];
      if (!span || span[0] >= toS) break;
      if (span[2] === tone) seconds += Math.max(0, Math.min(toS, span[1]) - Math.max(fromS, span[0]));
    }
    return seconds;
  }
}
