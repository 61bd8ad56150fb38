import type UPlot from 'uplot';
import { cssColour, element } from './dom.js';
import type { Span } from './report-data.js';
import { figure, moment } from './units.js';

/** The page's script begins with uPlot. */
declare const uPlot: typeof UPlot;

export type Line = [seconds: number[], values: (number | null)[]];

/** What the charts of one page share. */
export interface TimeAxis {
  range: [number, number];
  /** Drawn behind every chart: `bad` is shaded, and `unknown` is a hatched strip along its top. */
  shading: readonly Span[];
  /** Each is a dashed line across every chart. */
  readonly marks?: readonly Span[];
  readonly onZoom?: (fromS: number, toS: number) => void;
}

/** The same as `--axis` and `--edge` in the style sheet, which line the lanes up with the charts. */
const AXIS_PX = 76;
const EDGE_PX = 24;
/** Above the lines, for the hatching. */
const STRIP_PX = 7;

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

function hatching(ctx: CanvasRenderingContext2D): CanvasPattern | string {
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
  readonly caption: HTMLElement;
  readonly #plot: UPlot;
  readonly #axis: TimeAxis;

  constructor(parent: HTMLElement, axis: TimeAxis, title: string, labels: readonly string[], height: number) {
    this.#axis = axis;
    this.caption = element('figcaption', '', title);
    this.figure = parent.appendChild(element('figure', 'chart', this.caption));
    const pen = {
      stroke: () => cssColour('soft'),
      grid: { stroke: () => cssColour('line'), width: 1 },
      ticks: { show: false },
    };
    const options: UPlot.Options = {
      width: parent.clientWidth,
      height,
      padding: [STRIP_PX + 4, EDGE_PX, 0, 0],
      scales: { x: { time: false, range: () => axis.range } },
      axes: [
        {
          ...pen,
          size: 30,
          gap: 9,
          space: 70,
          incrs: [-3, -2, -1, 0, 1, 2, 3, 4, 5, 6].flatMap((power) =>
            [1, 2, 5].map((step) => step * 10 ** power),
          ),
          values: (_, ticks) => ticks.map((tick) => moment(tick, 3)),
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
        {
          label: 'at',
          value: (plot, _, __, hovered) => {
            const seconds = plot.data[0][hovered ?? lastInView(plot, axis)];
            return seconds === undefined ? '–' : moment(seconds, 2);
          },
        },
        ...labels.map((label, index): UPlot.Series => ({
          label,
          stroke: () => cssColour(`series-${index}`),
          dash: index % 2 === 1 ? [6, 3] : [],
          width: 1.5,
          points: { show: false, filter: isolatedPoints, size: 4 },
          value: (plot, _, series, hovered) =>
            figure(valueAt(plot, series, hovered ?? lastInView(plot, axis))),
        })),
      ],
      legend: {
        markers: {
          stroke: (_, index) => `var(--series-${index - 1})`,
          dash: (_, index) => (index % 2 === 0 ? 'dashed' : 'solid'),
        },
      },
      cursor: {
        y: false,
        sync: { key: 'time', setSeries: false },
        drag: { x: axis.onZoom !== undefined, setScale: false },
        bind: { dblclick: () => null },
      },
      hooks: {
        draw: [(plot) => plot.setLegend({})],
        drawClear: [(plot) => this.#shade(plot)],
        setSelect: [(plot) => this.#zoom(plot)],
      },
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
    const strip = { ...bbox, top: devicePixelRatio, height: STRIP_PX * devicePixelRatio };
    ctx.save();
    for (const span of this.#axis.shading) {
      const tone = span[2];
      if (tone !== 'bad' && tone !== 'unknown') continue;
      if (!traceSpan(ctx, span, this.#axis.range, tone === 'bad' ? bbox : strip)) continue;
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

/** Until a chart is hovered, its legend has the last values in view. */
const lastInView = ({ data }: UPlot, { range }: TimeAxis): number =>
  Array.from(data[0]).findLastIndex((seconds) => seconds <= range[1]);

/** Lines of one chart have their points at different times, and are undefined at the others'. */
function valueAt({ data }: UPlot, series: number, index: number): number | null | undefined {
  let at = index;
  while (at > 0 && data[series]?.[at] === undefined) at--;
  return data[series]?.[at];
}
