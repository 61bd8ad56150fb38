import type { CompanionStatus } from '@flight-companion/contracts';

export type Throttle = 'throttled' | 'clear' | 'unknown';
export type ThermalPoint = readonly [
  seconds: number,
  cpu: number | null,
  gpu: number | null,
  mhz: number | null,
  throttle: Throttle,
  measuredAtNs: number,
];

const HISTORY_S = 600;

export const throttleOf = (state: {
  thermal_throttle_active: boolean;
  is_throttle_known: boolean;
}): Throttle => (state.thermal_throttle_active ? 'throttled' : state.is_throttle_known ? 'clear' : 'unknown');

export const pointOf = ({ uptime_s, thermal }: CompanionStatus): ThermalPoint => [
  uptime_s,
  thermal.cpu_temp_c,
  thermal.gpu_temp_c,
  thermal.measured_clock_mhz,
  throttleOf(thermal),
  thermal.measured_at_ns,
];

/** Keeps the last ten minutes. */
export function addPoint(history: ThermalPoint[], point: ThermalPoint): void {
  history.push(point);
  while ((history[0]?.[0] ?? Infinity) < point[0] - HISTORY_S) history.shift();
}
