import type { ThermalReading, ThermalState } from '@flight-companion/contracts';
import { stateOf, throttleOf, unavailableState } from '../state.js';

export type ThermalEvent =
  | { readonly type: 'sampled'; readonly state: ThermalState; readonly reading: ThermalReading }
  /** The bit flipped. `unknown`: it fell to false only because it can no longer be read. */
  | {
      readonly type: 'transition';
      readonly to: 'throttled' | 'clear' | 'unknown';
      readonly state: ThermalState;
      readonly causes: readonly string[];
    }
  | {
      readonly type: 'lost' | 'still_lost' | 'returned';
      readonly reason: string;
      readonly state: ThermalState;
    };

export interface TrackerLimits {
  readonly periodNs: number;
  readonly staleAfterNs: number;
}

/** What is known of the board, from readings and the time. It does no I/O: each call returns what happened. */
export class ThermalTracker {
  state: ThermalState;
  readonly #limits: TrackerLimits;
  #wasLost: boolean;
  #sampledAtNs = -Infinity;
  #aliveAtNs = -Infinity;
  #lastCheck: { throttled: boolean | null; startedNs: number } | undefined;

  /** `wasLost`: an earlier poll thread recorded a loss, so the first reading is a return. */
  constructor(limits: TrackerLimits, state: ThermalState, wasLost = false) {
    this.#limits = limits;
    this.state = state;
    this.#wasLost = wasLost;
  }

  get staleAfterNs(): number {
    return this.#limits.staleAfterNs;
  }

  /** Readers report no telemetry after this moment. */
  get expiresAtNs(): number {
    return Math.min(this.#sampledAtNs + this.#limits.periodNs, this.#aliveAtNs) + this.#limits.staleAfterNs;
  }

  onSample(reading: ThermalReading, startedNs: number, nowNs: number): ThermalEvent[] {
    if (nowNs - startedNs > this.#limits.staleAfterNs)
      return this.onFailure(`a reading took ${seconds(nowNs - startedNs)} s`, nowNs);
    const events = this.expire(nowNs);
    // A slow sample must not undo a flip that a later check has seen.
    const check = this.#lastCheck;
    const newest =
      check && check.startedNs > startedNs ? { ...reading, throttled: check.throttled } : reading;
    const state = stateOf(newest, nowNs);
    this.#aliveAtNs = nowNs;
    this.#sampledAtNs = nowNs;
    if (this.#wasLost) events.push({ type: 'returned', reason: 'the source answers again', state });
    this.#wasLost = false;
    return [
      ...events,
      ...this.#become(state, reading.throttle_causes ?? []),
      { type: 'sampled', state, reading },
    ];
  }

  onCheck(throttled: boolean | null, startedNs: number, nowNs: number): ThermalEvent[] {
    const events = this.expire(nowNs);
    if (!this.state.is_telemetry_available || nowNs - startedNs > this.#limits.staleAfterNs) return events;
    this.#lastCheck = { throttled, startedNs };
    this.#aliveAtNs = nowNs;
    if (throttled === throttleOf(this.state)) return events;
    return this.#become(stateOf({ ...this.state, throttled }, nowNs), []);
  }

  /** The thread is running. For a source with no cheap check, that is all that is known between samples. */
  onHeartbeat(nowNs: number): ThermalEvent[] {
    const events = this.expire(nowNs);
    this.#aliveAtNs = nowNs;
    return events;
  }

  onFailure(reason: string, nowNs: number): ThermalEvent[] {
    if (this.#wasLost) return [{ type: 'still_lost', reason, state: this.state }];
    const state = unavailableState(nowNs);
    this.#wasLost = true;
    this.#lastCheck = undefined;
    return [{ type: 'lost', reason, state }, ...this.#become(state, [])];
  }

  /** Readers already treat an expired state as no telemetry, so the flight must say so too. */
  expire(nowNs: number): ThermalEvent[] {
    if (!this.state.is_telemetry_available || nowNs <= this.expiresAtNs) return [];
    return this.onFailure(
      `the source hangs or the poll thread is starved: a reading is ${seconds(nowNs - this.expiresAtNs + this.#limits.staleAfterNs)} s overdue`,
      nowNs,
    );
  }

  #become(state: ThermalState, causes: readonly string[]): ThermalEvent[] {
    const hasFlipped = state.thermal_throttle_active !== this.state.thermal_throttle_active;
    this.state = state;
    const to = state.thermal_throttle_active ? 'throttled' : state.is_throttle_known ? 'clear' : 'unknown';
    return hasFlipped ? [{ type: 'transition', to, state, causes }] : [];
  }
}

const seconds = (ns: number) => (ns / 1e9).toFixed(1);
