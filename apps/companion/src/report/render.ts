import { basename } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import type { FlightSummary } from '@flight-companion/contracts';
import { buildDocument } from '../page/document.js';
import { markup, type Html } from '../page/html.js';
import { note, SIGNS, type Note } from '../web/health.js';
import { count, counted, duration, figure, measured } from '../web/units.js';
import type { Analysis } from './analyse.js';

const signed = ({ tone, text }: Note) => markup`<span class="note ${tone}">${SIGNS[tone]} ${text}</span>`;

export function headlineOf({
  outcome,
  exit_reason,
  recovered,
  integrity,
  records_lost,
  is_loss_known,
}: FlightSummary): Note {
  if (outcome === null)
    return note(
      'warn',
      integrity === 'unsealed'
        ? 'Not sealed: it is still being recorded, or it needs "companion flights recover".'
        : 'The outcome is not in this file.',
    );
  const words = {
    completed: 'Completed',
    aborted: 'Aborted',
    crashed: 'Crashed',
    crashed_but_sealed: 'Crashed but sealed',
  }[outcome];
  const hasLoss = records_lost > 0 || !is_loss_known;
  const flaw =
    integrity === 'damaged' ? ' The files fail verification.' : hasLoss ? ' Some records are missing.' : '';
  const tone =
    outcome.startsWith('crashed') || integrity === 'damaged'
      ? 'bad'
      : outcome === 'aborted' || hasLoss
        ? 'warn'
        : 'ok';
  const ending =
    exit_reason === 'power_cut_or_reset'
      ? 'Power cut or reset: the recording breaks off, and the board has booted since'
      : `${words} (${exit_reason ?? 'no reason given'})${recovered ? ', and sealed by recovery' : ''}`;
  return note(tone, `${ending}.${flaw}`);
}

function verdict(summary: FlightSummary): Html {
  const { integrity, records_lost, is_loss_known, throttled_s, unknown_s, duration_s, problems } = summary;
  const headline = headlineOf(summary);
  const isAllUnknown = unknown_s >= duration_s;
  const lost = is_loss_known
    ? count(records_lost)
    : records_lost > 0
      ? `${count(records_lost)} or more`
      : 'unknown';
  const facts = {
    Duration: duration(duration_s),
    Integrity: signed(
      note(({ intact: 'ok', unsealed: 'warn', damaged: 'bad' } as const)[integrity], integrity),
    ),
    Records: count(summary.records),
    'Records lost': signed(note(lost === '0' ? 'ok' : 'bad', lost)),
    'Time throttled': signed(
      throttled_s > 0
        ? note('bad', `${duration(throttled_s)} in ${counted(summary.throttle_episodes, 'span')}`)
        : isAllUnknown
          ? note('unknown', 'unknown')
          : note('ok', 'none seen'),
    ),
    'Time unknown': duration(unknown_s),
    'Peak CPU': measured(summary.peak_cpu_temp_c, '°C'),
    'Peak GPU': measured(summary.peak_gpu_temp_c, '°C'),
  };
  return markup`<p class="banner ${headline.tone}">${SIGNS[headline.tone]} ${headline.text}</p>
<section id="verdict"><dl>${Object.entries(facts).map(([name, value]) => markup`<div><dt>${name}</dt><dd>${value}</dd></div>`)}</dl>
${problems.map((problem) => markup`<p>${SIGNS.warn} ${problem}</p>`)}</section>`;
}

function comparison({ kinds }: FlightSummary): Html {
  if (kinds.length === 0) return markup`<p class="soft">The flight has no records of your own kinds.</p>`;
  const row = (name: string, hot: number | null, cool: number | null) =>
    markup`<tr><td>${name}</td><td>${figure(hot)}</td><td>${figure(cool)}</td><td>${hot === null || cool === null ? '–' : `${hot > cool ? '+' : ''}${figure(hot - cool)}`}</td></tr>`;
  const groups = kinds.map(({ kind, throttled, not_throttled, unknown_records }) => [
    markup`<tr><th class="kind" colspan="4">${kind} <span class="key">${count(throttled.records)} throttled, ${count(not_throttled.records)} not, ${count(unknown_records)} while unknown</span></th></tr>`,
    row('records a second', throttled.rate_hz, not_throttled.rate_hz),
    Object.entries(throttled.means).map(([field, mean]) => {
      const [hot = 0, cool = 0] = [throttled, not_throttled].map(({ non_finite }) =>
        new Map(Object.entries(non_finite)).get(field),
      );
      return [
        row(field, mean, not_throttled.means[field] ?? null),
        hot + cool > 0 && row(`${SIGNS.warn} ${field}: values that were NaN or infinite`, hot, cool),
      ];
    }),
  ]);
  return markup`<p class="key">Each field's mean. For a boolean, that is the share that is true.</p>
<div class="scroll tall"><table><tr><th>Field</th><th>Throttled</th><th>Not throttled</th><th>Difference</th></tr>${groups}</table></div>`;
}

