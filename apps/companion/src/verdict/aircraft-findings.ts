import { isNeverArmed, unheardS } from '@flight-companion/fdr-store/internal';
import { measured, moment } from '../web/units.js';
import { modeWord } from '../web/words.js';
import type { Evidence } from './evidence.js';
import { at, MAX_QUOTED_LENGTH, when, type Finding } from './finding.js';

export const isArmedAtEnd = ({ aircraft }: Evidence): boolean => aircraft.arming?.is_armed === true;

/** How long before the end it was disarmed, if it had flown and was last heard to be disarmed. */
function landedForS({ aircraft, endS }: Evidence): number | undefined {
  const disarmedAtS = aircraft.arming?.sorties.at(-1)?.disarmed_at_s;
  return typeof disarmedAtS === 'number' ? Math.max(0, endS - disarmedAtS) : undefined;
}

/** What the aircraft was doing when a flight broke off. */
export function aircraftAtEnd(evidence: Evidence, isSwitchOff: boolean): string | undefined {
  const { arming, lastHeard, lostAtS, positions } = evidence.aircraft;
  if (!arming) return undefined;
  if (arming.is_armed === null) {
    const last = arming.sorties.at(-1)?.disarmed_at_s === null ? 'armed' : 'disarmed';
    return `The autopilot had not been heard${lostAtS === undefined ? '' : ` since ${moment(lostAtS, 0)}`}, and was last ${last}.`;
  }
  if (arming.is_armed) {
    const heightM = positions.at(-1)?.relative_alt_m ?? null;
    const facts = [
      lastHeard?.mode && `in ${modeWord(lastHeard.mode)}`,
      heightM !== null && `${measured(heightM, 'm', 0)} above home`,
    ];
    return facts.some(Boolean) ? `The aircraft was ${facts.filter(Boolean).join(', ')}.` : undefined;
  }
  const landedS = landedForS(evidence);
  if (landedS === undefined)
    return isNeverArmed(arming, evidence.endS)
      ? 'The aircraft was never armed.'
      : `The aircraft was never heard to be armed, but the autopilot went unheard for ${moment(unheardS(arming, evidence.endS), 0)}.`;
  const inAir = lastHeard?.is_in_air === true ? ', and still reported being in the air' : '';
  const remark = isSwitchOff ? ', as when the battery is pulled after landing' : inAir;
  return `The aircraft had been disarmed for ${moment(landedS, landedS < 10 ? 1 : 0)}${remark}.`;
}

export function aircraftFindings({ aircraft, endS }: Evidence): Finding[] {
  const { reboots, losses, failsafes, lostAtS, lastHeard, lastAlarm } = aircraft;
  return [
    reboots && {
      atS: reboots.lastS,
      text: `The autopilot was armed, and next heard after a reboot, ${when(reboots)}.`,
    },
    lostAtS !== undefined &&
      lastHeard?.is_armed === true && {
        atS: endS,
        text: `The link to the autopilot was lost during a sortie ${at(lostAtS)}, for good.`,
      },
    losses && {
      atS: losses.lastS,
      text: `The link to the autopilot was lost during a sortie ${when(losses)}.`,
    },
    failsafes && { atS: failsafes.lastS, text: `The autopilot reported a failsafe ${when(failsafes)}.` },
    lastAlarm && {
      atS: lastAlarm.at_s,
      text: `The autopilot said "${lastAlarm.text.slice(0, MAX_QUOTED_LENGTH)}" ${at(lastAlarm.at_s)}.`,
    },
  ].filter((each) => each !== undefined && each !== false);
}
