import type { CompanionStatus } from '@flight-companion/contracts';
import { Chart, type Line, type Span, type TimeAxis } from './chart.js';
import { byId, element, updateChildren } from './dom.js';
import { note, pillsOf, SIGNS, subtitleOf, troublesOf, type Note } from './health.js';
import { addPoint, pointOf, type ThermalPoint } from './history.js';
import { panelsOf, type Cell, type Panel } from './panels.js';
import { duration } from './units.js';

const STALE_AFTER_S = 3;
const RECONNECT_AFTER_S = 10;
const MIN_WINDOW_S = 30;

const timeAxis: TimeAxis = { range: [0, MIN_WINDOW_S], shading: [] };
const temperatures = new Chart(byId('charts'), timeAxis, 'Temperature, °C', ['CPU', 'GPU'], 190);
const clock = new Chart(byId('charts'), timeAxis, 'Clock, MHz', ['Clock'], 120);
let points: ThermalPoint[] = [];
let heardAtMs = performance.now();
let openedAtMs = 0;
let isLost = false;
let events = listen();

const signed = (tag: 'p' | 'span', role: string, { tone, text }: Note) =>
  element(tag, `${role} ${tone}`, `${SIGNS[tone]} ${text}`);
const cellOf = (cell: Cell) => (typeof cell === 'string' ? cell : signed('span', 'note', cell));

function panelElement({ title, facts = [], head, rows }: Panel): HTMLElement {
  const section = element('section', '', element('h2', '', title));
  const row = (tag: 'th' | 'td', cells: readonly Cell[]) =>
    element('tr', '', ...cells.map((cell) => element(tag, '', cellOf(cell))));
  if (facts.length > 0)
    section.append(
      element(
        'dl',
        '',
        ...facts.map(([name, value]) =>
          element('div', '', element('dt', '', name), element('dd', '', cellOf(value))),
        ),
      ),
    );
  if (rows.length > 0)
    section.append(
      element(
        'div',
        'scroll',
        element('table', '', row('th', head), ...rows.map((cells) => row('td', cells))),
      ),
    );
  else if (facts.length === 0) section.append(element('p', 'soft', 'None.'));
  return section;
}

function showStatus(status: CompanionStatus): void {
  const troubles = troublesOf(status);
  document.title = `${troubles[0] ? `${SIGNS[troubles[0].tone]} ` : ''}Flight ${status.recorder.flight_number} · Flight Companion`;
  byId('subtitle').textContent = subtitleOf(status);
  byId('live').classList.remove('stale');
  updateChildren(
    byId('troubles'),
    troubles.map((each) => signed('p', 'banner', each)),
  );
  updateChildren(
    byId('pills'),
    pillsOf(status).map((each) => signed('span', 'pill', each)),
  );
  const panels = panelsOf(status).map(panelElement);
  updateChildren(byId('board'), panels.slice(0, 1));
  updateChildren(byId('panels'), panels.slice(1));
}

function showCharts(): void {
  // Where the companion itself was held up, nothing is known.
  const filled = points.flatMap((point, index): ThermalPoint[] => {
    const beforeS = points[index - 1]?.[0] ?? point[0];
    return point[0] - beforeS > STALE_AFTER_S
      ? [[beforeS + 0.5, null, null, null, 'unknown', 0], point]
      : [point];
  });
  const seconds = filled.map(([at]) => at);
  // A reading is sent again until there is a new one, and is drawn once.
  const readings = filled.filter(
    (point, index) => point[5] !== filled[index - 1]?.[5] || point[4] !== filled[index - 1]?.[4],
  );
  const lineOf = (field: 1 | 2 | 3): Line => [
    readings.map(([at]) => at),
    readings.map((point) => point[field]),
  ];
  const shading: Span[] = [];
  filled.forEach(([at, , , , throttle], index) => {
    const fromS = filled[index - 1]?.[4] === throttle ? (shading.pop()?.[0] ?? at) : at;
    shading.push([
      fromS,
      seconds[index + 1] ?? at,
      ({ throttled: 'bad', clear: 'ok', unknown: 'unknown' } as const)[throttle],
      throttle,
    ]);
  });
  const firstS = seconds[0] ?? 0;
  Object.assign(timeAxis, { shading, range: [firstS, Math.max(firstS + MIN_WINDOW_S, seconds.at(-1) ?? 0)] });
  temperatures.setLines([lineOf(1), lineOf(2)]);
  clock.setLines([lineOf(3)]);
}

function listen(): EventSource {
  openedAtMs = performance.now();
  const source = new EventSource(`api/events${location.search}`);
  source.addEventListener(
    'history',
    ({ data }: MessageEvent<string>) => (points = JSON.parse(data) as ThermalPoint[]),
  );
  source.addEventListener('status', ({ data }: MessageEvent<string>) => {
    const status = JSON.parse(data) as CompanionStatus;
    heardAtMs = performance.now();
    isLost = false;
    addPoint(points, pointOf(status));
    showStatus(status);
    showCharts();
  });
  source.addEventListener('error', () => (isLost = true));
  return source;
}

setInterval(() => {
  const silentS = (performance.now() - heardAtMs) / 1000;
  if (!isLost && silentS < STALE_AFTER_S) return;
  const headline = isLost ? 'Lost the companion' : 'The data is stale';
  const text = `${headline}: nothing has come for ${duration(silentS)}. What is below is old. Trying again.`;
  document.title = `${SIGNS.bad} ${headline} · Flight Companion`;
  byId('live').classList.add('stale');
  updateChildren(byId('troubles'), [signed('p', 'banner', note('bad', text))]);
  updateChildren(byId('pills'), [signed('span', 'pill', note('unknown', 'state unknown'))]);
  // A connection that died silently raises no error, and one that was refused is not tried again.
  if (Math.min(silentS, (performance.now() - openedAtMs) / 1000) < RECONNECT_AFTER_S) return;
  events.close();
  events = listen();
}, 500);
