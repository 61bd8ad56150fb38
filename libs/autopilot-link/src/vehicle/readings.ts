// From MAVLink's scaled integers, and its many ways to say "unknown", to SI units and null.
import type { Messages, Values } from '../codec/messages.js';
import type { Payload } from './records.js';

const MAX_U8 = 0xff;
const MAX_U16 = 0xffff;
const MAX_I16 = 0x7fff;
const FIX_2D = 2;
const FIX_3D = 3;

const scaled = (value: number, divisor: number, ...unknown: number[]) =>
  unknown.includes(value) ? null : value / divisor;
const percent = (value: number) => (value >= 0 && value <= 100 ? value : null);
/** Rounded to the precision of a float32. */
const float = (value: number) => (Number.isFinite(value) ? Number(value.toPrecision(7)) : null);

/** An autopilot sends 0 and 0 until it has a position. */
function placeOf(lat: number, lon: number, hasFix = true) {
  const isKnown = hasFix && (lat !== 0 || lon !== 0) && Math.abs(lat) <= 90e7 && Math.abs(lon) <= 180e7;
  return { lat_deg: isKnown ? lat / 1e7 : null, lon_deg: isKnown ? lon / 1e7 : null };
}

export const batterySummaryOf = (status: Values<Messages['SYS_STATUS']>): Payload<'AutopilotBattery'> => ({
  battery_id: null,
  voltage_v: scaled(status.voltage_battery, 1000, MAX_U16, 0),
  current_a: scaled(status.current_battery, 100, -1),
  remaining_pct: percent(status.battery_remaining),
  consumed_ah: null,
  temp_c: null,
});

export function batteryOf(battery: Values<Messages['BATTERY_STATUS']>): Payload<'AutopilotBattery'> {
  const cells = [...Array.from(battery.voltages), ...Array.from(battery.voltages_ext)];
  const millivolts = cells.reduce((sum, cell) => sum + (cell === MAX_U16 ? 0 : cell), 0);
  return {
    battery_id: battery.id,
    voltage_v: scaled(millivolts, 1000, 0),
    current_a: scaled(battery.current_battery, 100, -1),
    remaining_pct: percent(battery.battery_remaining),
    consumed_ah: scaled(battery.current_consumed, 1000, -1),
    temp_c: scaled(battery.temperature, 100, MAX_I16),
  };
}

export function positionOf(position: Values<Messages['GLOBAL_POSITION_INT']>): Payload<'AutopilotPosition'> {
  const place = placeOf(position.lat, position.lon);
  return {
    ...place,
    // The height above home comes from the barometer, and needs no position.
    alt_m: place.lat_deg === null ? null : position.alt / 1000,
    relative_alt_m: position.relative_alt / 1000,
    north_m_s: position.vx / 100,
    east_m_s: position.vy / 100,
    down_m_s: position.vz / 100,
    heading_rad: position.hdg === MAX_U16 ? null : float((position.hdg * Math.PI) / 18_000),
  };
}

export const gpsOf = (gps: Values<Messages['GPS_RAW_INT']>): Payload<'AutopilotGps'> => ({
  fix_type: gps.fix_type,
  satellites: scaled(gps.satellites_visible, 1, MAX_U8),
  hdop: scaled(gps.eph, 100, MAX_U16, 0),
  vdop: scaled(gps.epv, 100, MAX_U16, 0),
  horizontal_accuracy_m: scaled(gps.h_acc, 1000, 0, 2 ** 32 - 1),
  vertical_accuracy_m: scaled(gps.v_acc, 1000, 0, 2 ** 32 - 1),
  ...placeOf(gps.lat, gps.lon, gps.fix_type >= FIX_2D),
  alt_m: gps.fix_type >= FIX_3D ? gps.alt / 1000 : null,
});

export const attitudeOf = (attitude: Values<Messages['ATTITUDE']>): Payload<'AutopilotAttitude'> => ({
  roll_rad: float(attitude.roll),
  pitch_rad: float(attitude.pitch),
  yaw_rad: float(attitude.yaw),
  roll_rate_rad_s: float(attitude.rollspeed),
  pitch_rate_rad_s: float(attitude.pitchspeed),
  yaw_rate_rad_s: float(attitude.yawspeed),
});

/** 1 is on the ground; 2, 3 and 4 are in the air, taking off and landing. */
export const isInAirOf = ({ landed_state }: Values<Messages['EXTENDED_SYS_STATE']>): boolean | null =>
  landed_state >= 1 && landed_state <= 4 ? landed_state > 1 : null;
