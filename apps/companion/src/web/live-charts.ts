import type { CompanionStatus } from '@flight-companion/contracts';
import { Chart, type Line, type TimeAxis } from './chart.js';
import { flightSecondsOf, type Charted, type Point } from './history.js';
import type { Span } from './report-data.js';
import { clockWord } from './words.js';

const MIN_WINDOW_S = 30;
const GAP_S = 3;
const SHADES = { throttled: 'bad', clear: 'ok', unknown: 'unknown' } as const;
const CHARTS: readonly (readonly [title: string, lines: Partial<Record<Charted, string>>])[] = [
  ['Temperature, °C', { cpuC: 'CPU', gpuC: 'GPU' }],
  ['', { mhz: 'Clock' }],
  ['Load, %', { cpuPct: 'CPU', gpuPct: 'GPU' }],
  ['Supply, V', { volts: 'Input' }],
  ['Memory, GB', { availableGb: 'Available' }],
];
const THERMAL: readonly Charted[] = ['cpuC', 'gpuC', 'mhz'];

/** The charts of the live page. One for which the board has no value is hidden. */
export class LiveCharts {
  readonly #axis: TimeAxis = { range: [0, MIN_WINDOW_S], shading: [] };
  readonly #charts: { chart: Chart; fields: Charted[] }[];

  constructor(parent: HTMLElement) {
    this.#charts = CHARTS.map(([title, lines]) => ({
      chart: new Chart(parent, this.#axis, title, Object.values(lines), 130),
      fields: Object.keys(lines) as Charted[],
    }));
  }

  show(history: readonly Point[], status: CompanionStatus): void {
    const originS = status.at_mono_ns / 1e9 - flightSecondsOf(status);
    // Where the companion itself was held up, nothing is known.
    const points = history.flatMap((point, index): Point[] => {
      const beforeS = history[index - 1]?.monoS ?? point.monoS;
      const gap = { monoS: beforeS + 0.5, throttle: 'unknown', measuredAtNs: 0, values: {} } as const;
      return point.monoS - beforeS > GAP_S ? [gap, point] : [point];
    });
    const seconds = points.map(({ monoS }) => monoS - originS);
    const shading: Span[] = [];
    points.forEach(({ throttle }, index) => {
      const atS = seconds[index] ?? 0;
      const fromS = points[index - 1]?.throttle === throttle ? (shading.pop()?.[0] ?? atS) : atS;
      shading.push([fromS, seconds[index + 1] ?? atS, SHADES[throttle], throttle]);
    });
    const firstS = (seconds[0] ?? 0) < MIN_WINDOW_S ? 0 : (seconds[0] ?? 0);
    Object.assign(this.#axis, {
      shading,
      range: [firstS, Math.max(firstS + MIN_WINDOW_S, seconds.at(-1) ?? 0)],
    });
    // A thermal reading is sent again until there is a new one, and is drawn once.
    const readings = points.filter(
      (point, index) =>
        point.measuredAtNs !== points[index - 1]?.measuredAtNs ||
        point.throttle !== points[index - 1]?.throttle,
    );
    const lineOf = (field: Charted): Line => {
      const drawn = THERMAL.includes(field) ? readings : points;
      return [drawn.map(({ monoS }) => monoS - originS), drawn.map(({ values }) => values[field] ?? null)];
    };
    for (const { chart, fields } of this.#charts) {
      const lines = fields.map(lineOf);
      chart.figure.hidden = lines.every(([, values]) => values.every((value) => value === null));
      if (fields.includes('mhz')) chart.caption.textContent = `${clockWord(status.thermal.clock_owner)}, MHz`;
      chart.setLines(lines);
    }
  }
}
