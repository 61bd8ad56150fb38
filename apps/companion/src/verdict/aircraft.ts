import { builtinKinds, type AutopilotState, type PayloadOf } from '@flight-companion/contracts';
import { armingAfter, type Arming } from '@flight-companion/fdr-store/internal';
import type { Tally, Timed } from './finding.js';

export type Position = PayloadOf<typeof builtinKinds.AutopilotPosition>;
export type Battery = PayloadOf<typeof builtinKinds.AutopilotBattery>;

/** After a reboot, its first heartbeat says "disarmed" before its clock shows why. */
export const REBOOT_NOTICED_S = { afterLoss: 10, otherwise: 2 };
const FAILSAFE = ['critical', 'emergency', 'terminating'];

const oneMore = (tally: Tally | undefined, lastS: number): Tally => ({
  count: (tally?.count ?? 0) + 1,
  lastS,
});

/** What the autopilot's records show. Only what happened while the aircraft was armed is counted. */
export class Aircraft {
  arming: Arming | undefined;
  /** The last state while it was connected. */
  lastHeard: AutopilotState | undefined;
  /** Its heartbeat has been lost since then. */
  lostAtS: number | undefined;
  /** Losses of the heartbeat that have ended. */
  losses: Tally | undefined;
  reboots: Tally | undefined;
  failsafes: Tally | undefined;
  /** These are from the flight's last seconds. */
  lastAlarm: Timed<{ text: string }> | undefined;
  readonly positions: Timed<Position>[] = [];
  readonly batteries: Timed<Battery>[] = [];
  /** A manifest keeps the sorties, and not whether the last one ended in a landing. */
  #armingInRecords: Arming | undefined;
  #state: AutopilotState | undefined;
  #rebootCountsUntilS = -Infinity;

  /** `arming`, with what the records say of the last landing. */
  get armingAtEnd(): Arming | undefined {
    return this.arming && { ...this.#armingInRecords, ...this.arming };
  }

  /** A state from before `fromS` is only noted. */
  addState(atS: number, state: AutopilotState, fromS: number): void {
    const before = this.#state;
    const wasArmed = this.lastHeard?.is_armed === true;
    const isFailsafe = (each: AutopilotState | undefined) => FAILSAFE.includes(each?.system_status ?? '');
    if (wasArmed)
      this.#rebootCountsUntilS =
        atS + REBOOT_NOTICED_S[this.lostAtS === undefined ? 'otherwise' : 'afterLoss'];
    if (atS >= fromS) {
      if (wasArmed && state.is_connected && this.lostAtS !== undefined)
        this.losses = oneMore(this.losses, this.lostAtS);
      if (before && state.reboots > before.reboots && atS < this.#rebootCountsUntilS)
        this.reboots = oneMore(this.reboots, atS);
      if (state.is_armed && isFailsafe(state) && !isFailsafe(this.lastHeard))
        this.failsafes = oneMore(this.failsafes, atS);
    }
    if (state.is_connected) {
      this.lastHeard = state;
      this.lostAtS = undefined;
    } else if (before?.is_connected) this.lostAtS = atS;
    this.#armingInRecords = armingAfter(this.#armingInRecords, atS, state);
    this.#state = state;
  }
}
