import { errorMessage } from '@flight-companion/contracts';
import type { FlightListing } from '@flight-companion/fdr-store';
import type { Note } from '../web/health.js';
import { endingOf, STILL_RECORDING } from './ending.js';
import { gatherEvidence, LAST_S, type Evidence } from './evidence.js';
import { findingsOf, volts, voltagesOf } from './findings.js';
import { FlightReader } from './flight-reader.js';

export const FINDINGS_IN_VERDICT = 3;

/** How a flight ended, and what its records show. */
export interface Verdict extends Note {
  /** The start of `text`. */
  readonly ending: string;
  readonly findings: readonly string[];
}

/** With what the flight could not have shown. */
function describeNothing(evidence: Evidence, hasEndedBadly: boolean, isAllEarlier: boolean): string {
  const { boot, vitals, endS } = evidence;
  const lack =
    !boot && vitals.length === 0
      ? ', but the flight has no vitals'
      : evidence.last(vitals).length === 0
        ? ', but the vitals had stopped'
        : boot?.has_kernel_log === false
          ? ", but the kernel's log was not recorded"
          : '';
  if (!hasEndedBadly) return `The records show nothing wrong${lack}.`;
  const last = voltagesOf(evidence).findLast(({ atS }) => atS >= endS - LAST_S);
  const held = last ? ` The input last read ${volts(last.value)}.` : '';
  return `The records show nothing unusual ${isAllEarlier ? `in the last ${LAST_S} s` : 'before that'}${lack}.${held}`;
}

export function verdictOf(evidence: Evidence): Verdict {
  const ending = endingOf(evidence);
  const hasEndedBadly = ending.tone === 'bad';
  const found = findingsOf(evidence, hasEndedBadly);
  const findings = found.map(({ text }) => text);
  // Something that happened minutes before a crash must not pass for its cause.
  const isQuiet = hasEndedBadly ? found.every(({ atS }) => atS < evidence.endS - LAST_S) : found.length === 0;
  const sentences = [
    ending.text,
    ...(isQuiet ? [describeNothing(evidence, hasEndedBadly, found.length > 0)] : []),
    ...findings.slice(0, FINDINGS_IN_VERDICT),
  ];
  const tone = !hasEndedBadly && found.length > 0 ? 'warn' : ending.tone;
  return { tone, text: sentences.join(' '), ending: ending.text, findings };
}

/** What is wrong with one flight must not keep the others from being listed. */
export async function listedVerdict({ path, state, problem }: FlightListing): Promise<string> {
  // It has no index yet, so its evidence would take long to find.
  if (state === 'recording') return STILL_RECORDING;
  if (state === 'unreadable') return `The flight cannot be read: ${problem ?? ''}`;
  try {
    return verdictOf(await gatherEvidence(new FlightReader(path))).text;
  } catch (error) {
    return `The flight cannot be read: ${errorMessage(error)}`;
  }
}
