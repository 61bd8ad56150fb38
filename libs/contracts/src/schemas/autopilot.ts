import { Type, type Static } from '@sinclair/typebox';
import { Count, Exact, MonotonicNs, Nullable } from './fields.js';

const Measured = (description?: string) =>
  Nullable(Type.Number(), description === undefined ? {} : { description });
const open = { additionalProperties: true };

/** Whether the autopilot is heard, whether it is armed, and its flight mode. */
export const AutopilotState = Exact({
  is_connected: Type.Boolean({ description: 'Its heartbeat has come within the last 4 s' }),
  is_armed: Nullable(Type.Boolean(), {
    description: 'Null while it is not connected, which is no disarming',
  }),
  mode: Nullable(Type.String(), {
    description: 'Such as AUTO.MISSION or LOITER. A mode whose name is not known is its number',
  }),
  is_in_air: Nullable(Type.Boolean(), { description: "By the autopilot's own landing detector" }),
  system_status: Nullable(Type.String(), {
    description: 'Such as standby or active. In a failsafe it is critical or emergency',
  }),
  firmware: Nullable(Type.String(), { description: 'px4, ardupilot, other or simulated' }),
  system_id: Nullable(Count()),
  reboots: Count('How often its boot clock has gone back in this run'),
});
export type AutopilotState = Static<typeof AutopilotState>;

export const AutopilotText = Exact({
  severity: Count('0 emergency, 1 alert, 2 critical, 3 error, 4 warning, 5 notice, 6 info, 7 debug'),
  text: Type.String(),
});

export const AutopilotBattery = Exact({
  battery_id: Nullable(Count(), { description: "Null for the autopilot's summary, from SYS_STATUS" }),
  voltage_v: Measured(),
  current_a: Measured(),
  remaining_pct: Measured(),
  consumed_ah: Measured(),
  temp_c: Measured(),
});

export const AutopilotPosition = Exact({
  lat_deg: Measured(),
  lon_deg: Measured(),
  alt_m: Measured('Above sea level'),
  relative_alt_m: Measured('Above home'),
  north_m_s: Type.Number(),
  east_m_s: Type.Number(),
  down_m_s: Type.Number(),
  heading_rad: Measured('Clockwise from north'),
});

export const AutopilotGps = Exact({
  fix_type: Count('0 no receiver, 1 no fix, 2 2D, 3 3D, 4 DGPS, 5 and 6 RTK'),
  satellites: Nullable(Count()),
  hdop: Measured(),
  vdop: Measured(),
  horizontal_accuracy_m: Measured(),
  vertical_accuracy_m: Measured(),
  lat_deg: Measured("The receiver's own, before the autopilot's estimator"),
  lon_deg: Measured(),
  alt_m: Measured('Above sea level'),
});

export const AutopilotAttitude = Exact({
  roll_rad: Measured(),
  pitch_rad: Measured(),
  yaw_rad: Measured(),
  roll_rate_rad_s: Measured(),
  pitch_rate_rad_s: Measured(),
  yaw_rate_rad_s: Measured(),
});

/** One moment on three clocks. */
export const AutopilotClock = Exact({
  mono_ns: MonotonicNs,
  boot_time_s: Type.Number({ description: "Since the autopilot's boot, as in its own log" }),
  utc_s: Measured('Since 1970, once the autopilot has a date'),
});

export const AutopilotTraffic = Exact({
  bytes_received: Count(),
  frames: Count('Of the messages that are read, from any sender, with a good checksum'),
  signed_frames: Count('Of those. The signature is not checked'),
  unknown_frames: Count('Of other messages. They are most of the traffic, and no fault'),
  bad_frames: Count('Cut short, or with a wrong checksum'),
  noise_bytes: Count('Outside any frame'),
  frames_sent: Count(),
  bytes_sent: Count(),
  frames_unsent: Count('The port did not take them'),
  disconnects: Count('Of the port or the connection'),
});

const latest = {
  battery: Nullable(Type.Object(AutopilotBattery.properties, open)),
  position: Nullable(Type.Object(AutopilotPosition.properties, open)),
  gps: Nullable(Type.Object(AutopilotGps.properties, open)),
  attitude: Nullable(Type.Object(AutopilotAttitude.properties, open)),
};

/** The autopilot's state and its latest readings. A reading that is over 5 s old is null. */
export const AutopilotSnapshot = Type.Object({ ...AutopilotState.properties, ...latest });
export type AutopilotSnapshot = Static<typeof AutopilotSnapshot>;

/** The autopilot's state and readings, with the connection's traffic counts and any problem that it has. */
export const AutopilotStatus = Type.Object({
  ...AutopilotSnapshot.properties,
  url: Type.String(),
  is_read_only: Type.Boolean(),
  is_simulated: Type.Boolean(),
  traffic: Type.Object(AutopilotTraffic.properties, open),
  problem: Nullable(Type.Object({ code: Type.String(), problem: Type.String(), fix: Type.String() }), {
    description: 'Why it is not connected, once that is known',
  }),
});
export type AutopilotStatus = Static<typeof AutopilotStatus>;

/** The time from one arming of the aircraft to its disarming, in seconds from the start of the recording. */
export const Sortie = Type.Object({
  armed_at_s: Type.Number({ description: 'When it was first heard to be armed' }),
  disarmed_at_s: Nullable(Type.Number(), { description: 'Null if it was never heard to disarm' }),
});
export type Sortie = Static<typeof Sortie>;
