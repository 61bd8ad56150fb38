/** Little-endian. `char` is a byte of text. */
export const SIZES = { u8: 1, i8: 1, char: 1, u16: 2, i16: 2, u32: 4, i32: 4, f32: 4, u64: 8 } as const;

export type Scalar = keyof typeof SIZES;
export type FieldType = Scalar | readonly [Scalar, number];
type Fields = Readonly<Record<string, FieldType>>;

export interface MessageType<F extends Fields = Fields> {
  readonly id: number;
  /** A hash of the fields before the extensions, which goes into the checksum. */
  readonly crcExtra: number;
  /** In the order of the wire, extensions last. */
  readonly fields: F;
  /** Without the extensions, as in MAVLink 1. */
  readonly baseBytes: number;
}

export type Values<M extends MessageType> = {
  -readonly [K in keyof M['fields']]: M['fields'][K] extends Scalar ? number : ArrayLike<number>;
};

export const sizeOf = (type: FieldType): number =>
  typeof type === 'string' ? SIZES[type] : SIZES[type[0]] * type[1];

function message<const B extends Fields, const E extends Fields>(
  id: number,
  crcExtra: number,
  base: B,
  extensions: E,
): MessageType<B & E> {
  const baseBytes = Object.values(base).reduce((sum, type) => sum + sizeOf(type), 0);
  return { id, crcExtra, fields: { ...base, ...extensions }, baseBytes };
}

/** The messages that are read or sent, under MAVLink's names. Extensions past the last one in use are left out. */
// prettier-ignore
export const MESSAGES = {
  HEARTBEAT: message(0, 50, {
    custom_mode: 'u32', type: 'u8', autopilot: 'u8', base_mode: 'u8', system_status: 'u8', mavlink_version: 'u8',
  }, {}),
  SYS_STATUS: message(1, 124, {
    onboard_control_sensors_present: 'u32', onboard_control_sensors_enabled: 'u32',
    onboard_control_sensors_health: 'u32', load: 'u16', voltage_battery: 'u16', current_battery: 'i16',
    drop_rate_comm: 'u16', errors_comm: 'u16', errors_count1: 'u16', errors_count2: 'u16', errors_count3: 'u16',
    errors_count4: 'u16', battery_remaining: 'i8',
  }, {}),
  SYSTEM_TIME: message(2, 137, { time_unix_usec: 'u64', time_boot_ms: 'u32' }, {}),
  GPS_RAW_INT: message(24, 24, {
    time_usec: 'u64', lat: 'i32', lon: 'i32', alt: 'i32', eph: 'u16', epv: 'u16', vel: 'u16', cog: 'u16',
    fix_type: 'u8', satellites_visible: 'u8',
  }, { alt_ellipsoid: 'i32', h_acc: 'u32', v_acc: 'u32' }),
  ATTITUDE: message(30, 39, {
    time_boot_ms: 'u32', roll: 'f32', pitch: 'f32', yaw: 'f32', rollspeed: 'f32', pitchspeed: 'f32', yawspeed: 'f32',
  }, {}),
  GLOBAL_POSITION_INT: message(33, 104, {
    time_boot_ms: 'u32', lat: 'i32', lon: 'i32', alt: 'i32', relative_alt: 'i32', vx: 'i16', vy: 'i16', vz: 'i16',
    hdg: 'u16',
  }, {}),
  COMMAND_LONG: message(76, 152, {
    param1: 'f32', param2: 'f32', param3: 'f32', param4: 'f32', param5: 'f32', param6: 'f32', param7: 'f32',
    command: 'u16', target_system: 'u8', target_component: 'u8', confirmation: 'u8',
  }, {}),
  BATTERY_STATUS: message(147, 154, {
    current_consumed: 'i32', energy_consumed: 'i32', temperature: 'i16', voltages: ['u16', 10],
    current_battery: 'i16', id: 'u8', battery_function: 'u8', type: 'u8', battery_remaining: 'i8',
  }, { time_remaining: 'i32', charge_state: 'u8', voltages_ext: ['u16', 4] }),
  EXTENDED_SYS_STATE: message(245, 130, { vtol_state: 'u8', landed_state: 'u8' }, {}),
  NAMED_VALUE_FLOAT: message(251, 170, { time_boot_ms: 'u32', value: 'f32', name: ['char', 10] }, {}),
  STATUSTEXT: message(253, 83, { severity: 'u8', text: ['char', 50] }, { id: 'u16', chunk_seq: 'u8' }),
  ONBOARD_COMPUTER_STATUS: message(390, 156, {
    time_usec: 'u64', uptime: 'u32', ram_usage: 'u32', ram_total: 'u32', storage_type: ['u32', 4],
    storage_usage: ['u32', 4], storage_total: ['u32', 4], link_type: ['u32', 6], link_tx_rate: ['u32', 6],
    link_rx_rate: ['u32', 6], link_tx_max: ['u32', 6], link_rx_max: ['u32', 6], fan_speed: ['i16', 4], type: 'u8',
    cpu_cores: ['u8', 8], cpu_combined: ['u8', 10], gpu_cores: ['u8', 4], gpu_combined: ['u8', 10],
    temperature_board: 'i8', temperature_core: ['i8', 8],
  }, { status_flags: 'u16' }),
};

export type Messages = typeof MESSAGES;

/**
 * The ids and CRC extras of messages that carry other bytes, such as a telemetry log that is being downloaded. They are
 * checked only so that a frame inside one is not taken for real.
 */
// prettier-ignore
export const CARRIERS = {
  FILE_TRANSFER_PROTOCOL: [110, 84], LOG_DATA: [120, 134], SERIAL_CONTROL: [126, 220], ENCAPSULATED_DATA: [131, 223],
  V2_EXTENSION: [248, 8], LOGGING_DATA: [266, 193], LOGGING_DATA_ACKED: [267, 35], TUNNEL: [385, 147],
} as const;

export const isCarrier = (type: MessageType): boolean => type.baseBytes === 0;

export const MESSAGE_BY_ID: ReadonlyMap<number, MessageType> = new Map(
  [
    ...Object.values(MESSAGES),
    ...Object.values(CARRIERS).map(([id, crcExtra]) => message(id, crcExtra, {}, {})),
  ].map((type) => [type.id, type]),
);
