import { basename } from 'node:path';
import type { FlightSummary } from '@flight-companion/contracts';
import { buildDocument } from '../page/document.js';
import { markup, type Html } from '../page/html.js';
import type { Analysis } from '../report/analyse.js';
import { FINDINGS_IN_VERDICT } from '../verdict/verdict.js';
import { note, SIGNS, type Note } from '../web/health.js';
import { count, counted, duration, measured } from '../web/units.js';
import { resetInWords } from '../web/words.js';
import { autopilotSection } from './autopilot.js';
import { boardSection, comparisonSection, fieldsSection } from './figures.js';
import { faultsSection, timelineSection, lastLines, warningsSection } from './timeline.js';
import { lastSecondsSection } from './last-seconds.js';
import { facts, key, prose, signed } from './pieces.js';

/** What the reader must know besides the verdict. */
export function noticesOf({ summary, evidence }: Analysis): Note[] {
  const { integrity, previous_flight: previous } = summary;
  return [
    integrity === 'damaged' && note('bad', 'The files fail verification, so records may be missing.'),
    integrity === 'unsealed' &&
      evidence.ending !== 'recording' &&
      note(
        'warn',
        'The flight is not sealed. "companion flights recover" seals it, and may add its last records.',
      ),
    previous !== null &&
      note(
        'warn',
        `The flight before this one ended badly. See it with "companion flights report ${previous.flight_number}". ${previous.verdict}`,
      ),
  ].filter((each) => each !== false);
}

function answer(analysis: Analysis): Html {
  const { tone, text, ending } = analysis.verdict;
  const notices = noticesOf(analysis);
  // A flight that went well is not shown as fine while its files are damaged.
  const shown = tone === 'ok' && analysis.summary.integrity === 'damaged' ? 'unknown' : tone;
  return markup`<p id="answer" class="banner ${shown}">${SIGNS[shown]} ${prose(ending)}<span>${prose(text.slice(ending.length))}</span></p>
${notices.map((each) => markup`<p class="banner ${each.tone}">${SIGNS[each.tone]} ${prose(each.text)}</p>`)}`;
}

function overview(summary: FlightSummary): Html {
  const { integrity, records_lost, is_loss_known, throttled_s, unknown_s, duration_s, boot } = summary;
  const lost = is_loss_known
    ? count(records_lost)
    : records_lost > 0
      ? `${count(records_lost)} or more`
      : 'unknown';
  const throttled =
    throttled_s > 0
      ? note('bad', `${duration(throttled_s)} in ${counted(summary.throttle_episodes, 'span')}`)
      : unknown_s >= duration_s
        ? note('unknown', 'unknown')
        : note('ok', 'none seen');
  const known = facts({
    Duration: duration(duration_s),
    Integrity: signed(
      note(({ intact: 'ok', unsealed: 'warn', damaged: 'bad' } as const)[integrity], integrity),
    ),
    Records: count(summary.records),
    'Records lost': signed(note(lost === '0' ? 'ok' : 'bad', lost)),
    'Time throttled': signed(throttled),
    'Throttle state unknown': duration(unknown_s),
    'Peak CPU': measured(summary.peak_cpu_temp_c, '°C'),
    'Peak GPU': measured(summary.peak_gpu_temp_c, '°C'),
    'Power mode': boot?.power_mode,
  });
  const more = [...new Set([...summary.findings.slice(FINDINGS_IN_VERDICT), ...summary.problems])];
  return markup`<section id="verdict">${known}${more.map((text) => markup`<p>${SIGNS.warn} ${prose(text)}</p>`)}
${key(typeof boot?.reset_reason === 'string' && `Why the board last reset before this flight: ${resetInWords(boot)}.`)}</section>`;
}

function nextBootSection({ summary: { next_boot: boot }, evidence }: Analysis): Html | false {
  if (!boot) return false;
  const age = evidence.boot?.is_pstore_complete ? '' : ' It may be from an earlier boot.';
  const records = boot.pstore.map(
    ({ file, is_panic, headline, text }) =>
      markup`<p>${signed(note('bad', is_panic ? 'Kernel panic' : 'Kernel bug'))} ${headline ?? ''}</p>${key(`Saved in ${file}.${age}`)}${lastLines(text)}`,
  );
  const finder = `This was found ${boot.flight_number === null ? 'when the flight was recovered' : `at the start of flight ${boot.flight_number}`}.`;
  const none = boot.is_pstore_complete
    ? 'The kernel saved no new panic. A power cut would erase one.'
    : "The kernel's saved panics could not be read.";
  return markup`<section id="next-boot"><h2>What the next boot found</h2>
${facts({ 'Reset reason': resetInWords(boot), 'Power mode': boot.power_mode })}${records}
${key(`${records.length === 0 ? `${none} ` : ''}${finder}`)}</section>`;
}

export function renderReport(analysis: Analysis): Promise<string> {
  const { summary, data, timeline } = analysis;
  const flight = summary.flight_number === null ? basename(summary.path) : `Flight ${summary.flight_number}`;
  const title = summary.sortie === null ? flight : `${flight}, sortie ${summary.sortie}`;
  const about = [
    summary.started_at?.replace('T', ' ').replace(/\.\d+Z/, ' UTC'),
    summary.hostname,
    summary.simulated && 'simulated board',
    timeline.autopilot.firmware === 'simulated' && 'simulated autopilot',
    summary.replayed && 'replayed thermal data',
  ];
  const body = markup`<header><h1>${title}</h1><p>${about.filter(Boolean).join(', ')}</p></header>
<main>
${answer(analysis)}
${overview(summary)}
${nextBootSection(analysis)}
${autopilotSection(analysis)}
<section><h2>Timeline</h2>
<p class="key">Seconds from the flight's start. Drag across a chart to zoom. <span class="figure"><span class="swatch bad"></span> throttled</span> <span class="figure"><span class="swatch unknown"></span> throttle state unknown</span></p>
<div class="tools"><span id="view" class="key"></span></div>
<div id="lanes"></div><div id="charts"></div><div id="fields"></div><p id="picker"></p></section>
${timelineSection(analysis)}
${lastSecondsSection(analysis)}
${faultsSection(summary)}
${warningsSection(analysis)}
${fieldsSection(summary)}
${comparisonSection(summary)}
${boardSection(timeline.board)}
</main>`;
  return buildDocument({ title: `${title} · Flight Companion`, body, entry: 'report-page.js', data });
}
