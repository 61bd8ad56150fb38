// How a flight ended, in a sentence.
import { note, type Note } from '../web/health.js';
import { moment } from '../web/units.js';
import { aircraftAtEnd, hasLanded, isArmedAtEnd } from './aircraft-findings.js';
import type { Evidence } from './evidence.js';
import { at } from './finding.js';
import { growthOf } from './memory-findings.js';
import { sagOf } from './supply-findings.js';

export const STILL_RECORDING = 'The flight is still being recorded.';

const REASONS = new Map([
  ['SIGTERM', 'when the companion was asked to stop'],
  ['SIGINT', 'when the companion was stopped from its terminal'],
  ['SIGHUP', 'when its terminal closed'],
  ['stopped', 'when the recorder was asked to stop'],
  ['duration', 'when its set time was up'],
  ['replay_ended', 'at the end of the replay'],
  ['telemetry_unavailable', 'because no temperature could be read'],
  ['critical_given_up', 'because a part that is marked critical failed for good'],
  ['start_failed', 'because the companion could not start'],
  ['internal_error', 'on an error in the companion itself'],
]);

const endOf = (evidence: Evidence) => `${isArmedAtEnd(evidence) ? 'while armed ' : ''}${at(evidence.endS)}`;

/** Whether the board went down under the flight. A flight that a recorder has sealed itself was over before that. */
function hasBoardReset({ ending, next, isSealedInItsBoot }: Evidence): boolean {
  const reason = typeof ending === 'object' ? ending.exit_reason : undefined;
  return (
    reason === 'power_cut_or_reset' ||
    (reason === 'recorder_lost' && next?.isNewBoot === true && !isSealedInItsBoot)
  );
}

function describeReset(evidence: Evidence): string {
  const { next, boot: own } = evidence;
  const end = endOf(evidence);
  const boot = next?.isNewBoot ? next.boot : undefined;
  const panic = boot?.pstore.find(({ is_panic }) => is_panic);
  const quoted = panic?.headline ? `: "${panic.headline}"` : '';
  // pstore keeps a record for many boots, so only one that this flight's start did not find is known to be new.
  if (panic && own?.is_pstore_complete) return `The kernel panicked ${end}${quoted}.`;
  const panicRemark = panic ? ` The next boot found a kernel panic, which may be an older one${quoted}.` : '';
  const word = boot?.reset_reason ?? null;
  const hasSagged = sagOf(evidence)?.isFinal === true;
  const sentences = new Map([
    ['watchdog', `The watchdog reset the board ${end} (${word ?? ''}).`],
    ['over_temperature', `The board went down ${end}, and gives overheating as the reason (${word ?? ''}).`],
    ['supply', `The board went down ${end}, and gives a fault of its supply as the reason (${word ?? ''}).`],
    [
      'software',
      `The board restarted ${end} with no shutdown, as after a forced reboot or a kernel panic (${word ?? ''}).`,
    ],
    ['software_or_watchdog', `The board restarted ${end} with no shutdown, by software or by its watchdog.`],
    [
      'power_on',
      hasSagged
        ? `Power was lost ${end}.`
        : `Power was lost ${end}, or the reset button was pressed: the next boot was a power-on.`,
    ],
  ]);
  const unknown =
    word !== null
      ? `The board went down ${end}, and gives "${word}" as the reason.`
      : hasSagged
        ? `Power was lost ${end}.`
        : `Power was lost, or the board was reset, ${end}: the recording breaks off, and the board has booted since.`;
  return (sentences.get(boot?.reset_cause ?? '') ?? unknown) + panicRemark;
}

/** A companion that is killed cannot record that. The next one finds it in the kernel's log. */
function describeOwnKill(evidence: Evidence): string | undefined {
  const { next, processes, endS } = evidence;
  const end = endOf(evidence);
  const own = processes.findLast(({ name }) => name === 'companion');
  if (!own || !next?.earlier.some(({ type, pid }) => type === 'oom_kill' && pid === own.pid))
    return undefined;
  return `The companion was killed for memory ${end}${growthOf(processes, own.name, endS)}.`;
}

function describeCrash(evidence: Evidence, reason: string): string | undefined {
  const { next, stalledAtS } = evidence;
  const end = endOf(evidence);
  if (hasBoardReset(evidence)) return describeReset(evidence);
  if (reason === 'companion_lost')
    return (
      describeOwnKill(evidence) ?? `The companion crashed or was killed ${end}, while the board kept running.`
    );
  if (reason === 'saturation_deadline')
    return `Recording stalled for longer than its deadline${stalledAtS === undefined ? '' : ` ${at(stalledAtS)}`}, and the flight ends ${end}.`;
  if (reason !== 'recorder_lost') return undefined;
  const stayedUp = next?.isNewBoot === false ? ', although the board kept running' : '';
  return describeOwnKill(evidence) ?? `The recording breaks off ${end} with no shutdown${stayedUp}.`;
}

/** Nothing says that it was anything else, and on a card that is read elsewhere nothing can. */
function looksLikePowerLoss(evidence: Evidence, reason: string): boolean {
  const { next } = evidence;
  if (!hasBoardReset(evidence)) return reason === 'recorder_lost' && !next && !evidence.isSealedInItsBoot;
  const boot = next?.isNewBoot ? next.boot : undefined;
  const isPowerOn = boot?.reset_cause === 'power_on' || (boot?.reset_reason ?? null) === null;
  return isPowerOn && !boot?.pstore.some(({ is_panic }) => is_panic);
}

export function endingOf(evidence: Evidence): Note {
  const { ending, fromS, endS } = evidence;
  const end = endOf(evidence);
  if (ending === 'recording') return note('unknown', STILL_RECORDING);
  if (ending === 'disarmed')
    return note('ok', `The aircraft was armed ${at(fromS)} and disarmed ${at(endS)}.`);
  if (ending === undefined)
    return note('unknown', `The file ends ${end}, and does not say how the flight ended.`);
  const { outcome, exit_reason: reason } = ending;
  const why = REASONS.get(reason) ?? `with the reason "${reason.replaceAll('_', ' ')}"`;
  if (outcome === 'completed') {
    const text = `The flight completed after ${moment(endS, 0)}, ${why}.`;
    return isArmedAtEnd(evidence) ? note('warn', `${text} The aircraft was still armed.`) : note('ok', text);
  }
  const isPowerLoss = looksLikePowerLoss(evidence, reason);
  const text =
    outcome === 'aborted'
      ? `The flight was aborted ${end}, ${why}.`
      : (describeCrash(evidence, reason) ?? `The recording ended ${end}, ${why}.`);
  // Pulling the battery after a landing is the usual way to switch off.
  const tone = isPowerLoss && hasLanded(evidence) ? 'ok' : 'bad';
  return note(tone, [text, aircraftAtEnd(evidence, isPowerLoss)].filter(Boolean).join(' '));
}
