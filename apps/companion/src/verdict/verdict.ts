import { errorMessage } from '@flight-companion/contracts';
import type { FlightListing } from '@flight-companion/fdr-store';
import { note, type Note } from '../web/health.js';
import { counted } from '../web/units.js';
import { describeEnding, STILL_RECORDING } from './ending.js';
import { gatherEvidence, LAST_S, type Evidence } from './evidence.js';
import { at } from './finding.js';
import { findingsOf } from './findings.js';
import { FlightReader } from './flight-reader.js';
import { armingOf } from './sorties.js';
import { volts, voltagesOf } from './supply-findings.js';

export const FINDINGS_IN_VERDICT = 3;

/** How a flight ended, and what its records show. */
export interface Verdict extends Note {
  /** The start of `text`. */
  readonly ending: string;
  readonly findings: readonly string[];
}

/** What the flight could not have shown. */
function missingEvidenceOf(evidence: Evidence): string | undefined {
  const { boot, vitals, deletions, hasOtherLoss } = evidence;
  if ((hasOtherLoss || deletions.length > 0) && evidence.last(vitals).length === 0)
    return 'the vitals of that time are missing';
  if (!boot && vitals.length === 0) return 'the flight has no vitals';
  if (evidence.last(vitals).length === 0) return 'the vitals had stopped';
  if (boot?.has_kernel_log === false) return "the kernel's log was not recorded";
  return evidence.hasTemperatures ? undefined : 'no temperature was read';
}

function describeNothing(evidence: Evidence, hasEndedBadly: boolean, isAllEarlier: boolean): string {
  const { endS, lastWarningS } = evidence;
  const missingEvidence = missingEvidenceOf(evidence);
  const but = missingEvidence === undefined ? '' : `, but ${missingEvidence}`;
  if (!hasEndedBadly) return `The records show nothing wrong${but}.`;
  const apart = lastWarningS === undefined ? '' : `, apart from a warning ${at(lastWarningS)}`;
  const last = voltagesOf(evidence).findLast(({ atS }) => atS >= endS - LAST_S);
  const held = last ? ` The input last read ${volts(last.value)}.` : '';
  return `The records show nothing unusual ${isAllEarlier ? `in the last ${LAST_S} s` : 'before that'}${apart}${but}.${held}`;
}

export function verdictOf(evidence: Evidence): Verdict {
  const ending = describeEnding(evidence);
  const hasEndedBadly = ending.tone === 'bad';
  const found = findingsOf(evidence, hasEndedBadly);
  const findings = found.map(({ text }) => text);
  // Something that happened minutes before a crash must not pass for its cause.
  const isQuiet = hasEndedBadly ? found.every(({ atS }) => atS < evidence.endS - LAST_S) : found.length === 0;
  const left = findings.length - FINDINGS_IN_VERDICT;
  const sentences = [
    ending.text,
    ...(isQuiet ? [describeNothing(evidence, hasEndedBadly, found.length > 0)] : []),
    ...findings.slice(0, FINDINGS_IN_VERDICT),
    ...(left > 0 ? [`The report has ${counted(left, 'more finding')}.`] : []),
  ];
  const tone = !hasEndedBadly && found.length > 0 ? 'warn' : ending.tone;
  return { tone, text: sentences.join(' '), ending: ending.text, findings };
}

/** What is wrong with one flight must not keep the others from being listed. */
export async function listedVerdict({ path, state, problem }: FlightListing): Promise<Note> {
  // It has no index yet, so its evidence would take long to find.
  if (state === 'recording') return note('unknown', STILL_RECORDING);
  if (state === 'unreadable') return note('bad', `The flight cannot be read: ${problem ?? ''}`);
  try {
    const reader = new FlightReader(path);
    return verdictOf(await gatherEvidence(reader, await armingOf(reader)));
  } catch (error) {
    return note('bad', `The flight cannot be read: ${errorMessage(error)}`);
  }
}
