import type { ThermalReading } from '@flight-companion/contracts';

export type ClockOwner = 'gpu' | 'cpu';

/** Whose clock `measured_clock_mhz` is. Null if the reading does not tell. */
export function clockOwnerOf({
  clocks = [],
  gpu_temp_c,
}: Pick<ThermalReading, 'clocks' | 'gpu_temp_c'>): ClockOwner | null {
  if (clocks.length === 0) return gpu_temp_c === null ? null : 'gpu';
  return clocks.every(({ name }) => /^(policy|cpu)\d+$/.test(name)) ? 'cpu' : 'gpu';
}
