import type { AutopilotState } from '@flight-companion/contracts';
import type { Emit } from '../vehicle/records.js';
import type { Vehicle } from '../vehicle/vehicle.js';
import { PilotAlerts } from './alerts.js';
import { NAMED_VALUES } from './computer-status.js';
import type { ComputerHealth } from './health.js';
import { Outbox, type Route } from './outbox.js';
import { SupplyWatch } from './supply-watch.js';

/** Turns that were missed during a pause are skipped. One may wait for a batch of frames, though. */
const MIN_TURN_MS = 600;
/** A stream that is missing while the heartbeat is late has not stopped: the link has. */
const FRESH_HEARTBEAT_MS = 1500;

/** Takes one turn at sending each second: the heartbeat, the texts that are due, a request, and one value. */
export class SendSchedule {
  readonly #vehicle: Vehicle;
  readonly #emit: Emit;
  readonly #outbox: Outbox;
  readonly #alerts = new PilotAlerts();
  readonly #supply = new SupplyWatch();
  #state: AutopilotState;
  #turnMs = -Infinity;
  #values = 0;

  constructor(component: number, vehicle: Vehicle, emit: Emit) {
    this.#outbox = new Outbox(component);
    this.#vehicle = vehicle;
    this.#state = vehicle.state;
    this.#emit = emit;
  }

  noteState(state: AutopilotState): void {
    const before = this.#state;
    if ((state.is_armed && !before.is_armed) || (state.is_connected && !before.is_connected))
      this.#alerts.repeat();
    this.#state = state;
  }

  /** `write` is undefined while there is nobody to send to. */
  takeTurn(given: ComputerHealth, nowMs: number, write: Route['write'] | undefined): void {
    const { autopilot, state, heartbeatMs, requests } = this.#vehicle;
    const health = this.#withSag(given, nowMs);
    if (!write || nowMs - this.#turnMs < MIN_TURN_MS) return;
    const outbox = this.#outbox;
    const route = { autopilot, write };
    this.#turnMs = nowMs;
    outbox.heartbeat(route);
    // Once it is known, the rest goes out even while its heartbeat is lost: only one wire may have broken.
    if (!autopilot) return;
    this.#sendTexts(route, nowMs, health);
    if (nowMs - heartbeatMs < FRESH_HEARTBEAT_MS)
      requests.next(state, nowMs, (id, periodMs) => outbox.streamRequest(route, nowMs, id, periodMs));
    this.#sendNextValue(route, nowMs, health);
  }

  /** The trouble that ends a run must still reach the pilot. */
  finish(health: ComputerHealth, nowMs: number, write: Route['write'] | undefined): void {
    const { autopilot } = this.#vehicle;
    if (write && autopilot) this.#sendTexts({ autopilot, write }, nowMs, this.#withSag(health, nowMs));
  }

  #withSag(health: ComputerHealth, nowMs: number): ComputerHealth {
    return { ...health, isUnderVoltage: this.#supply.update(health, nowMs) };
  }

  #sendTexts(route: Route, nowMs: number, health: ComputerHealth): void {
    this.#alerts.update(health, nowMs, this.#state.is_armed === true, (payload) => {
      const isSent = this.#outbox.text(route, nowMs, payload);
      if (isSent) this.#emit({ kind: 'AutopilotTextSent', atMs: nowMs, payload });
      return isSent;
    });
  }

  /** The status and the named values take turns. One for which there is no room misses its turn. */
  #sendNextValue(route: Route, nowMs: number, health: ComputerHealth): void {
    const [name, valueOf] = NAMED_VALUES[(this.#values % (NAMED_VALUES.length + 1)) - 1] ?? [];
    this.#values++;
    const value = Number(valueOf?.(health) ?? NaN);
    if (name === undefined) this.#outbox.computerStatus(route, nowMs, health);
    else if (Number.isFinite(value)) this.#outbox.namedValue(route, nowMs, name, value);
  }
}
