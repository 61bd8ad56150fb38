import { Chart, clockText, hatching, traceSpan, type Line, type Span, type TimeAxis } from './chart.js';
import { byId, cssColour, element } from './dom.js';
import type { Swimlane, PackedSeries, ReportData } from './report-data.js';

const MIN_VIEW_S = 0.01;
/** A pause this many times the usual one breaks the line. */
const GAP_FACTOR = 3;

const report = JSON.parse(byId('data').textContent) as ReportData;
const [startS, endS] = report.range;
const timeAxis: TimeAxis = {
  range: [startS, endS],
  shading: report.lanes[0]?.spans ?? [],
  marks: report.marks,
  onZoom: view,
};
const redraws = new Set<() => void>();

function view(fromS: number, toS: number): void {
  const widthS = Math.min(endS - startS, Math.max(MIN_VIEW_S, toS - fromS));
  const leftS = Math.max(startS, Math.min(fromS, endS - widthS));
  timeAxis.range = [leftS, leftS + widthS];
  byId('view').textContent = `${clockText(leftS)} to ${clockText(leftS + widthS)}`;
  for (const redraw of redraws) redraw();
}

const bytesOf = (base64: string) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0)).buffer;

/** The line runs through both extremes of each bucket, so no spike is lost. */
function unpack(series: PackedSeries): Line {
  const buckets = [...new Uint16Array(bytesOf(series.buckets))];
  const extremes = new Float32Array(bytesOf(series.values));
  const steps = buckets.slice(1).map((bucket, index) => bucket - (buckets[index] ?? 0));
  const gap = Math.max(
    GAP_FACTOR * ([...steps].sort((a, b) => a - b)[steps.length >> 1] ?? 1),
    1 / series.bucketS,
  );
  const line: Line = [[], []];
  const add = (bucket: number, value: number | null) => (
    line[0].push(series.startS + bucket * series.bucketS),
    line[1].push(value === null ? null : value + series.base)
  );
  buckets.forEach((bucket, index) => {
    const [least = 0, greatest = 0] = extremes.subarray(2 * index);
    add(bucket + 0.25, least);
    if (greatest !== least) add(bucket + 0.75, greatest);
    if ((steps[index] ?? 0) > gap) add(bucket + 1, null);
  });
  return line;
}

function addChart(parent: string, title: string, series: Record<string, PackedSeries>, height: number) {
  const chart = new Chart(byId(parent), timeAxis, title, Object.keys(series), height);
  const redraw = () => chart.refresh();
  chart.setLines(Object.values(series).map(unpack));
  redraws.add(redraw);
  return { figure: chart.figure, remove: () => (redraws.delete(redraw), chart.figure.remove()) };
}

function addField(series: PackedSeries | undefined): void {
  if (!series) return;
  const { figure: added, remove } = addChart(
    'fields',
    `${series.kind}: ${series.field}`,
    { value: series },
    130,
  );
  const hide = element('button', '', 'Hide');
  hide.addEventListener('click', remove);
  added.querySelector('figcaption')?.append(hide);
}

function paintSpans(ctx: CanvasRenderingContext2D, spans: readonly Span[]): void {
  const { width, height } = ctx.canvas;
  const styles = {
    ok: [cssColour('ok-fill'), cssColour('ok')],
    unknown: [hatching(ctx), cssColour('text')],
    warn: [cssColour('warn-fill'), '#241600'],
    bad: [cssColour('bad-fill'), '#fff'],
  } as const;
  // The worst goes on top, so that a short one is not painted over.
  for (const [tone, [fill, ink]] of Object.entries(styles)) {
    for (const span of spans.filter((each) => each[2] === tone)) {
      const drawn = traceSpan(ctx, span, timeAxis.range, { left: 0, top: 0, width, height });
      if (!drawn) continue;
      ctx.fillStyle = fill;
      ctx.fill();
      ctx.fillStyle = ink;
      if (ctx.measureText(span[3]).width + 8 < drawn.width) ctx.fillText(span[3], drawn.x + 4, height * 0.72);
    }
  }
}

