// What the records show, each in a sentence. None says that it was the cause.
import type { ProcessVitals } from '@flight-companion/contracts';
import { isLowOnMemory, note, type Note } from '../web/health.js';
import { count, counted, measured, megabytes, moment } from '../web/units.js';
import { EVENT_WORDS, eventLabel, inWords } from '../web/words.js';
import { BEFORE_KILL_S, LAST_S, type Evidence, type Tally, type Timed } from './evidence.js';
import type { Victim } from './memory-kills.js';
import { silenceName } from './silences.js';

/** A supply of 5 V is out of its tolerance at this fall. */
const SAG = 0.05;
/** A battery sinks in any flight. */
const DRAIN = 0.2;
const STALLED_DISK_MS = 1000;
const MAX_REASON_LENGTH = 120;

export interface Finding extends Note {
  /** When it was last so. */
  readonly atS: number;
}

const finding = (tone: Note['tone'], atS: number, text: string): Finding => ({ ...note(tone, text), atS });

export const at = (seconds: number): string => `at ${moment(seconds, 0)}`;

const when = ({ count: times, lastS }: Tally) =>
  times === 1 ? at(lastS) : `${times === 2 ? 'twice' : `${count(times)} times`}, last ${at(lastS)}`;

export const volts = (value: number): string => measured(value, 'V', value < 10 ? 2 : 1);

export const voltagesOf = ({ vitals }: Evidence): { atS: number; value: number }[] =>
  vitals.flatMap(({ at_s, input_voltage_v: value }) => (value === null ? [] : { atS: at_s, value }));

/** The deepest fall of the input in the last seconds. */
export function sagOf(evidence: Evidence): (Finding & { isToTheEnd: boolean }) | undefined {
  const { endS } = evidence;
  const readings = voltagesOf(evidence).filter(({ atS }) => atS >= endS - LAST_S - 1);
  const falls = readings.map((low, index) => {
    const before = readings.slice(0, index + 1);
    const peak = Math.max(...before.map(({ value }) => value));
    // The fall begins at the last reading that was still about as high.
    const high = before.findLast(({ value }) => value >= peak - (peak - low.value) * 0.02) ?? low;
    return { high, low, share: 1 - low.value / peak };
  });
  const last = falls.at(-1);
  const fall = last && last.share >= SAG ? last : falls.toSorted((a, b) => b.share - a.share)[0];
  if (!fall || !(fall.share >= SAG)) return undefined;
  const span = `from ${volts(fall.high.value)} to ${volts(fall.low.value)}`;
  const isToTheEnd = fall === last;
  const text = isToTheEnd
    ? `The input fell ${span} in the last ${moment(Math.max(1, endS - fall.high.atS), 0)}.`
    : `The input dipped ${span} ${at(fall.low.atS)}.`;
  return { ...finding('bad', isToTheEnd ? endS : fall.low.atS, text), isToTheEnd };
}

function supplyFindings(evidence: Evidence): Finding[] {
  const sag = sagOf(evidence);
  if (sag) return [sag];
  const readings = voltagesOf(evidence);
  const [first, last] = [readings[0], readings.at(-1)];
  if (!first || !last || last.value > first.value * (1 - DRAIN)) return [];
  return [
    finding(
      'warn',
      last.atS,
      `The input went from ${volts(first.value)} ${at(first.atS)} to ${volts(last.value)} ${at(last.atS)}.`,
    ),
  ];
}

/** From where its last rise began to its peak. */
export function growthOf(
  processes: readonly Timed<ProcessVitals>[],
  { name, lastS }: Pick<Victim, 'name' | 'lastS'>,
): string {
  const before = processes.filter(
    (each) => each.name === name && each.at_s <= lastS && each.at_s >= lastS - BEFORE_KILL_S,
  );
  const samples = before.filter(({ pid }) => pid === before.at(-1)?.pid);
  const sizes = samples.map(({ rss_bytes }) => rss_bytes);
  const peak = samples[sizes.lastIndexOf(Math.max(...sizes))];
  if (!peak || lastS - (samples.at(-1)?.at_s ?? 0) > LAST_S) return '';
  const rise = samples.filter(({ at_s }) => at_s <= peak.at_s);
  const least = Math.min(...rise.map(({ rss_bytes }) => rss_bytes));
  const from = rise.findLast(({ rss_bytes }) => rss_bytes <= least + (peak.rss_bytes - least) * 0.01) ?? peak;
  const perMinute = ((peak.rss_bytes - from.rss_bytes) / (peak.at_s - from.at_s)) * 60;
  return peak.at_s - from.at_s >= 1.5 && perMinute >= 1e6 && lastS - peak.at_s <= LAST_S
    ? `, after growing ${megabytes(perMinute)} a minute to ${megabytes(peak.rss_bytes)}`
    : `, when it had last used ${megabytes(samples.at(-1)?.rss_bytes ?? null)}`;
}

