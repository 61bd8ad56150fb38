import type UPlot from 'uplot';
import { cssColour, element } from './dom.js';
import type { Tone } from './health.js';
import { figure } from './units.js';

/** The page's script begins with uPlot. */
declare const uPlot: typeof UPlot;

export type Span = readonly [fromS: number, toS: number, tone: Tone, label: string];
export type Line = [seconds: number[], values: (number | null)[]];

/** What the charts of one page share. */
export interface TimeAxis {
  range: [number, number];
  /** Drawn behind every chart: `bad` is shaded, and `unknown` is hatched. */
  shading: readonly Span[];
  /** Each is a dashed line across every chart. */
  readonly marks?: readonly Span[];
  readonly onZoom?: (fromS: number, toS: number) => void;
}

/** The same as `--axis` and `--edge` in the style sheet, which line the lanes up with the charts. */
const AXIS_PX = 76;
const EDGE_PX = 24;
const TICK_STEPS_S = [
  0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800,
  3600, 7200, 21_600, 86_400,
];

export function clockText(seconds: number): string {
  const ms = Math.round(Math.abs(seconds) * 1000);
  const [hours, minutes] = [Math.floor(ms / 3_600_000), Math.floor(ms / 60_000) % 60];
  const rest = `${ms % 60_000 < 10_000 ? '0' : ''}${(ms % 60_000) / 1000}`;
  return `${seconds < 0 ? '-' : ''}${hours > 0 ? `${hours}:${String(minutes).padStart(2, '0')}` : minutes}:${rest}`;
}

/** Sets the canvas's path to the part of `span` that is in view. It is never thinner than two pixels. */
export function traceSpan(
  ctx: CanvasRenderingContext2D,
  [fromS, toS]: Span,
  [minS, maxS]: TimeAxis['range'],
  box: UPlot.BBox,
): { x: number; width: number } | undefined {
  if (toS < minS || fromS > maxS) return undefined;
  const place = (seconds: number) =>
    box.left + Math.min(1, Math.max(0, (seconds - minS) / (maxS - minS))) * box.width;
  const width = Math.max(2 * devicePixelRatio, place(toS) - place(fromS));
  const x = Math.min(place(fromS), box.left + box.width - width);
  ctx.beginPath();
  ctx.rect(x, box.top, width, box.height);
  return { x, width };
}

export function hatching(ctx: CanvasRenderingContext2D): CanvasPattern | string {
  const size = Math.round(8 * devicePixelRatio);
  const tile = Object.assign(element('canvas', ''), { width: size, height: size });
  const pen = tile.getContext('2d');
  if (pen) pen.strokeStyle = cssColour('hatch');
  pen?.moveTo(0, size);
  pen?.lineTo(size, 0);
  pen?.stroke();
  return ctx.createPattern(tile, 'repeat') ?? cssColour('hatch');
}

/** Lines against the page's time axis. It follows its parent's width, and the colour scheme. */
export class Chart {
  readonly figure: HTMLElement;
  readonly #plot: UPlot;
  readonly #axis: TimeAxis;

  constructor(parent: HTMLElement, axis: TimeAxis, title: string, labels: readonly string[], height: number) {
    this.#axis = axis;
    this.figure = parent.appendChild(element('figure', 'chart', element('figcaption', '', title)));
    const pen = {
      stroke: () => cssColour('soft'),
      grid: { stroke: () => cssColour('line'), width: 1 },
      ticks: { show: false },
    };
    const options: UPlot.Options = {
      width: parent.clientWidth,
      height,
      padding: [8, EDGE_PX, 0, 0],
      scales: { x: { time: false, range: () => axis.range } },
      axes: [
        {
          ...pen,
          size: 30,
          gap: 9,
          space: 70,
          incrs: TICK_STEPS_S,
          values: (_, ticks) => ticks.map(clockText),
        },
        {
          ...pen,
          size: AXIS_PX,
          space: 20,
          values: (_, ticks) =>
            ticks.map((tick) =>
              Math.abs(tick) >= 1e8 ? tick.toExponential(3) : String(Number(tick.toPrecision(8))),
            ),
        },
      ],
      series: [
        { label: 'at', value: (_, seconds: number | null) => (seconds === null ? '–' : clockText(seconds)) },
        ...labels.map((label, index): UPlot.Series => ({
          label,
          stroke: () => cssColour(`series-${index}`),
          dash: index > 0 ? [6, 3] : [],
          width: 1.5,
          points: { show: false, filter: isolatedPoints, size: 4 },
          value: (_, value) => figure(value),
        })),
      ],
      legend: {
        markers: {
          stroke: (_, index) => `var(--series-${index - 1})`,
          dash: (_, index) => (index > 1 ? 'dashed' : 'solid'),
        },
      },
      cursor: {
        y: false,
        sync: { key: 'time', setSeries: false },
        drag: { x: axis.onZoom !== undefined, setScale: false },
        bind: { dblclick: () => null },
      },
      hooks: { drawClear: [(plot) => this.#shade(plot)], setSelect: [(plot) => this.#zoom(plot)] },
    };
    this.#plot = new uPlot(options, [[], ...labels.map(() => [])], this.figure);
    new ResizeObserver(() => this.#plot.setSize({ width: parent.clientWidth, height })).observe(parent);
    matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () =>
      this.#plot.redraw(false, true),
    );
  }

  setLines(lines: readonly Line[]): void {
    this.#plot.setData(uPlot.join([...lines]));
  }

  /** After the axis has moved. */
  refresh(): void {
    this.#plot.setScale('x', { min: this.#axis.range[0], max: this.#axis.range[1] });
  }

  #shade({ ctx, bbox }: UPlot): void {
    const fills = { bad: cssColour('shade'), unknown: hatching(ctx) };
    ctx.save();
    for (const span of this.#axis.shading) {
      const tone = span[2];
      if ((tone !== 'bad' && tone !== 'unknown') || !traceSpan(ctx, span, this.#axis.range, bbox)) continue;
      ctx.fillStyle = fills[tone];
      ctx.fill();
    }
    ctx.fillStyle = cssColour('soft');
    for (const mark of this.#axis.marks ?? []) {
      const drawn = traceSpan(ctx, mark, this.#axis.range, bbox);
      for (let y = 0; drawn && y < bbox.height; y += 8 * devicePixelRatio)
        ctx.fillRect(drawn.x, bbox.top + y, devicePixelRatio, 4 * devicePixelRatio);
    }
    ctx.restore();
  }

  #zoom(plot: UPlot): void {
    const { left, width } = plot.select;
    plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
    // Every synced chart reports the same drag, and only the one under the pointer acts.
    if (width > 3 && plot.cursor.event)
      this.#axis.onZoom?.(plot.posToVal(left, 'x'), plot.posToVal(left + width, 'x'));
  }
}

/** A value with a gap on both sides has no line, so it gets a dot. */
function isolatedPoints({ data }: UPlot, series: number): number[] {
  const values = [...(data[series] ?? [])]
    .map((value, index) => ({ value, index }))
    .filter(({ value }) => value !== undefined);
  const isKnown = (at: number) => typeof values[at]?.value === 'number';
  return values
    .filter((_, at) => isKnown(at) && !isKnown(at - 1) && !isKnown(at + 1))
    .map(({ index }) => index);
}
