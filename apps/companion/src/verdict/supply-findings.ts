import type { VitalsSample } from '@flight-companion/contracts';
import { measured, moment } from '../web/units.js';
import { LAST_S, type Evidence } from './evidence.js';
import { at, type Finding } from './finding.js';

/** A supply of 5 V is out of its tolerance at this fall. */
const SAG = 0.05;
/** A battery sinks in any flight. */
const DRAIN = 0.2;

interface Reading {
  readonly atS: number;
  readonly value: number;
}

export const volts = (value: number): string => measured(value, 'V', value < 10 ? 2 : 1);

export const voltagesOf = (
  { vitals }: Evidence,
  pick = (sample: VitalsSample): number | null | undefined => sample.input_voltage_v,
): Reading[] =>
  vitals.flatMap((sample) => {
    const value = pick(sample);
    return typeof value === 'number' ? { atS: sample.at_s, value } : [];
  });

/** A fall that lasts to the end of the flight, or else the deepest one in its last seconds. */
function fallIn(all: readonly Reading[], subject: string, endS: number) {
  const readings = all.filter(({ atS }) => atS >= endS - LAST_S - 1);
  const falls = readings.map((low, index) => {
    const before = readings.slice(0, index + 1);
    const peak = Math.max(...before.map(({ value }) => value));
    // The fall begins at the last reading that was still about as high.
    const high = before.findLast(({ value }) => value >= peak - (peak - low.value) * 0.02) ?? low;
    return { high, low, share: peak > 0 ? 1 - low.value / peak : 0 };
  });
  const last = falls.at(-1);
  const fall = last && last.share >= SAG ? last : falls.toSorted((a, b) => b.share - a.share)[0];
  if (!fall || fall.share < SAG) return undefined;
  const span = `from ${volts(fall.high.value)} to ${volts(fall.low.value)}`;
  const isFinal = fall === last;
  const { share } = fall;
  return isFinal
    ? {
        isFinal,
        share,
        atS: endS,
        text: `${subject} fell ${span} in the last ${moment(Math.max(1, endS - fall.high.atS), 0)}.`,
      }
    : { isFinal, share, atS: fall.low.atS, text: `${subject} dipped ${span} ${at(fall.low.atS)}.` };
}

export const sagOf = (evidence: Evidence): (Finding & { isFinal: boolean }) | undefined =>
  fallIn(voltagesOf(evidence), 'The input', evidence.endS);

/** On a board whose input is not known, the rail that fell furthest. */
function railFindings(evidence: Evidence): Finding[] {
  const names = new Set(evidence.last(evidence.vitals).flatMap(({ rails }) => rails.map(({ name }) => name)));
  const falls = [...names].flatMap((name) => {
    const readings = voltagesOf(evidence, ({ rails }) => rails.find((rail) => rail.name === name)?.voltage_v);
    return fallIn(readings, `The rail ${name}`, evidence.endS) ?? [];
  });
  return falls.sort((a, b) => b.share - a.share).slice(0, 1);
}

export function supplyFindings(evidence: Evidence): Finding[] {
  const sag = sagOf(evidence);
  const readings = voltagesOf(evidence);
  const first = readings[0];
  const last = readings.at(-1);
  if (sag) return [sag];
  if (!first || !last) return railFindings(evidence);
  const text = `The input went from ${volts(first.value)} ${at(first.atS)} to ${volts(last.value)} ${at(last.atS)}.`;
  return last.value <= first.value * (1 - DRAIN) ? [{ atS: last.atS, text }] : [];
}
