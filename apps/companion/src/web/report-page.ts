import { Chart, type Line, traceSpan, type TimeAxis } from './chart.js';
import { byId, cssColour, element } from './dom.js';
import type { Swimlane, PackedSeries, ReportData, Span } from './report-data.js';
import { moment } from './units.js';

const MIN_VIEW_S = 0.01;
/** A pause this many times the usual one breaks the line. */
const GAP_FACTOR = 3;

const report = JSON.parse(byId('data').textContent) as ReportData;
const [startS, endS] = report.range;
const timeAxis: TimeAxis = {
  range: [startS, endS],
  shading: report.throttle,
  marks: report.marks,
  onZoom: view,
};
const redraws = new Set<() => void>();

function view(fromS: number, toS: number): void {
  const widthS = Math.min(endS - startS, Math.max(MIN_VIEW_S, toS - fromS));
  const leftS = Math.max(startS, Math.min(fromS, endS - widthS));
  timeAxis.range = [leftS, leftS + widthS];
  byId('view').textContent = `${moment(leftS, 3)} to ${moment(leftS + widthS, 3)}`;
  for (const redraw of redraws) redraw();
}

const bytesOf = (base64: string) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0)).buffer;

/** A 32-bit offset has seven digits, and what remains of a sum below them is no value. */
const restored = (offset: number, base: number) =>
  Math.abs(offset + base) < Math.abs(offset) * 2e-7 ? 0 : offset + base;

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
  const add = (bucket: number, value: number | null) => {
    line[0].push(series.startS + bucket * series.bucketS);
    line[1].push(value === null ? null : restored(value, series.base));
  };
  buckets.forEach((bucket, index) => {
    const [least = 0, greatest = 0] = extremes.subarray(2 * index);
    add(bucket + 0.25, least);
    if (greatest !== least) add(bucket + 0.75, greatest);
    if ((steps[index] ?? 0) > gap) add(bucket + 1, null);
  });
  return line;
}

function addChart(parent: string, title: string, lines: readonly PackedSeries[]) {
  const labels = lines.map(({ field }) => field);
  const chart = new Chart(byId(parent), timeAxis, title, labels, 130);
  const redraw = () => chart.refresh();
  chart.setLines(lines.map(unpack));
  redraws.add(redraw);
  return {
    caption: chart.caption,
    remove: () => {
      redraws.delete(redraw);
      chart.figure.remove();
    },
  };
}

function addField(series: PackedSeries | undefined): void {
  if (!series) return;
  const { caption, remove } = addChart('fields', `${series.kind}: ${series.field}`, [
    { ...series, field: 'value' },
  ]);
  const hide = element('button', '', 'Hide');
  hide.addEventListener('click', remove);
  caption.append(hide);
}

function paintSpans(ctx: CanvasRenderingContext2D, spans: readonly Span[]): void {
  const { width, height } = ctx.canvas;
  const styles = {
    ok: [cssColour('ok-fill'), cssColour('ok')],
    unknown: [cssColour('line'), cssColour('soft')],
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

/** Each is a tick, with as much of its text as fits beside it: after it, or else before it. */
function paintTicks(ctx: CanvasRenderingContext2D, spans: readonly Span[]): void {
  const { width, height } = ctx.canvas;
  const gap = 5 * devicePixelRatio;
  const ticks = spans.flatMap((span) => {
    const drawn = traceSpan(ctx, span, timeAxis.range, { left: 0, top: 0, width, height });
    return drawn ? [{ ...drawn, tone: span[2], text: span[3] }] : [];
  });
  let usedUpTo = 0;
  ticks.forEach(({ x, tone, text, width: tickWidth }, index) => {
    ctx.fillStyle = cssColour(tone === 'ok' || tone === 'unknown' ? 'text' : tone);
    ctx.fillRect(x, 0, tickWidth, height);
    const before = x - usedUpTo - 2 * gap;
    const after = (ticks[index + 1]?.x ?? width) - x - 2 * gap;
    const isAfter = after >= Math.min(before, ctx.measureText(text).width);
    const fitted = fitText(ctx, text, isAfter ? after : before);
    const textWidth = ctx.measureText(fitted).width;
    ctx.fillText(fitted, isAfter ? x + gap : x - gap - textWidth, height * 0.72);
    usedUpTo = isAfter ? x + gap + textWidth : x;
  });
}

function fitText(ctx: CanvasRenderingContext2D, text: string, room: number): string {
  const share = room / ctx.measureText(text).width;
  const kept = Math.floor(text.length * share) - 2;
  return share >= 1 ? text : kept >= 4 ? `${text.slice(0, kept)}…` : '';
}

function addSwimlane({ name, spans, hasTicks }: Swimlane): void {
  const canvas = element('canvas', '');
  byId('lanes').append(element('figure', 'lane', element('figcaption', '', name), canvas));
  const redraw = () => {
    const width = canvas.clientWidth * devicePixelRatio;
    const height = canvas.clientHeight * devicePixelRatio;
    const ctx = Object.assign(canvas, { width, height }).getContext('2d');
    if (!ctx) return;
    ctx.font = `600 ${12 * devicePixelRatio}px system-ui, sans-serif`;
    (hasTicks ? paintTicks : paintSpans)(ctx, spans);
  };
  canvas.addEventListener('pointermove', ({ offsetX }) => {
    const [fromS, toS] = timeAxis.range;
    const secondsAt = (x: number) => fromS + (x / canvas.clientWidth) * (toS - fromS);
    const near = spans.filter(
      (span) => span[1] >= secondsAt(offsetX - 3) && span[0] <= secondsAt(offsetX + 3),
    );
    canvas.title = near
      .slice(0, 5)
      .map((span) => `${moment(span[0])} ${span[3]}`)
      .join('\n');
  });
  redraws.add(redraw);
  new ResizeObserver(redraw).observe(canvas);
  matchMedia('(prefers-color-scheme: dark)').addEventListener('change', redraw);
}

for (const lane of report.lanes) addSwimlane(lane);
for (const { title, lines } of report.charts) addChart('charts', title, lines);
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
const ending = element('button', '', 'Last 10 s');
ending.addEventListener('click', () => view(endS - 10, endS));
byId('view').before(ending);
view(startS, endS);
