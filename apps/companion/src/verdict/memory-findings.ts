import type { ProcessVitals } from '@flight-companion/contracts';
import { count, megabytes, moment } from '../web/units.js';
import { BEFORE_KILL_S, LAST_S, type Evidence } from './evidence.js';
import { at, when, type Finding, type Timed } from './finding.js';

/** Over a shorter time, a rate for a whole minute would overstate it. */
const STEADY_S = 4.5;

/** How a group's memory rose, from where its last rise began to its peak. `subject` is for a sentence about another. */
export function growthOf(
  processes: readonly Timed<ProcessVitals>[],
  group: string | null,
  untilS: number,
  subject?: string,
): string {
  const before = processes.filter(
    ({ name, at_s }) => name === group && at_s <= untilS && at_s >= untilS - BEFORE_KILL_S,
  );
  const samples = before.filter(({ pid }) => pid === before.at(-1)?.pid);
  const sizes = samples.map(({ rss_bytes }) => rss_bytes);
  const peak = samples[sizes.lastIndexOf(Math.max(...sizes))];
  const last = samples.at(-1);
  if (!peak || !last || untilS - last.at_s > LAST_S) return '';
  const rise = samples.filter(({ at_s }) => at_s <= peak.at_s);
  const least = Math.min(...rise.map(({ rss_bytes }) => rss_bytes));
  const from = rise.findLast(({ rss_bytes }) => rss_bytes <= least + (peak.rss_bytes - least) * 0.01) ?? peak;
  const bytes = peak.rss_bytes - from.rss_bytes;
  const seconds = peak.at_s - from.at_s;
  if (bytes < 2e6 || untilS - peak.at_s > LAST_S)
    return `, when ${subject ?? 'it'} had last used ${megabytes(last.rss_bytes)}`;
  const pace =
    seconds >= STEADY_S
      ? `${megabytes((bytes / seconds) * 60)} a minute`
      : `${megabytes(bytes)} in ${moment(seconds, 0)}`;
  return `, after ${subject === undefined ? 'growing' : `${subject} grew`} ${pace} to ${megabytes(peak.rss_bytes)}`;
}

export const memoryFindings = ({ victims, processes }: Evidence): Finding[] =>
  victims.map((victim) => {
    const { name, group, lastS: atS } = victim;
    if (name === null && group === null && victim.count > 1)
      return {
        atS,
        text: `${count(victim.count)} processes whose names were not recorded were killed for memory, the last ${at(atS)}.`,
      };
    const isWhole =
      victim.hasEnded || processes.some((each) => each.name === group && each.pid === victim.pid);
    const part = group !== null && !isWhole ? group : undefined;
    const who = part === undefined ? (group ?? name ?? 'A process') : `A process of ${part} (${name ?? ''})`;
    const how = `${growthOf(processes, group, atS, part)}${victim.isUnderLimit ? ', under a memory limit' : ''}`;
    return {
      atS,
      text: `${who} was ${victim.isCertain ? '' : 'most likely '}killed for memory ${when(victim)}${how}.`,
    };
  });