function silenceList({ silences, duration_s }: FlightSummary): Html | false {
  const rows = silences.map(
    ({ kind, producer_id, from_s, to_s }) =>
      markup`<tr><td>${from_s.toFixed(1)} s</td><td>${duration((to_s ?? duration_s) - from_s)}${to_s === null && ', to the end'}</td><td>${kind} <span class="key">from ${producer_id}</span></td></tr>`,
  );
  return (
    rows.length > 0 &&
    markup`<section id="silences"><h2>Kinds that went quiet</h2>
<div class="scroll"><table><tr><th>Last record</th><th>Silent for</th><th>Kind</th></tr>${rows}</table></div></section>`
  );
}

function markList({ marks, mark_count }: FlightSummary): Html | false {
  const rows = marks.map(
    ({ at_s, producer_id, text }) =>
      markup`<tr><td>${at_s.toFixed(1)} s</td><td>${text} <span class="key">from ${producer_id}</span></td></tr>`,
  );
  return (
    rows.length > 0 &&
    markup`<section id="marks"><h2>Marks</h2>
${mark_count > marks.length && markup`<p class="key">The first ${marks.length} of ${count(mark_count)}. "companion flights export --kind mark" has all.</p>`}
<div class="scroll"><table><tr><th>At</th><th>Text</th></tr>${rows}</table></div></section>`
  );
}

function faultList({ faults, fault_count }: FlightSummary): Html | false {
  const items = faults.map(({ at_s, name, reason, exit_code, signal, last_lines }, index) => {
    const end = signal ?? (exit_code === null ? '' : `code ${exit_code}`);
    const isLastOfItsName = faults.findLastIndex((each) => each.name === name) === index;
    const text = last_lines.map((line) => line.text).join('\n');
    return markup`<p>${at_s.toFixed(1)} s ${signed(note('bad', `${name}:`))} ${reason}${!reason.includes(end) && ` (it ended with ${end})`}</p>
${last_lines.length > 0 && markup`<details${isLastOfItsName && markup` open`}><summary>Its last ${counted(last_lines.length, 'line')}</summary><div class="output"><pre>${stripVTControlCharacters(text)}</pre></div></details>`}`;
  });
  return (
    items.length > 0 &&
    markup`<section id="faults"><h2>Faults of your code</h2>
${fault_count > faults.length && markup`<p class="key">The first and the last of ${count(fault_count)}. "companion flights export --kind worker.exit --kind module_fault --kind batch.health" has all.</p>`}
${items}</section>`
  );
}

function warningList({ summary, warnings }: Analysis): Html {
  if (warnings.length === 0) return markup`<p class="soft">None.</p>`;
  const rows = warnings.map(
    ({ seconds, level, kind, msg }) =>
      markup`<tr><td>${seconds.toFixed(1)} s</td><td>${signed(note(level === 'ERROR' ? 'bad' : 'warn', level))}</td><td>${msg} <span class="key">${kind}</span></td></tr>`,
  );
  return markup`${summary.warnings > warnings.length && markup`<p class="key">The first ${warnings.length} of ${count(summary.warnings)}. "companion flights export --kind log" has all.</p>`}
<div class="scroll"><table><tr><th>At</th><th>Level</th><th>Message</th></tr>${rows}</table></div>`;
}

export function renderReport(analysis: Analysis): Promise<string> {
  const { summary, data } = analysis;
  const title = summary.flight_number === null ? basename(summary.path) : `Flight ${summary.flight_number}`;
  const about = [
    summary.started_at?.replace('T', ' ').replace(/\.\d+Z/, ' UTC'),
    summary.hostname,
    summary.simulated && 'simulated board',
    summary.replayed && 'replayed thermal data',
  ];
  const body = markup`<header><h1>${title}</h1><p>${about.filter(Boolean).join(', ')}</p></header>
<main>
${verdict(summary)}
${faultList(summary)}
<section><h2>Timeline</h2>
<p class="key">Drag across a chart to zoom. <span class="swatch bad"></span> throttled <span class="swatch unknown"></span> throttle state unknown</p>
<div class="tools"><span id="view" class="key"></span></div>
<div id="charts"></div><div id="lanes"></div><div id="fields"></div><p id="picker"></p></section>
${markList(summary)}
${silenceList(summary)}
<section id="comparison"><h2>Throttled against not throttled</h2>${comparison(summary)}</section>
<section id="warnings"><h2>Warnings</h2>${warningList(analysis)}</section>
</main>`;
  return buildDocument({ title: `${title} · Flight Companion`, body, entry: 'report-page.js', data });
}
