// How a flight ended, in a sentence.
import { endingOf, type Ending } from '@flight-companion/fdr-store/internal';
import { note, type Note } from '../web/health.js';
import { moment } from '../web/units.js';
import { aircraftAtEnd, isArmedAtEnd } from './aircraft-findings.js';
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

function describeReset(evidence: Evidence, isPanic: boolean): string {
  const { next } = evidence;
  const end = endOf(evidence);
  const boot = next?.is_new_boot ? next.boot : undefined;
  const panic = boot?.pstore.find(({ is_panic }) => is_panic);
  const quoted = panic?.headline ? `: "${panic.headline}"` : '';
  if (isPanic) return `The kernel panicked ${end}${quoted}.`;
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
  if (!own || !next?.earlier_events.some(({ type, pid }) => type === 'oom_kill' && pid === own.pid))
    return undefined;
  return `The companion was killed for memory ${end}${growthOf(processes, own.name, endS)}.`;
}

function describeCause(evidence: Evidence, { cause }: Ending, reason: string): string {
  const { next, stalledAtS, endS } = evidence;
  const end = endOf(evidence);
  const why = REASONS.get(reason) ?? `with the reason "${reason.replaceAll('_', ' ')}"`;
  switch (cause) {
    case 'stopped':
      return `The flight completed after ${moment(endS, 0)}, ${why}.`;
    case 'aborted':
      return `The flight was aborted ${end}, ${why}.`;
    case 'stalled':
      return `Recording stalled for longer than its deadline${stalledAtS === undefined ? '' : ` ${at(stalledAtS)}`}, and the flight ends ${end}.`;
    case 'companion_died':
      if (reason !== 'companion_lost') return `The recording ended ${end}, ${why}.`;
      return (
        describeOwnKill(evidence) ??
        `The companion crashed or was killed ${end}, while the board kept running.`
      );
    case 'broke_off': {
      const stayedUp = next?.is_new_boot === false ? ', although the board kept running' : '';
      return describeOwnKill(evidence) ?? `The recording breaks off ${end} with no shutdown${stayedUp}.`;
    }
    case 'panic':
    case 'reset':
    case 'power_loss':
      return describeReset(evidence, cause === 'panic');
  }
}

export function describeEnding(evidence: Evidence): Note {
  const { ending: stored, fromS, endS, next, isSealedInItsBoot, aircraft } = evidence;
  if (stored === 'recording') return note('unknown', STILL_RECORDING);
  if (stored === 'disarmed')
    return note('ok', `The aircraft was armed ${at(fromS)} and disarmed ${at(endS)}.`);
  if (stored === undefined)
    return note('unknown', `The file ends ${endOf(evidence)}, and does not say how the flight ended.`);
  const ending = endingOf({
    ...stored,
    durationS: endS,
    arming: aircraft.armingAtEnd,
    next,
    isSealedInItsBoot,
  });
  const text = describeCause(evidence, ending, stored.exit_reason);
  if (ending.cause === 'stopped')
    return isArmedAtEnd(evidence) ? note('warn', `${text} The aircraft was still armed.`) : note('ok', text);
  const sentences = [text, aircraftAtEnd(evidence, ending.isSwitchOff)];
  return note(ending.incident ? 'bad' : 'ok', sentences.filter(Boolean).join(' '));
}
