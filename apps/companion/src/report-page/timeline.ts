// The sections that say what happened when.
import { stripVTControlCharacters } from 'node:util';
import type { FlightSummary } from '@flight-companion/contracts';
import { markup, type Html } from '../page/html.js';
import type { Analysis } from '../report/analyse.js';
import { silenceName } from '../verdict/silences.js';
import { note, type Note } from '../web/health.js';
import { count, counted, duration, moment } from '../web/units.js';
import { eventLabel, inWords, levelWord, messageOf } from '../web/words.js';
import { key, prose, signed, timedList, type Cell } from './pieces.js';

const OPEN_LINES = 15;
const MAX_LINK_CHANGES = 200;
const MAX_SORTIES = 100;
/** Of MAVLink's severities, on which lower is worse. */
const WARNING = 4;
/** These are described in words alone. Any other signal is also named, since a programmer searches for that name. */
const PLAIN_SIGNALS = ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGKILL'];

const TIMELINE_HEAD = ['At', 'What', 'Detail'];

export interface TimelineEvent {
  readonly atS: number;
  readonly cells: readonly Cell[];
}

const timelineEvent = (atS: number, what: Note | string, detail: string): TimelineEvent => ({
  atS,
  cells: [
    moment(atS),
    typeof what === 'string' ? markup`<span class="note">${what}</span>` : signed(what),
    prose(detail),
  ],
});

const repeated = (text: string, times: number) =>
  times > 1 ? `${text} (the last of ${count(times)})` : text;

export function describeFault({ reason, exit_code, signal }: FlightSummary['faults'][number]): string {
  const end = signal ?? (exit_code === null ? '' : `code ${exit_code}`);
  const said = inWords(reason.includes(end) ? reason : `${reason} (it ended with ${end})`);
  return signal === null || PLAIN_SIGNALS.includes(signal) || said.includes(signal)
    ? said
    : `${said} (${signal})`;
}

/** Marks, faults, kernel events, silences, the link's changes, arming, and the texts to and from the autopilot. */
export function timelineEventsOf({ summary, timeline, data }: Analysis): TimelineEvent[] {
  const [startS, endS] = data.range;
  const armings = summary.sorties
    .slice(-MAX_SORTIES)
    .flatMap(({ armed_at_s, disarmed_at_s }) => [
      timelineEvent(armed_at_s, 'Autopilot', 'It is armed.'),
      ...(disarmed_at_s === null ? [] : [timelineEvent(disarmed_at_s, 'Autopilot', 'It is disarmed.')]),
    ]);
  return [
    ...armings.filter(({ atS }) => atS >= startS && atS <= endS),
    ...timeline.autopilot.texts.map(({ at_s, severity, text, isSent }) => {
      const what = isSent ? 'To the pilot' : 'Autopilot says';
      return timelineEvent(
        at_s,
        severity > WARNING ? what : note(severity < WARNING ? 'bad' : 'warn', what),
        text,
      );
    }),
    ...summary.marks.map(({ at_s, producer_id, text }) =>
      timelineEvent(at_s, 'Mark', `${text} (from ${producer_id})`),
    ),
    ...summary.faults.map((fault) =>
      timelineEvent(fault.at_s, note('bad', 'Fault'), `${fault.name}: ${describeFault(fault)}`),
    ),
    ...summary.events.map(({ at_s, type, text, count: times }) =>
      timelineEvent(at_s, note('bad', eventLabel(type)), repeated(text, times)),
    ),
    ...summary.silences.map((each) =>
      timelineEvent(
        each.from_s,
        note('bad', 'Silence'),
        `${silenceName(each)}, for ${duration((each.to_s ?? endS) - each.from_s)}${each.to_s === null ? ', to the end' : ''}`,
      ),
    ),
    ...timeline.link
      .filter(([atS]) => atS >= startS)
      .slice(-MAX_LINK_CHANGES)
      .map(([atS, tone, mode]) => timelineEvent(atS, note(tone, 'Link'), `It is ${mode}.`)),
  ];
}

