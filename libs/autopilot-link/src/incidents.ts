import { incidentOf, type AutopilotState, type Incident } from '@flight-companion/contracts';
import { NOT_CONNECTED, type Heard, type Payload } from './vehicle/records.js';

const FAILSAFE = ['critical', 'emergency', 'terminating'];
/** Of MAVLink's severities, on which lower is worse. */
const CRITICAL = 2;
/** A crash's text can follow its disarming, and after a reboot the first heartbeat says "disarmed" before the clock shows why. */
const SORTIE_LINGERS_MS = { afterLoss: 10_000, otherwise: 2000 };

const incident = (type: string, summary: string, trouble?: string) =>
  incidentOf(type, 'autopilot', summary, trouble);
const isFailsafe = ({ system_status }: AutopilotState) => FAILSAFE.includes(system_status ?? '');

/** Finds the incidents in what the autopilot says. On the ground it says the same of every failed arming check. */
export class AutopilotIncidents {
  #state = NOT_CONNECTED;
  /** The last state while it was connected. */
  #lastHeard = NOT_CONNECTED;
  #inSortieUntilMs = -Infinity;

  in(heard: Heard): Incident[] {
    if (heard.kind === 'AutopilotText') return this.#inText(heard.payload, heard.atMs);
    return heard.kind === 'AutopilotStateRecord' ? this.#inState(heard.payload, heard.atMs) : [];
  }

  #inText({ severity, text }: Payload<'AutopilotText'>, atMs: number): Incident[] {
    const isAlarm = severity <= CRITICAL && atMs < this.#inSortieUntilMs;
    return isAlarm ? [incident('emergency', `The autopilot said "${text}".`, text)] : [];
  }

  #inState(state: AutopilotState, atMs: number): Incident[] {
    const before = this.#state;
    const lastHeard = this.#lastHeard;
    this.#state = state;
    if (state.is_connected) this.#lastHeard = state;
    if (state.is_armed) this.#inSortieUntilMs = Infinity;
    else if (state.is_armed === false && lastHeard.is_armed)
      this.#inSortieUntilMs = atMs + SORTIE_LINGERS_MS[before.is_connected ? 'otherwise' : 'afterLoss'];
    if (atMs >= this.#inSortieUntilMs) return [];

    const found: Incident[] = [];
    if (state.is_armed && isFailsafe(state) && !(lastHeard.is_armed && isFailsafe(lastHeard)))
      found.push(incident('failsafe', 'The autopilot reported a failsafe.'));
    if (before.is_armed && !state.is_connected)
      found.push(incident('autopilot_lost', 'The link to the autopilot was lost during a sortie.'));
    if (state.reboots > before.reboots)
      found.push(incident('autopilot_rebooted', 'The autopilot was armed, and next heard after a reboot.'));
    return found;
  }
}
