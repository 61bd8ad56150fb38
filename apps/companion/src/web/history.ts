import type { CompanionStatus } from '@flight-companion/contracts';

export type Throttle = 'throttled' | 'clear' | 'unknown';
/** What the live charts keep of one status. */
export interface Point {
  /** On the monotonic clock, since the flight can change under the page. */
  readonly monoS: number;
  readonly throttle: Throttle;
  readonly measuredAtNs: number;
  readonly values: Partial<Record<Charted, number | null>>;
}

export type Charted = 'cpuC' | 'gpuC' | 'mhz' | 'cpuPct' | 'gpuPct' | 'volts' | 'availableGb';

const HISTORY_S = 600;

export const throttleOf = (state: {
  thermal_throttle_active: boolean;
  is_throttle_known: boolean;
}): Throttle => (state.thermal_throttle_active ? 'throttled' : state.is_throttle_known ? 'clear' : 'unknown');

export const pointOf = ({ at_mono_ns, thermal, vitals }: CompanionStatus): Point => ({
  monoS: Math.round(at_mono_ns / 1e6) / 1000,
  throttle: throttleOf(thermal),
  measuredAtNs: thermal.measured_at_ns,
  values: {
    cpuC: thermal.cpu_temp_c,
    gpuC: thermal.gpu_temp_c,
    mhz: thermal.measured_clock_mhz,
    cpuPct: vitals?.sample?.cpu_busy_pct ?? null,
    gpuPct: vitals?.sample?.gpu_busy_pct ?? null,
    volts: vitals?.sample?.input_voltage_v ?? null,
    availableGb: gigabytes(vitals?.sample?.mem_available_bytes ?? null),
  },
});

const gigabytes = (bytes: number | null) => bytes && Math.round(bytes / 1e6) / 1000;

/** From the flight's start, as the report counts. Without a flight, from the companion's. */
export const flightSecondsOf = ({ at_mono_ns, uptime_s, recorder }: CompanionStatus): number =>
  recorder.started_mono_ns === undefined ? uptime_s : (at_mono_ns - recorder.started_mono_ns) / 1e9;

/** Keeps the last ten minutes. */
export function addPoint(history: Point[], point: Point): void {
  history.push(point);
  while ((history[0]?.monoS ?? Infinity) < point.monoS - HISTORY_S) history.shift();
}
