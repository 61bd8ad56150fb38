import type { CompanionStatus } from '@flight-companion/contracts';
import { byId, element, updateChildren } from './dom.js';
import { note, pillsOf, SIGNS, subtitleOf, troublesOf, type Note } from './health.js';
import { addPoint, pointOf, type Point } from './history.js';
import { LiveCharts } from './live-charts.js';
import { panelsOf, remarkOf, type Cell, type Panel } from './panels.js';
import { duration, splitAtFigures } from './units.js';

const STALE_AFTER_S = 3;
const RECONNECT_AFTER_S = 10;

const charts = new LiveCharts(byId('charts'));
let points: Point[] = [];
let heardAtMs = performance.now();
let openedAtMs = 0;
let isLost = false;
let events = listen();

const prose = (text: string) =>
  splitAtFigures(text).map((part, index) => (index % 2 === 0 ? part : element('span', 'figure', part)));
const signed = (tag: 'p' | 'span', role: string, { tone, text }: Note) =>
  element(tag, `${role} ${tone}`, ...prose(`${SIGNS[tone]} ${text}`));
const cellOf = (cell: Cell) =>
  typeof cell === 'string' ? element('span', '', ...prose(cell)) : signed('span', 'note', cell);

function panelElement(panel: Panel): HTMLElement {
  const { title, facts = [], head, rows, text = [0] } = panel;
  const section = element('section', '', element('h2', '', title));
  const row = (tag: 'th' | 'td', cells: readonly Cell[]) =>
    element(
      'tr',
      tag === 'th' ? 'head' : '',
      ...cells.map((cell, column) => {
        const made = element(tag, text.includes(column) ? 'text' : '', cellOf(cell));
        made.dataset.label = head[column];
        return made;
      }),
    );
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
    section.append(element('table', 'stack', row('th', head), ...rows.map((cells) => row('td', cells))));
  const remark = remarkOf(panel);
  if (remark !== undefined) section.append(element('p', 'soft', remark));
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

function listen(): EventSource {
  openedAtMs = performance.now();
  const source = new EventSource(`api/events${location.search}`);
  source.addEventListener('history', ({ data }: MessageEvent<string>) => {
    points = JSON.parse(data) as Point[];
  });
  source.addEventListener('status', ({ data }: MessageEvent<string>) => {
    const status = JSON.parse(data) as CompanionStatus;
    heardAtMs = performance.now();
    isLost = false;
    addPoint(points, pointOf(status));
    showStatus(status);
    charts.show(points, status);
  });
  source.addEventListener('error', () => {
    isLost = true;
  });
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
