import type { ComputerHealth } from './health.js';

const WARNING = 4;
const INFO = 6;
const MAX_TEXT_LENGTH = 50;
/** Nothing acknowledges a text, so one that still holds is said again while the aircraft is armed. */
const REMIND_MS = 60_000;
const RECOVER_MS = 1500;
const FLAPPING_MS = 60_000;
/** A trouble that comes back within `FLAPPING_MS` must then stay away this long. That limits the rate, and delays no warning. */
const RECOVER_FLAPPING_MS = 10_000;

export interface Text {
  readonly severity: number;
  readonly text: string;
}

/** A warning while the trouble holds, false once it does not, and undefined while that is not known. */
type Finding = string | false | undefined;

const when = (holds: boolean | null | undefined, warning: string): Finding =>
  holds ? warning : (holds ?? undefined);

function givenUpWarning([first, ...others]: readonly string[]): Finding {
  const name = first?.replace(/[^\x20-\x7e]/g, '?').slice(0, others.length > 0 ? 12 : 24);
  return name !== undefined && `gave up ${name}${others.length > 0 ? ` and ${others.length} more` : ''}`;
}

/** The most important first. Ground stations read warnings aloud. */
const TROUBLES: readonly { find: (health: ComputerHealth) => Finding; recovery: string }[] = [
  {
    find: ({ isUnderVoltage }) => when(isUnderVoltage, 'supply voltage low'),
    recovery: 'supply voltage steady',
  },
  { find: ({ isThrottled }) => when(isThrottled, 'hot, throttling'), recovery: 'throttling ended' },
  { find: ({ givenUp }) => givenUp && givenUpWarning(givenUp), recovery: 'programs running again' },
  {
    find: ({ isRecording }) =>
      when(typeof isRecording === 'boolean' ? !isRecording : undefined, 'recording stopped'),
    recovery: 'recording again',
  },
  {
    find: ({ isDiskNearlyFull }) => when(isDiskNearlyFull, 'disk nearly full'),
    recovery: 'disk has room again',
  },
];

class Alert {
  /** The warning that is pending or was last sent. It is cleared once the recovery has been sent. */
  #warning: string | undefined;
  #saidMs = -Infinity;
  #holdsMs = -Infinity;
  #recoveredMs = -Infinity;
  #isPending = false;
  #isFlapping = false;

  /** `mustRepeat`: the pilot may not have had it. Returns the warning, true for the recovery, or undefined. */
  due(found: Finding, nowMs: number, isArmed: boolean, mustRepeat: boolean): string | true | undefined {
    if (found !== false) this.#holdsMs = nowMs;
    if (typeof found === 'string') {
      if (this.#warning === undefined) this.#isFlapping = nowMs - this.#recoveredMs < FLAPPING_MS;
      const isNewWarning =
        found !== this.#warning &&
        (this.#warning === undefined || nowMs - this.#saidMs >= RECOVER_FLAPPING_MS);
      this.#isPending ||= isNewWarning || mustRepeat || (isArmed && nowMs - this.#saidMs >= REMIND_MS);
      if (this.#isPending) this.#warning = found;
    }
    if (this.#isPending) return this.#warning;
    const isOver = nowMs - this.#holdsMs >= (this.#isFlapping ? RECOVER_FLAPPING_MS : RECOVER_MS);
    return this.#warning !== undefined && isOver ? true : undefined;
  }

  said(nowMs: number): void {
    if (this.#isPending) this.#saidMs = nowMs;
    else {
      this.#warning = undefined;
      this.#recoveredMs = nowMs;
    }
    this.#isPending = false;
  }
}

/** Decides what the pilot is told, and when. It reads no clock. */
export class PilotAlerts {
  readonly #alerts = TROUBLES.map((trouble) => ({ ...trouble, alert: new Alert() }));
  #mustRepeat = false;

  /** What still holds is said again: the aircraft has been armed, or the link is back. */
  repeat(): void {
    this.#mustRepeat = true;
  }

  /** `say` returns false if there is no room for the text now. It is then offered again. */
  update(health: ComputerHealth, nowMs: number, isArmed: boolean, say: (text: Text) => boolean): void {
    const subject = health.isSimulated ? 'Simulated computer' : 'Computer';
    for (const { find, recovery, alert } of this.#alerts) {
      const due = alert.due(find(health), nowMs, isArmed, this.#mustRepeat);
      if (due === undefined) continue;
      const text = `${subject} ${due === true ? recovery : due}`.slice(0, MAX_TEXT_LENGTH);
      if (say({ severity: due === true ? INFO : WARNING, text })) alert.said(nowMs);
    }
    this.#mustRepeat = false;
  }
}
