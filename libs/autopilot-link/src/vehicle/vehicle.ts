import type { AutopilotState } from '@flight-companion/contracts';
import type { Frame, Sender, Version } from '../codec/frame.js';
import { MESSAGES, type MessageType, type Values } from '../codec/messages.js';
import { decodePayload } from '../codec/payload.js';
import { ClockMap } from './clock.js';
import { isFromAutopilot, stateOf } from './heartbeat.js';
import { attitudeOf, batteryOf, batterySummaryOf, gpsOf, isInAirOf, positionOf } from './readings.js';
import {
  disconnected,
  NOT_CONNECTED,
  type Emit,
  type Heard,
  type KindName,
  type Payload,
} from './records.js';
import { PERIODS_MS, StreamRequests } from './stream-requests.js';
import { TextJoiner } from './texts.js';
import { Thinner } from './thinning.js';

export const LOST_AFTER_MS = 4000;
const LANDED_STATE_MS = 5000;
/** Texts from before the autopilot's first heartbeat, when it is not yet known which sender is the autopilot. */
const MAX_EARLY_TEXTS = 256;
const MAX_BATTERIES = 16;
const BATTERY_ID_AT = 32;

/** What a new helper process takes over from the last. */
export interface VehicleMemory {
  /** Only an autopilot with this system id counts. */
  readonly systemId?: number | undefined;
  readonly reboots: number;
}

const wordAt = (payload: Uint8Array) =>
  ((payload[0] ?? 0) | ((payload[1] ?? 0) << 8) | ((payload[2] ?? 0) << 16) | ((payload[3] ?? 0) << 24)) >>>
  0;

/** Follows the first autopilot that it hears, and turns its frames into records. It reads no clock. */
export class Vehicle {
  state: AutopilotState;
  autopilot: (Sender & { readonly version: Version }) | undefined;
  heartbeatMs = -Infinity;
  readonly requests = new StreamRequests();
  readonly #systemId: number | undefined;
  readonly #emit: Emit;
  readonly #texts: TextJoiner;
  readonly #clock: ClockMap;
  readonly #thinners = new Map<number, Thinner<Uint8Array>>();
  #earlyTexts: { frame: Frame; atMs: number }[] = [];
  #landedStateMs = -Infinity;
  #fixType: number | undefined;

  constructor({ systemId, reboots }: VehicleMemory, emit: Emit) {
    this.state = { ...NOT_CONNECTED, reboots };
    this.#systemId = systemId;
    this.#emit = emit;
    this.#texts = new TextJoiner(emit);
    this.#clock = new ClockMap(emit);
  }

  /** Returns whether the frame is the autopilot's. */
  hear(frame: Frame, atMs: number): boolean {
    if (!this.autopilot) this.#lookForAutopilot(frame, atMs);
    if (frame.system !== this.autopilot?.system || frame.component !== this.autopilot.component) return false;
    this.requests.hear(frame.type.id, atMs);
    this.#read(frame, atMs);
    return true;
  }

