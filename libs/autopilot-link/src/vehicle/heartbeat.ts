// What a HEARTBEAT says. The numbers are MAVLink's, PX4's and ArduPilot's own.
import type { AutopilotState } from '@flight-companion/contracts';
import type { Messages, Values } from '../codec/messages.js';

type Heartbeat = Values<Messages['HEARTBEAT']>;

const ARDUPILOT = 3;
const NO_AUTOPILOT = 8;
const PX4 = 12;
const HAS_CUSTOM_MODE = 1;
const ARMED = 128;
/** An antenna tracker, a ground station, a computer, a gimbal, a camera and the like. Some claim to have an autopilot. */
const NO_VEHICLES = [5, 6, 18, 26, 27, 30, 31, 32, 33, 34, 36, 37, 38, 39, 40, 41, 42, 44, 48, 49];

/** Space-separated names, indexed from 0. A `-` marks a number that has no name. */
const numbered = (words: string) =>
  words
    .trim()
    .split(/\s+/)
    .map((word) => (word === '-' ? undefined : word));

const STATUSES = numbered(
  'uninitialised booting calibrating standby active critical emergency powering_off terminating',
);
const PX4_MAIN = numbered(
  '- MANUAL ALTCTL POSCTL AUTO ACRO OFFBOARD STABILIZED RATTITUDE - TERMINATION ALTITUDE_CRUISE',
);
const PX4_AUTO = numbered(`- READY TAKEOFF LOITER MISSION RTL LAND - FOLLOW_TARGET PRECLAND VTOL_TAKEOFF
  EXTERNAL1 EXTERNAL2 EXTERNAL3 EXTERNAL4 EXTERNAL5 EXTERNAL6 EXTERNAL7 EXTERNAL8`);
/** The vehicle's type picks the table. */
const ARDUPILOT_MODES = [
  {
    types: [2, 3, 4, 13, 14, 15, 29, 35],
    names:
      numbered(`STABILIZE ACRO ALT_HOLD AUTO GUIDED LOITER RTL CIRCLE - LAND - DRIFT - SPORT FLIP AUTOTUNE
      POSHOLD BRAKE THROW AVOID_ADSB GUIDED_NOGPS SMART_RTL FLOWHOLD FOLLOW ZIGZAG SYSTEMID AUTOROTATE AUTO_RTL TURTLE`),
  },
  {
    types: [1, 19, 20, 21],
    names:
      numbered(`MANUAL CIRCLE STABILIZE TRAINING ACRO FLY_BY_WIRE_A FLY_BY_WIRE_B CRUISE AUTOTUNE - AUTO RTL
      LOITER TAKEOFF AVOID_ADSB GUIDED INITIALIZING QSTABILIZE QHOVER QLOITER QLAND QRTL QAUTOTUNE QACRO THERMAL
      LOITER_ALT_QLAND AUTOLAND`),
  },
  {
    types: [10, 11],
    names: numbered(
      'MANUAL ACRO - STEERING HOLD LOITER FOLLOW SIMPLE DOCK CIRCLE AUTO RTL SMART_RTL - - GUIDED INITIALIZING',
    ),
  },
  {
    types: [12],
    names: numbered(`STABILIZE ACRO ALT_HOLD AUTO GUIDED - - CIRCLE - SURFACE - - - - - - POSHOLD - - MANUAL
      MOTORDETECT SURFTRAK`),
  },
];

export const isFromAutopilot = ({ autopilot, type }: Heartbeat): boolean =>
  autopilot !== NO_AUTOPILOT && !NO_VEHICLES.includes(type);

function modeName({ autopilot, type, custom_mode: number }: Heartbeat): string | undefined {
  if (autopilot === ARDUPILOT)
    return ARDUPILOT_MODES.find(({ types }) => types.includes(type))?.names[number];
  const main = PX4_MAIN[(number >>> 16) & 0xff];
  const sub = number >>> 24;
  if (autopilot !== PX4 || main === undefined) return undefined;
  return sub === 0 ? main : `${main}.${(main === 'AUTO' ? PX4_AUTO[sub] : undefined) ?? sub}`;
}

export function stateOf(
  heartbeat: Heartbeat,
): Pick<AutopilotState, 'is_armed' | 'mode' | 'system_status' | 'firmware'> {
  const { autopilot, base_mode, custom_mode, system_status } = heartbeat;
  // ArduPilot and PX4 always fill it in, though old ones did not always say so.
  const hasMode = (base_mode & HAS_CUSTOM_MODE) !== 0 || custom_mode !== 0;
  return {
    is_armed: (base_mode & ARMED) !== 0,
    mode: hasMode ? (modeName(heartbeat) ?? String(custom_mode)) : null,
    system_status: STATUSES[system_status] ?? String(system_status),
    firmware: autopilot === PX4 ? 'px4' : autopilot === ARDUPILOT ? 'ardupilot' : 'other',
  };
}