const memoryFindings = ({ victims, processes }: Evidence): Finding[] =>
  victims.map((victim) => {
    const killed = `${victim.name ?? 'A process'} was ${victim.isCertain ? '' : 'most likely '}killed for memory`;
    return finding('bad', victim.lastS, `${killed} ${when(victim)}${growthOf(processes, victim)}.`);
  });

function eventFindings({ tallies }: Evidence): Finding[] {
  const types = new Set([...EVENT_WORDS.keys(), ...tallies.keys()]);
  return [...types].flatMap((type) => {
    const tally = type === 'oom_kill' ? undefined : tallies.get(type);
    const happened = EVENT_WORDS.get(type)?.[1] ?? `The kernel reported "${eventLabel(type)}"`;
    return tally ? finding('warn', tally.lastS, `${happened} ${when(tally)}.`) : [];
  });
}

const failureFindings = ({ failures }: Evidence): Finding[] =>
  [...failures].map(([name, failure]) => {
    // The list of faults has the rest, with its advice.
    const [clause = ''] = inWords(failure.reason).split(/\n|[.;] |, after printing/);
    const reason =
      clause.length <= MAX_REASON_LENGTH && clause !== '' ? `: ${clause.replace(/\.$/, '')}` : '';
    return finding('warn', failure.lastS, `${name} failed ${when(failure)}${reason}.`);
  });

function lastStateFindings(evidence: Evidence): Finding[] {
  const sample = evidence.last(evidence.vitals).at(-1);
  if (!sample) return [];
  const { at_s, is_under_voltage, disk_latency_ms: latencyMs, mem_available_bytes } = sample;
  return [
    is_under_voltage === true && finding('bad', at_s, 'The supply was too low at the end.'),
    isLowOnMemory(sample) &&
      finding('warn', at_s, `Only ${megabytes(mem_available_bytes)} of memory was left at the end.`),
    latencyMs !== null &&
      latencyMs >= STALLED_DISK_MS &&
      finding('warn', at_s, `At the end, the flights disk took ${moment(latencyMs / 1000)} to answer.`),
  ].filter((each) => each !== false);
}

function heatFindings(evidence: Evidence): Finding[] {
  const { throttles, endS } = evidence;
  if (throttles.count === 0) return [];
  const sample = evidence.last(evidence.thermal).at(-1);
  const celsius = Math.max(sample?.cpu_temp_c ?? -Infinity, sample?.gpu_temp_c ?? -Infinity);
  if (!throttles.isOn || !sample)
    return [finding('warn', throttles.lastS, `Heat slowed the board ${when(throttles)}.`)];
  const reached = celsius > -Infinity ? `, when it was at ${measured(celsius, '°C', 0)}` : '';
  return [
    finding('warn', endS, `Heat slowed the board from ${moment(throttles.lastS, 0)} to the end${reached}.`),
  ];
}

function recordingFindings({ silences, lostRecords, hasOtherLoss }: Evidence): Finding[] {
  const ended = silences.count - silences.open.size;
  const [first] = silences.listed.filter(({ to_s }) => to_s !== null);
  return [
    ...[...silences.open.values()]
      .slice(0, 3)
      .map((each) =>
        finding('warn', each.from_s, `${silenceName(each)} fell silent ${at(each.from_s)}, for good.`),
      ),
    first !== undefined &&
      finding(
        'warn',
        first.from_s,
        `${silenceName(first)} fell silent ${at(first.from_s)}${ended > 1 ? `, the first of ${count(ended)} gaps` : ', and came back'}.`,
      ),
    lostRecords > 0 &&
      finding(
        'warn',
        -Infinity,
        `${counted(lostRecords, 'record')} ${lostRecords === 1 ? 'was' : 'were'} lost.`,
      ),
    hasOtherLoss && finding('warn', -Infinity, 'Some of the recording is missing.'),
  ].filter((each) => each !== false);
}

/** The weightiest first. For a flight that ended badly, what was so in its last seconds comes before the rest. */
export function findingsOf(evidence: Evidence, hasEndedBadly: boolean): Finding[] {
  const all = [
    supplyFindings,
    memoryFindings,
    lastStateFindings,
    eventFindings,
    failureFindings,
    heatFindings,
    recordingFindings,
  ].flatMap((of) => of(evidence));
  const isLate = ({ atS }: Finding) => Number(hasEndedBadly && atS >= evidence.endS - LAST_S);
  return all.sort((a, b) => isLate(b) - isLate(a));
}
