import { markup, type Html } from '../page/html.js';
import type { Analysis } from '../report/analyse.js';
import { counted, duration, moment } from '../web/units.js';
import { key, table } from './pieces.js';
import { trackFigure } from './track.js';

const MAX_LISTED = 40;

export function autopilotSection(analysis: Analysis): Html | false {
  const { summary, evidence, timeline, isDatedByAutopilot } = analysis;
  const { clock, traffic } = timeline.autopilot;
  if (!evidence.aircraft.arming)
    return (
      traffic !== undefined &&
      markup`<section id="sorties"><h2>Sorties</h2><p class="soft">The autopilot was never heard.</p></section>`
    );
  const rows = summary.sorties.flatMap(({ armed_at_s: fromS, disarmed_at_s: toS }, index) =>
    (summary.sortie ?? index + 1) === index + 1
      ? [
          [
            String(index + 1),
            moment(fromS),
            toS === null ? 'not seen' : moment(toS),
            duration((toS ?? evidence.endS) - fromS),
          ],
        ]
      : [],
  );
  const aheadS = clock && clock.boot_time_s - clock.at_s;
  const lining =
    aheadS !== undefined &&
    `For the time in the autopilot's own log${evidence.aircraft.lastHeard?.reboots ? ' since its last reboot' : ''}, ${aheadS < 0 ? 'subtract' : 'add'} ${moment(Math.abs(aheadS), 2)}.`;
  const damage =
    traffic !== undefined &&
    traffic.bad_frames + traffic.noise_bytes > 0 &&
    `The link had ${counted(traffic.bad_frames, 'bad frame')} and ${counted(traffic.noise_bytes, 'byte')} of noise.`;
  return markup`<section id="sorties"><h2>Sorties</h2><div class="columns"><div>
${rows.length > 0 ? table(['Sortie', 'Armed', 'Disarmed', 'For'], rows.slice(-MAX_LISTED), -1, '') : markup`<p class="soft">The aircraft was never heard to be armed.</p>`}
${key(rows.length > MAX_LISTED && `These are the last of ${rows.length}. "companion flights report --json" has all.`)}
${key(lining)}${key(isDatedByAutopilot && "The board's clock was behind, so the flight has the autopilot's date.")}${key(damage)}
</div><div>${trackFigure(analysis)}</div></div></section>`;
}