export const warningsOf = ({ timeline }: Analysis): TimelineEvent[] =>
  timeline.listedWarnings.map((each) =>
    timelineEvent(
      each.seconds,
      note(each.level === 'ERROR' ? 'bad' : 'warn', levelWord(each.level)),
      messageOf(each),
    ),
  );

export const kernelMessagesOf = ({ timeline }: Analysis): TimelineEvent[] =>
  timeline.kernelMessages.map(({ at_s, text, count: times }) =>
    timelineEvent(at_s, 'Kernel', repeated(text, times)),
  );

export const listOf = (events: readonly TimelineEvent[]): Html =>
  timedList(
    TIMELINE_HEAD,
    events.toSorted((a, b) => a.atS - b.atS).map(({ cells }) => cells),
  );

export function timelineSection(analysis: Analysis): Html {
  const { summary, evidence, timeline } = analysis;
  const all = timelineEventsOf(analysis);
  const total = (counts: number[]) => counts.reduce((sum, each) => sum + each, 0);
  const cut = Object.entries({
    marks: summary.mark_count > summary.marks.length,
    faults: summary.fault_count > summary.faults.length,
    'kernel events':
      total(Object.values(summary.event_counts)) > total(summary.events.map((each) => each.count)),
    silences: evidence.silences.count > summary.silences.length,
    sorties: summary.sorties.length > MAX_SORTIES,
    'texts of the autopilot': timeline.autopilot.textCount > timeline.autopilot.texts.length,
    'link changes': timeline.link.length > MAX_LINK_CHANGES,
  }).flatMap(([name, isCut]) => (isCut ? name : []));
  return markup`<section id="events"><h2>What happened</h2>
${key(cut.length > 0 && `There are more ${cut.join(' and ')} than are listed. "companion flights export" has all.`)}
${key(evidence.boot?.has_kernel_log !== true && "The kernel's log was not recorded.")}
${all.length > 0 ? listOf(all) : markup`<p class="soft">The flight has no mark, fault, kernel event, silence or link change.</p>`}</section>`;
}

/** The last lines, with the earlier ones folded away. */
export function lastLines(text: string): Html {
  const lines = stripVTControlCharacters(text).trimEnd().split('\n');
  const earlier = lines.slice(0, -OPEN_LINES);
  return markup`${earlier.length > 0 && markup`<details><summary>${counted(earlier.length, 'line')} before these</summary><pre>${earlier.join('\n')}</pre></details>`}<pre>${lines.slice(-OPEN_LINES).join('\n')}</pre>`;
}

export function faultsSection({ faults }: FlightSummary): Html | false {
  const items = faults.map((fault, index) => {
    const { at_s, name, last_lines, signal } = fault;
    const isLastOfItsName = faults.findLastIndex((each) => each.name === name) === index;
    const lines =
      last_lines.length > 0 &&
      markup`<details${isLastOfItsName && markup` open`}><summary>Its last ${counted(last_lines.length, 'line')}</summary>${lastLines(last_lines.map(({ text }) => text).join('\n'))}</details>`;
    return markup`<p title="${signal ?? ''}">${prose(moment(at_s))} ${signed(note('bad', `${name}:`))} ${prose(describeFault(fault))}</p>${lines}`;
  });
  return items.length > 0 && markup`<section id="faults"><h2>Faults of your code</h2>${items}</section>`;
}

export function warningsSection(analysis: Analysis): Html {
  const { warnings, kernelMessageCount, kernelMessages } = analysis.timeline;
  const listed = warningsOf(analysis);
  const kernel =
    kernelMessages.length > 0 &&
    markup`<details><summary>The kernel's other warnings (${count(kernelMessageCount)})</summary>
${key(kernelMessageCount > kernelMessages.length && `These are the last. "companion flights export --kind system.kernel_message" has the rest.`)}${listOf(kernelMessagesOf(analysis))}</details>`;
  return markup`<section id="warnings"><h2>Warnings</h2>
${key(warnings > listed.length && `The first and the last of ${count(warnings)}. "companion flights export --kind log" has all.`)}
${listed.length > 0 ? listOf(listed) : markup`<p class="soft">The companion logged none.</p>`}${kernel}</section>`;
}
