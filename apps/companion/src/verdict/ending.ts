// How a flight ended, in a sentence.
import { note, type Note } from '../web/health.js';
import { moment } from '../web/units.js';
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

/** Whether the board went down under the flight. A flight that a recorder has sealed itself was over before that. */
function hasBoardReset({ ending, next, isSealedInItsBoot }: Evidence): boolean {
  const reason = typeof ending === 'object' ? ending.exit_reason : undefined;
  return (
    reason === 'power_cut_or_reset' ||
    (reason === 'recorder_lost' && next?.isNewBoot === true && !isSealedInItsBoot)
  );
}

function describeReset(evidence: Evidence): string {
  const { next, boot: own, endS } = evidence;
  const boot = next?.isNewBoot ? next.boot : undefined;
  const panic = boot?.pstore.find(({ is_panic }) => is_panic);
  const quoted = panic?.headline ? `: "${panic.headline}"` : '';
  // pstore keeps a record for many boots, so only one that this flight's start did not find is known to be new.
  if (panic && own?.is_pstore_complete) return `The kernel panicked ${at(endS)}${quoted}.`;
  const doubt = panic ? ` The next boot found a kernel panic, which may be an older one${quoted}.` : '';
  const word = boot?.reset_reason ?? null;
  const hasSagged = sagOf(evidence)?.isFinal === true;
  const sentences = new Map([
    ['watchdog', `The watchdog reset the board ${at(endS)} (${word ?? ''}).`],
    [
      'over_temperature',
      `The board went down ${at(endS)}, and gives overheating as the reason (${word ?? ''}).`,
    ],
    [
      'supply',
      `The board went down ${at(endS)}, and gives a fault of its supply as the reason (${word ?? ''}).`,
    ],
    [
      'software',
      `The board restarted ${at(endS)} with no shutdown, as after a forced reboot or a kernel panic (${word ?? ''}).`,
    ],
    [
      'software_or_watchdog',
      `The board restarted ${at(endS)} with no shutdown, by software or by its watchdog.`,
    ],
    [
      'power_on',
      hasSagged
        ? `Power was lost ${at(endS)}.`
        : `Power was lost ${at(endS)}, or the reset button was pressed: the next boot was a power-on.`,
    ],
  ]);
  const unknown =
    word !== null
      ? `The board went down ${at(endS)}, and gives "${word}" as the reason.`
      : hasSagged
        ? `Power was lost ${at(endS)}.`
        : `Power was lost, or the board was reset, ${at(endS)}: the recording breaks off, and the board has booted since.`;
  return (sentences.get(boot?.reset_cause ?? '') ?? unknown) + doubt;
}

/** A companion that is killed cannot record that. The next one finds it in the kernel's log. */
function describeOwnKill({ next, processes, endS }: Evidence): string | undefined {
  const own = processes.findLast(({ name }) => name === 'companion');
  if (!own || !next?.earlier.some(({ type, pid }) => type === 'oom_kill' && pid === own.pid))
    return undefined;
  return `The companion was killed for memory ${at(endS)}${growthOf(processes, own.name, endS)}.`;
}

function describeCrash(evidence: Evidence, reason: string): string | undefined {
  const { endS, next, stalledAtS } = evidence;
  if (hasBoardReset(evidence)) return describeReset(evidence);
  if (reason === 'companion_lost')
    return (
      describeOwnKill(evidence) ??
      `The companion crashed or was killed ${at(endS)}, while the board kept running.`
    );
  if (reason === 'saturation_deadline')
    return `Recording stalled for longer than its deadline${stalledAtS === undefined ? '' : ` ${at(stalledAtS)}`}, and the flight ends ${at(endS)}.`;
  if (reason !== 'recorder_lost') return undefined;
  const stayedUp = next?.isNewBoot === false ? ', although the board kept running' : '';
  return describeOwnKill(evidence) ?? `The recording breaks off ${at(endS)} with no shutdown${stayedUp}.`;
}

export function endingOf(evidence: Evidence): Note {
  const { ending, endS } = evidence;
  if (ending === 'recording') return note('unknown', STILL_RECORDING);
  if (ending === undefined)
    return note('unknown', `The file ends ${at(endS)}, and does not say how the flight ended.`);
  const { outcome, exit_reason: reason } = ending;
  const why = REASONS.get(reason) ?? `with the reason "${reason.replaceAll('_', ' ')}"`;
  if (outcome === 'completed') return note('ok', `The flight completed after ${moment(endS, 0)}, ${why}.`);
  if (outcome === 'aborted') return note('bad', `The flight was aborted ${at(endS)}, ${why}.`);
  return note('bad', describeCrash(evidence, reason) ?? `The recording ended ${at(endS)}, ${why}.`);
}
