// The records that the benches publish.
import { builtinKinds, defineRecordKind, Type, type RecordKind } from '@flight-companion/contracts';
import { seededRandom } from './timing.js';

export interface Example {
  readonly kind: RecordKind;
  readonly payload: object;
}

const N = Type.Number();
const Vector = Type.Object({ x: N, y: N, z: N });
const vector = (x: number) => ({ x, y: x / 3, z: -x / 7 });

export const Imu = defineRecordKind(
  'imu.sample',
  Type.Object({
    accel_x_m_s2: N,
    accel_y_m_s2: N,
    accel_z_m_s2: N,
    gyro_x_rad_s: N,
    gyro_y_rad_s: N,
    gyro_z_rad_s: N,
    temp_c: N,
  }),
);

/** Independent noise on every value. A sensor counts in steps, here of 0.001; a computed value has all 17 digits. */
export function noisyImu(count: number, { hasEveryDigit = false } = {}) {
  const random = seededRandom(7);
  const noisy = (mean: number, size: number) => {
    const value = mean + (random() + random() + random() - 1.5) * 2 * size;
    return hasEveryDigit ? value : Math.round(value * 1000) / 1000;
  };
  return Array.from({ length: count }, () => ({
    accel_x_m_s2: noisy(0, 0.5),
    accel_y_m_s2: noisy(0, 0.5),
    accel_z_m_s2: noisy(9.81, 0.5),
    gyro_x_rad_s: noisy(0, 0.05),
    gyro_y_rad_s: noisy(0, 0.05),
    gyro_z_rad_s: noisy(0, 0.05),
    temp_c: noisy(41, 0.02),
  }));
}

export const TRANSITION: Example = {
  kind: builtinKinds.ThermalTransition,
  payload: {
    previous_state: false,
    new_state: true,
    gpu_temp_c: 99.625,
    cpu_temp_c: 97.5,
    measured_clock_mhz: 612,
    measured_at_ns: 8.6e13,
  },
};

export const EIGHT_KINDS: readonly Example[] = [
  TRANSITION,
  { kind: Imu, payload: noisyImu(1)[0] ?? {} },
  {
    kind: defineRecordKind(
      'nav.pose',
      Type.Object({
        frame: Type.String(),
        position_m: Vector,
        velocity_m_s: Vector,
        covariance: Type.Array(N),
      }),
    ),
    payload: {
      frame: 'map',
      position_m: vector(12.5),
      velocity_m_s: vector(1.25),
      covariance: Array.from({ length: 36 }, (_, at) => (at % 7 === 0 ? 0.0025 * (at + 1) : 0)),
    },
  },
  {
    kind: defineRecordKind(
      'gps.fix',
      Type.Object({
        lat_deg: N,
        lon_deg: N,
        altitude_m: N,
        satellites: Type.Integer(),
        fix: Type.Union([Type.Literal('none'), Type.Literal('3d')]),
      }),
    ),
    payload: { lat_deg: 47.3977419, lon_deg: 8.5455938, altitude_m: 488.2, satellites: 14, fix: '3d' },
  },
  {
    kind: defineRecordKind(
      'battery',
      Type.Object({ cells_v: Type.Array(N), current_a: N, remaining: Type.Union([N, Type.Null()]) }),
    ),
    payload: { cells_v: [3.91, 3.92, 3.9, 3.91], current_a: 18.4, remaining: 0.62 },
  },
  {
    kind: defineRecordKind(
      'detection',
      Type.Object({
        camera: Type.String(),
        boxes: Type.Array(Type.Object({ label: Type.String(), score: N, centre: Vector })),
      }),
    ),
    payload: {
      camera: 'front_left',
      boxes: ['landing_pad', 'vehicle'].map((label) => ({ label, score: 0.93, centre: vector(210) })),
    },
  },
  {
    kind: defineRecordKind(
      'mission.event',
      Type.Object({ text: Type.String(), waypoint: Type.Optional(Type.Integer()) }),
    ),
    payload: { text: 'Reached the waypoint, and holding for the next command.', waypoint: 7 },
  },
  {
    kind: defineRecordKind(
      'setpoint',
      Type.Object({ armed: Type.Boolean(), thrust: N, rates_rad_s: Vector }),
    ),
    payload: { armed: true, thrust: 0.54, rates_rad_s: vector(0.21) },
  },
];