  tick(nowMs: number): void {
    for (const thinner of this.#thinners.values()) thinner.tick(nowMs);
    this.#texts.tick(nowMs);
    this.#clock.tick(nowMs);
    if (!this.state.is_connected) return;
    if (nowMs - this.heartbeatMs >= LOST_AFTER_MS) {
      this.#clock.restart();
      this.#change(disconnected(this.state), nowMs);
    } else if (this.heartbeatMs - this.#landedStateMs >= LANDED_STATE_MS)
      this.#change({ is_in_air: null }, nowMs);
  }

  /** Records all that it holds back. */
  flush(): void {
    for (const thinner of this.#thinners.values()) thinner.flush();
    this.#texts.tick(Infinity);
    this.#clock.restart();
  }

  #lookForAutopilot(frame: Frame, atMs: number): void {
    const { system, component, version, type, payload } = frame;
    if (system === 0 || system !== (this.#systemId ?? system)) return;
    if (type === MESSAGES.STATUSTEXT) {
      const early = { frame: { ...frame, payload: payload.slice() }, atMs };
      if (this.#earlyTexts.push(early) > MAX_EARLY_TEXTS) this.#earlyTexts.shift();
    }
    if (type !== MESSAGES.HEARTBEAT || !isFromAutopilot(decodePayload(MESSAGES.HEARTBEAT, payload))) return;
    this.autopilot = { system, component, version };
    for (const early of this.#earlyTexts.splice(0)) this.hear(early.frame, early.atMs);
  }

  #read(frame: Frame, atMs: number): void {
    const { type, payload } = frame;
    // The fast streams come first, and are decoded only once they have been thinned.
    if (type === MESSAGES.ATTITUDE) {
      const madeAtMs = this.#hearBootTime(type.id, wordAt(payload), atMs);
      this.#thin(MESSAGES.ATTITUDE, 'AutopilotAttitude', attitudeOf).add(payload.slice(), madeAtMs);
    } else if (type === MESSAGES.GLOBAL_POSITION_INT) {
      const madeAtMs = this.#hearBootTime(type.id, wordAt(payload), atMs);
      this.#thin(MESSAGES.GLOBAL_POSITION_INT, 'AutopilotPosition', positionOf).add(
        payload.slice(),
        madeAtMs,
      );
    } else if (type === MESSAGES.SYS_STATUS) {
      this.#thin(MESSAGES.SYS_STATUS, 'AutopilotBattery', batterySummaryOf).add(payload.slice(), atMs);
    } else if (type === MESSAGES.BATTERY_STATUS) {
      const id = Math.min(MAX_BATTERIES, payload[BATTERY_ID_AT] ?? 0);
      this.#thin(MESSAGES.BATTERY_STATUS, 'AutopilotBattery', batteryOf, id).add(payload.slice(), atMs);
    } else if (type === MESSAGES.GPS_RAW_INT) this.#hearGps(payload, atMs);
    else if (type === MESSAGES.HEARTBEAT) this.#hearHeartbeat(frame, atMs);
    else if (type === MESSAGES.STATUSTEXT) this.#texts.add(decodePayload(MESSAGES.STATUSTEXT, payload), atMs);
    else if (type === MESSAGES.SYSTEM_TIME) {
      const { time_boot_ms, time_unix_usec } = decodePayload(MESSAGES.SYSTEM_TIME, payload);
      this.#hearBootTime(type.id, time_boot_ms, atMs);
      this.#clock.addUtc(time_unix_usec / 1000, time_boot_ms, atMs);
    } else if (type === MESSAGES.EXTENDED_SYS_STATE && this.state.is_connected) {
      this.#landedStateMs = atMs;
      this.#change({ is_in_air: isInAirOf(decodePayload(MESSAGES.EXTENDED_SYS_STATE, payload)) }, atMs);
    }
  }

  #hearHeartbeat({ system, component, version, payload }: Frame, atMs: number): void {
    const heartbeat = decodePayload(MESSAGES.HEARTBEAT, payload);
    // A ground station or a script that has been given the autopilot's ids.
    if (!isFromAutopilot(heartbeat)) return;
    if (!this.state.is_connected) this.requests.listenFrom(atMs);
    this.autopilot = { system, component, version };
    this.heartbeatMs = atMs;
    this.#change({ is_connected: true, system_id: system, ...stateOf(heartbeat) }, atMs);
  }

  #hearGps(payload: Uint8Array, atMs: number): void {
    const { fix_type } = decodePayload(MESSAGES.GPS_RAW_INT, payload);
    const thinner = this.#thin(MESSAGES.GPS_RAW_INT, 'AutopilotGps', gpsOf);
    thinner.add(payload.slice(), atMs);
    // A fix that is lost for a moment is what a reader looks for.
    if (fix_type !== this.#fixType) thinner.flush();
    this.#fixType = fix_type;
    this.requests.hearFix(fix_type, atMs);
  }

  /** Returns that time on our clock. */
  #hearBootTime(messageId: number, bootMs: number, atMs: number): number {
    if (this.#clock.add(messageId, bootMs, atMs)) {
      this.requests.listenFrom(atMs);
      this.#change({ reboots: this.state.reboots + 1 }, atMs);
    }
    return this.#clock.timeOf(bootMs, atMs);
  }

  #thin<M extends MessageType, K extends KindName>(
    type: M,
    kind: K,
    convert: (values: Values<M>) => Payload<K>,
    instance = 0,
  ): Thinner<Uint8Array> {
    const key = type.id * 256 + instance;
    let thinner = this.#thinners.get(key);
    if (thinner) return thinner;
    thinner = new Thinner(PERIODS_MS.get(type.id) ?? 1000, (payload, atMs) =>
      // The compiler cannot see that a kind and its payload go together while the kind is generic.
      this.#emit({ kind, atMs, payload: convert(decodePayload(type, payload)) } as Heard),
    );
    this.#thinners.set(key, thinner);
    return thinner;
  }

  #change(fields: Partial<AutopilotState>, atMs: number): void {
    const before: Record<string, unknown> = this.state;
    if (Object.entries(fields).every(([name, value]) => before[name] === value)) return;
    this.state = { ...this.state, ...fields };
    this.#emit({ kind: 'AutopilotStateRecord', atMs, payload: this.state });
  }
}