/** Each mark is a tick, with as much of its text as fits before the next. */
function paintMarks(ctx: CanvasRenderingContext2D, spans: readonly Span[]): void {
  const { width, height } = ctx.canvas;
  const gap = 5 * devicePixelRatio;
  const ticks = spans.flatMap((span) => {
    const drawn = traceSpan(ctx, span, timeAxis.range, { left: 0, top: 0, width, height });
    return drawn ? [{ ...drawn, text: span[3] }] : [];
  });
  ctx.fillStyle = cssColour('text');
  ticks.forEach((tick, index) => {
    ctx.fillRect(tick.x, 0, tick.width, height);
    ctx.save();
    ctx.beginPath();
    ctx.rect(tick.x, 0, Math.max(0, (ticks[index + 1]?.x ?? width) - tick.x - gap), height);
    ctx.clip();
    ctx.fillText(tick.text, tick.x + gap, height * 0.72);
    ctx.restore();
  });
}

function addSwimlane({ name, spans }: Swimlane, paint = paintSpans): void {
  const canvas = element('canvas', '');
  byId('lanes').append(element('figure', 'lane', element('figcaption', '', name), canvas));
  const redraw = () => {
    const [width, height] = [canvas.clientWidth * devicePixelRatio, canvas.clientHeight * devicePixelRatio];
    const ctx = Object.assign(canvas, { width, height }).getContext('2d');
    if (!ctx) return;
    ctx.font = `600 ${12 * devicePixelRatio}px system-ui, sans-serif`;
    paint(ctx, spans);
  };
  canvas.addEventListener('pointermove', ({ offsetX }) => {
    const [fromS, toS] = timeAxis.range;
    const secondsAt = (x: number) => fromS + (x / canvas.clientWidth) * (toS - fromS);
    const near = spans.filter(
      (span) => span[1] >= secondsAt(offsetX - 3) && span[0] <= secondsAt(offsetX + 3),
    );
    canvas.title = near
      .slice(0, 5)
      .map((span) => `${clockText(span[0])} ${span[3]}`)
      .join('\n');
  });
  redraws.add(redraw);
  new ResizeObserver(redraw).observe(canvas);
  matchMedia('(prefers-color-scheme: dark)').addEventListener('change', redraw);
}

const [cpu, gpu, clock] = report.thermal;
addChart('charts', 'Temperature, °C', { CPU: cpu, GPU: gpu }, 190);
addChart('charts', 'Clock, MHz', { Clock: clock }, 120);
if (report.marks.length > 0) addSwimlane({ name: 'Marks', spans: report.marks }, paintMarks);
for (const lane of report.lanes) addSwimlane(lane);
for (const index of report.shown) addField(report.fields[index]);

const picker = element(
  'select',
  '',
  new Option('Chart a field…'),
  ...report.fields.map(({ kind, field }) => new Option(`${kind}: ${field}`)),
);
picker.ariaLabel = 'Chart a field';
picker.addEventListener('change', () => {
  addField(report.fields[picker.selectedIndex - 1]);
  picker.selectedIndex = 0;
});
if (report.fields.length > 0) byId('picker').append(picker);

/** How far each button moves the view's two ends, in widths of the view. */
const MOVES = {
  'Zoom in': [0.25, -0.25],
  'Zoom out': [-0.5, 0.5],
  Earlier: [-0.5, -0.5],
  Later: [0.5, 0.5],
  'Whole flight': [-Infinity, Infinity],
} as const;
for (const [label, [left, right]] of Object.entries(MOVES)) {
  const button = element('button', '', label);
  button.addEventListener('click', () => {
    const [fromS, toS] = timeAxis.range;
    view(fromS + left * (toS - fromS), toS + right * (toS - fromS));
  });
  byId('view').before(button);
}
view(startS, endS);
