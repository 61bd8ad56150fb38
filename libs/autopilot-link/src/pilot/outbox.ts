// Every byte that is ever sent is made here. The link must never fly the aircraft, so there is a method for each of
// the five messages, and none that takes a message or a command from its caller.
import { encodeFrame, fitsVersion, type Sender, type Version } from '../codec/frame.js';
import { MESSAGES, type MessageType, type Values } from '../codec/messages.js';
import type { Text } from './alerts.js';
import { computerStatusOf } from './computer-status.js';
import type { ComputerHealth } from './health.js';

const ONBOARD_CONTROLLER = 18;
const NO_AUTOPILOT = 8;
const ACTIVE = 4;
const SET_MESSAGE_INTERVAL = 511;
/** ArduPilot takes any heartbeat from this system for its ground station's, which would mask that failsafe. */
const GROUND_STATION_SYSTEM = 255;
const STAND_IN_SYSTEM = 1;

/** Radios forward all of it. In any 5 s it sends at most 900 bytes, of which 130 are kept for its heartbeats. */
const WINDOW_MS = 5000;
const BUDGET_BYTES = 770;
/** Other messages leave this much of the budget unused, which is room for two texts. */
const FOR_TEXTS_BYTES = 130;

export interface Route {
  /** Undefined until one has been heard. */
  readonly autopilot: (Sender & { readonly version: Version }) | undefined;
  readonly write: (frame: Uint8Array) => boolean;
}

/** Each method returns whether the frame went out. */
export class Outbox {
  readonly #component: number;
  #sent: { atMs: number; bytes: number }[] = [];
  #sequence = 0;

  constructor(component: number) {
    this.#component = component;
  }

  /** The caller sends one a second. */
  heartbeat(route: Route): boolean {
    const values = {
      type: ONBOARD_CONTROLLER,
      autopilot: NO_AUTOPILOT,
      system_status: ACTIVE,
      mavlink_version: 3,
    };
    return this.#write(route, this.#frame(route, MESSAGES.HEARTBEAT, values));
  }

  text(route: Route, nowMs: number, { severity, text }: Text): boolean {
    return this.#send(route, nowMs, 0, MESSAGES.STATUSTEXT, { severity, text: Buffer.from(text) });
  }

  streamRequest(route: Route, nowMs: number, messageId: number, periodMs: number): boolean {
    // An interval of 0 would reset the stream, and a negative one would turn it off.
    if (!route.autopilot || !(periodMs > 0)) return false;
    return this.#send(route, nowMs, FOR_TEXTS_BYTES, MESSAGES.COMMAND_LONG, {
      command: SET_MESSAGE_INTERVAL,
      param1: messageId,
      param2: periodMs * 1000,
      target_system: route.autopilot.system,
      target_component: route.autopilot.component,
    });
  }

  namedValue(route: Route, nowMs: number, name: string, value: number): boolean {
    const values = { time_boot_ms: nowMs, name: Buffer.from(name), value };
    return this.#send(route, nowMs, FOR_TEXTS_BYTES, MESSAGES.NAMED_VALUE_FLOAT, values);
  }

  computerStatus(route: Route, nowMs: number, health: ComputerHealth): boolean {
    const values = computerStatusOf(health, nowMs);
    return this.#send(route, nowMs, FOR_TEXTS_BYTES, MESSAGES.ONBOARD_COMPUTER_STATUS, values);
  }

  #send<M extends MessageType>(
    route: Route,
    nowMs: number,
    leaveBytes: number,
    type: M,
    values: Partial<Values<M>>,
  ): boolean {
    if (!fitsVersion(type, route.autopilot?.version ?? 2)) return false;
    const frame = this.#frame(route, type, values);
    this.#sent = this.#sent.filter(({ atMs }) => nowMs - atMs <= WINDOW_MS);
    const usedBytes = this.#sent.reduce((sum, { bytes }) => sum + bytes, 0);
    if (usedBytes + frame.length + leaveBytes > BUDGET_BYTES) return false;
    // A frame that the port took only part of has used the radio too.
    this.#sent.push({ atMs: nowMs, bytes: frame.length });
    return this.#write(route, frame);
  }

  #frame<M extends MessageType>({ autopilot }: Route, type: M, values: Partial<Values<M>>): Uint8Array {
    const system =
      autopilot && autopilot.system !== GROUND_STATION_SYSTEM ? autopilot.system : STAND_IN_SYSTEM;
    const version = autopilot?.version ?? 2;
    return encodeFrame(type, values, {
      system,
      component: this.#component,
      sequence: this.#sequence,
      version,
    });
  }

  #write(route: Route, frame: Uint8Array): boolean {
    this.#sequence = (this.#sequence + 1) % 256;
    return route.write(frame);
  }
}
