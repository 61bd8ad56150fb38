import { encodeFrame } from '../codec/frame.js';
import { MESSAGES, type MessageType, type Values } from '../codec/messages.js';
import type { Channel, TransportEvents } from './transport.js';

const STEP_MS = 200;
/** The simulated board's cycle is as long, and it throttles from 6 s to 10 s. */
const CYCLE_S = 20;
const ARM_S = 2;
const LAND_S = 14;
const DISARM_S = 16;
const RADIUS_M = 20;
const HEIGHT_M = 8;
const HOME = { latDeg: 47.3977, lonDeg: 8.5456, altM: 488 };
const METRES_A_DEGREE = 111_320;
const COPTER_MODES = { auto: 3, loiter: 5, land: 9 };

/** The frames of an ArduCopter that flies one circle in each cycle, at one step of its life. */
export function simulatedFrames(step: number, unixMs: number): Uint8Array[] {
  const frames: Uint8Array[] = [];
  const add = <M extends MessageType>(type: M, values: Partial<Values<M>>) =>
    frames.push(encodeFrame(type, values, { system: 1, component: 1, sequence: step, version: 2 }));
  const time_boot_ms = step * STEP_MS;
  const cycleS = (time_boot_ms / 1000) % CYCLE_S;
  const isArmed = cycleS >= ARM_S && cycleS < DISARM_S;
  const isCircling = isArmed && cycleS < LAND_S;
  const turnRate = isCircling ? (2 * Math.PI) / (LAND_S - ARM_S) : 0;
  const angle = turnRate * (cycleS - ARM_S);
  const heightM = isArmed ? HEIGHT_M * Math.min(1, (cycleS - ARM_S) / 2, (DISARM_S - cycleS) / 2) : 0;
  const northM = RADIUS_M * Math.sin(angle);
  const eastM = RADIUS_M * (1 - Math.cos(angle));
  const place = {
    lat: (HOME.latDeg + northM / METRES_A_DEGREE) * 1e7,
    lon: (HOME.lonDeg + eastM / METRES_A_DEGREE / Math.cos((HOME.latDeg * Math.PI) / 180)) * 1e7,
    alt: (HOME.altM + heightM) * 1000,
  };

  if (time_boot_ms % 1000 === 0) {
    const custom_mode = COPTER_MODES[isCircling ? 'auto' : isArmed ? 'land' : 'loiter'];
    const base_mode = isArmed ? 129 : 1;
    add(MESSAGES.HEARTBEAT, {
      custom_mode,
      type: 2,
      autopilot: 3,
      base_mode,
      system_status: isArmed ? 4 : 3,
      mavlink_version: 3,
    });
    add(MESSAGES.EXTENDED_SYS_STATE, { landed_state: heightM > 0 ? 2 : 1 });
    add(MESSAGES.SYSTEM_TIME, { time_boot_ms, time_unix_usec: unixMs * 1000 });
    add(MESSAGES.GPS_RAW_INT, { ...place, fix_type: 3, satellites_visible: 14, eph: 80, epv: 120 });
    add(MESSAGES.SYS_STATUS, {
      voltage_battery: 16_600 - 10 * cycleS - (isArmed ? 700 : 0),
      current_battery: isArmed ? 1800 : 90,
      battery_remaining: 95 - cycleS / 5,
    });
  }
  if (cycleS === ARM_S)
    add(MESSAGES.STATUSTEXT, { severity: 6, text: Buffer.from('Simulated autopilot: taking off') });
  const speedCmS = 100 * RADIUS_M * turnRate;
  const vx = speedCmS * Math.cos(angle);
  const vy = speedCmS * Math.sin(angle);
  const hdg = (angle * 18_000) / Math.PI;
  add(MESSAGES.GLOBAL_POSITION_INT, { time_boot_ms, ...place, relative_alt: heightM * 1000, vx, vy, hdg });
  const yaw = angle > Math.PI ? angle - 2 * Math.PI : angle;
  add(MESSAGES.ATTITUDE, { time_boot_ms, roll: isCircling ? 0.5 : 0, yaw, yawspeed: turnRate });
  return frames;
}

/** It opens no socket, and what is sent to it goes nowhere. */
export function simulate(events: TransportEvents): void {
  const channel: Channel = { write: () => true };
  const startMs = performance.now();
  let step = 0;
  events.onOpen();
  setInterval(() => {
    const dueStep = (performance.now() - startMs) / STEP_MS;
    // After a pause it goes on from now.
    for (step = Math.max(step, Math.floor(dueStep) - 5); step <= dueStep; step++)
      events.onData(channel, Buffer.concat(simulatedFrames(step, Date.now() - (dueStep - step) * STEP_MS)));
  }, STEP_MS / 2);
}
