import type { VitalsSample } from '@flight-companion/contracts';
import { isLowOnMemory } from '../web/health.js';
import { count, counted, measured, megabytes, moment } from '../web/units.js';
import { EVENT_WORDS, eventLabel, inWords } from '../web/words.js';
import { aircraftFindings } from './aircraft-findings.js';
import { LAST_S, type Evidence } from './evidence.js';
import { at, MAX_QUOTED_LENGTH, times, when, type Finding } from './finding.js';
import { memoryFindings } from './memory-findings.js';
import { silenceName } from './silences.js';
import { supplyFindings } from './supply-findings.js';

const STALLED_DISK_MS = 1000;
const MAX_SILENT_KINDS = 3;
const ALARMS = new Map<string, keyof VitalsSample>([
  ['under_voltage', 'is_under_voltage'],
  ['over_current', 'is_over_current'],
]);

/** The last sample of the flight's last seconds of which something is true, and its time in words. */
function lastWith(evidence: Evidence, isIt: (sample: VitalsSample) => boolean) {
  const samples = evidence.last(evidence.vitals);
  const sample = samples.findLast(isIt);
  return (
    sample && { sample, atS: sample.at_s, time: sample === samples.at(-1) ? 'at the end' : at(sample.at_s) }
  );
}

function shortageFindings(evidence: Evidence): Finding[] {
  const memory = lastWith(evidence, isLowOnMemory);
  const disk = lastWith(evidence, ({ disk_latency_ms }) => (disk_latency_ms ?? 0) >= STALLED_DISK_MS);
  return [
    memory && {
      atS: memory.atS,
      text: `Only ${megabytes(memory.sample.mem_available_bytes)} of memory was left ${memory.time}.`,
    },
    disk && {
      atS: disk.atS,
      text: `The flights disk took ${moment((disk.sample.disk_latency_ms ?? 0) / 1000)} to answer ${disk.time}.`,
    },
  ].filter((each) => each !== undefined);
}

function eventFindings(evidence: Evidence): Finding[] {
  const { tallies, failures } = evidence;
  const crashes = [...failures.values()].filter(({ reason }) => reason.includes('SIGSEGV'));
  return [...new Set([...EVENT_WORDS.keys(), ...tallies.keys()])].flatMap((type) => {
    const tally = tallies.get(type);
    const field = ALARMS.get(type);
    const happened = EVENT_WORDS.get(type)?.[1] ?? `The kernel reported "${eventLabel(type)}"`;
    // An alarm gives an event only when it rises, and can stay set long after.
    const alarm = field && lastWith(evidence, (sample) => sample[field] === true);
    if (alarm && (!tally || alarm.atS > tally.lastS + 1))
      return {
        atS: alarm.atS,
        text: tally ? `${happened} ${when(tally)}, and still ${alarm.time}.` : `${happened} ${alarm.time}.`,
      };
    // These have findings of their own, with names.
    const isTold =
      type === 'oom_kill' ||
      (type === 'segfault' && crashes.reduce((sum, { count }) => sum + count, 0) >= (tally?.count ?? 0));
    return tally && !isTold ? { atS: tally.lastS, text: `${happened} ${when(tally)}.` } : [];
  });
}

const failureFindings = ({ failures }: Evidence): Finding[] =>
  [...failures].map(([name, failure]) => {
    // The list of faults has the rest, with its advice.
    const [clause = ''] = inWords(failure.reason).split(/\n|[.;] |, after printing/);
    const reason =
      clause.length <= MAX_QUOTED_LENGTH && clause !== '' ? `: ${clause.replace(/\.$/, '')}` : '';
    return { atS: failure.lastS, text: `${name} failed ${when(failure)}${reason}.` };
  });

function heatFindings(evidence: Evidence): Finding[] {
  const { count: spans, lastS, endedS } = evidence.throttles;
  if (spans === 0) return [];
  const slowed = `Heat slowed the board ${spans > 1 ? `${times(spans)}, last ` : ''}from ${moment(lastS, 0)}`;
  if (endedS !== undefined) return [{ atS: endedS, text: `${slowed} to ${moment(endedS, 0)}.` }];
  const sample = evidence.last(evidence.thermal).at(-1);
  const celsius = Math.max(sample?.cpu_temp_c ?? -Infinity, sample?.gpu_temp_c ?? -Infinity);
  const until = celsius > -Infinity ? `to the end, when it was at ${measured(celsius, '°C', 0)}` : 'on';
  return [{ atS: evidence.endS, text: `${slowed} ${until}.` }];
}

function silenceFindings({ silences, endS }: Evidence): Finding[] {
  const lasting = [...silences.open.values()]
    .slice(0, MAX_SILENT_KINDS)
    .map((each) => ({ atS: endS, text: `${silenceName(each)} fell silent ${at(each.from_s)}, for good.` }));
  const last = silences.lastEnded;
  const ended = silences.count - silences.open.size;
  if (typeof last?.to_s !== 'number') return lasting;
  const gap = `${silenceName(last)} was silent from ${moment(last.from_s, 0)} to ${moment(last.to_s, 0)}`;
  return [
    ...lasting,
    { atS: last.to_s, text: `${gap}${ended > 1 ? `, the last of ${counted(ended, 'gap')}` : ''}.` },
  ];
}

function lossFindings({ lostRecords, deletions, hasOtherLoss }: Evidence): Finding[] {
  const manyDeletions = `Retention deleted ${count(deletions.length)} stretches of the records, to make room.`;
  const texts = deletions.length > 1 ? [manyDeletions] : [...deletions];
  if (lostRecords > 0)
    texts.push(`${counted(lostRecords, 'record')} ${lostRecords === 1 ? 'was' : 'were'} lost.`);
  if (hasOtherLoss) texts.push('Some of the recording is missing.');
  return texts.map((text) => ({ atS: -Infinity, text }));
}

/** Many healthy boards log errors all day, so one is worth telling only just before a bad end. */
function kernelErrorFindings({ lastKernelError: error }: Evidence): Finding[] {
  if (!error) return [];
  const quoted = error.text.length <= MAX_QUOTED_LENGTH ? `: "${error.text}"` : '';
  return [{ atS: error.at_s, text: `The kernel logged an error ${at(error.at_s)}${quoted}.` }];
}

/** The most important first. For a flight that ended badly, what was so in its last seconds comes before the rest. */
export function findingsOf(evidence: Evidence, hasEndedBadly: boolean): Finding[] {
  const finders = [
    supplyFindings,
    aircraftFindings,
    memoryFindings,
    eventFindings,
    shortageFindings,
    failureFindings,
    heatFindings,
    silenceFindings,
  ];
  const others = [...finders, ...(hasEndedBadly ? [kernelErrorFindings] : []), lossFindings].flatMap((find) =>
    find(evidence),
  );
  const all = [...evidence.incidents.findings(others), ...others];
  const isLate = ({ atS }: Finding) => Number(hasEndedBadly && atS >= evidence.endS - LAST_S);
  return all.sort((a, b) => isLate(b) - isLate(a));
}
