// The track as a drawing of its own. A map's tiles would need the internet, and would tell their server where it flew.
import { markup, type Html } from '../page/html.js';
import type { Analysis } from '../report/analyse.js';
import { eastOf, type TrackPoint } from '../report/track.js';
import { moment } from '../web/units.js';
import { eventLabel } from '../web/words.js';
import { key } from './pieces.js';

const WIDTH = 400;
const MAX_HEIGHT = 320;
const MARGIN = 28;
const METRES_A_DEGREE = 111_320;
/** So that a hover's small drift is not magnified to fill the drawing. */
const MIN_SPAN_M = 20;
const MAX_MARKERS = 100;
/** A circle, a square and a diamond, each from its centre. */
const SHAPES = {
  start: 'm0 -5a5 5 0 0 0 0 10a5 5 0 0 0 0-10',
  end: 'm0 -5h5v10h-10v-10z',
  fault: 'm0 -7l7 7-7 7-7-7z',
};

type Project = (point: TrackPoint) => readonly [x: string, y: string];

/** North is up, and a metre is as long in both directions. */
function projectionOf(points: readonly TrackPoint[], origin: TrackPoint) {
  const eastM = (point: TrackPoint) =>
    eastOf(point, origin) * METRES_A_DEGREE * Math.cos((origin.latDeg * Math.PI) / 180);
  const southM = ({ latDeg }: TrackPoint) => (origin.latDeg - latDeg) * METRES_A_DEGREE;
  const extentOf = (metres: number[]) => {
    const least = Math.min(...metres);
    const most = Math.max(...metres);
    return { middle: (least + most) / 2, span: Math.max(MIN_SPAN_M, most - least) };
  };
  const across = extentOf(points.map(eastM));
  const down = extentOf(points.map(southM));
  const scale = Math.min((WIDTH - 2 * MARGIN) / across.span, (MAX_HEIGHT - 2 * MARGIN) / down.span);
  const height = Math.round(down.span * scale + 2 * MARGIN);
  const project: Project = (point) => [
    (WIDTH / 2 + (eastM(point) - across.middle) * scale).toFixed(1),
    (height / 2 + (southM(point) - down.middle) * scale).toFixed(1),
  ];
  return { project, scale, height };
}

const pathOf = (points: readonly TrackPoint[], project: Project) =>
  points
    .map((point, index) => `${index === 0 || point.isAfterGap ? 'M' : 'L'}${project(point).join(' ')}`)
    .join('');

function scaleBar(scale: number, height: number): Html {
  const mostM = WIDTH / 4 / scale;
  const power = 10 ** Math.floor(Math.log10(mostM));
  const metres = power * ([5, 2].find((step) => step * power <= mostM) ?? 1);
  const label = metres >= 1000 ? `${metres / 1000} km` : `${metres} m`;
  return markup`<path class="scale" d="M8 ${height + 2}v4h${(metres * scale).toFixed(1)}v-4"/><text x="${(14 + metres * scale).toFixed(1)}" y="${height + 8}">${label}</text><text x="${WIDTH - 8}" y="16" text-anchor="end">↑ N</text>`;
}

export function trackFigure({ timeline, summary, throttle }: Analysis): Html {
  const { track } = timeline.autopilot;
  const first = track.points[0];
  const last = track.points.at(-1);
  if (!first || !last)
    return markup`<p class="soft">The autopilot gave no position, so there is no track.</p>`;
  const { project, scale, height } = projectionOf(track.points, first);
  const marker = (atS: number, look: keyof typeof SHAPES, title: string) => {
    const point = track.at(atS);
    if (!point) return [];
    return markup`<path class="${look}" d="M${project(point).join(' ')}${SHAPES[look]}"><title>${moment(atS)}: ${title}</title></path>`;
  };
  const hot = throttle.spans.filter((span) => span[2] === 'bad').slice(-MAX_MARKERS);
  const hotPaths = hot.flatMap(([fromS, toS]) => {
    const inside = track.points.filter(({ atS }) => atS > fromS && atS < toS);
    const points = [track.at(fromS), ...inside, track.at(toS)].filter((point) => point !== undefined);
    // A line of no length is drawn as a dot.
    return points.length === 0
      ? []
      : markup`<path class="hot" d="${pathOf(points, project)}l0 0"><title>${moment(fromS)} to ${moment(toS)}: throttled</title></path>`;
  });
  const faults = [
    ...summary.faults.map(({ at_s, name }) => [at_s, `fault of ${name}`] as const),
    ...summary.events.slice(-MAX_MARKERS).map(({ at_s, type }) => [at_s, eventLabel(type)] as const),
  ];
  return markup`<svg id="track" role="img" aria-label="The aircraft's track" viewBox="0 0 ${WIDTH} ${height + 16}">
${hotPaths}<path class="line" d="${pathOf(track.points, project)}"/>
${marker(first.atS, 'start', 'first position')}${marker(last.atS, 'end', 'last position')}
${faults.flatMap(([atS, title]) => marker(atS, 'fault', title))}${scaleBar(scale, height)}</svg>
<p class="key"><span class="figure">○ first position</span> &nbsp; <span class="figure">■ last</span> &nbsp; <span class="figure"><span class="note bad">◆</span> fault or kernel event</span> <span class="figure"><span class="swatch hot"></span> throttled</span></p>
${key(`The last position${summary.sorties.length > 0 ? ' while armed' : ''} is ${last.latDeg.toFixed(6)}, ${last.lonDeg.toFixed(6)}, at ${moment(last.atS)}.`)}`;
}
