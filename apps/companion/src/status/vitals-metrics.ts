import type { CompanionStatus } from '@flight-companion/contracts';
import type { Family, Sample } from './families.js';

const scaled = (value: number | null | undefined, divisor: number) =>
  typeof value === 'number' ? value / divisor : null;

export function vitalsFamilies({ vitals }: CompanionStatus): Family[] {
  if (!vitals) return [];
  const { sample, processes } = vitals;
  const ratio = (percent: number | null | undefined) => scaled(percent, 100);
  const byRail = (field: 'voltage_v' | 'power_w') =>
    (sample?.rails ?? []).map((rail): Sample => [{ rail: rail.name }, rail[field]]);
  const byProcess = (pick: (each: (typeof processes)[number]) => number | null) =>
    processes.map((each): Sample => [{ name: each.name }, pick(each)]);
  return [
    ['vitals_available', 'Whether there is a sample from the last 3 s.', sample !== null],
    [
      'vitals_problem',
      'Something that cannot be read, which the label code names.',
      vitals.problems.map(({ code }) => [{ code }, true]),
    ],
    ['cpu_busy_ratio', 'The load of all cores.', ratio(sample?.cpu_busy_pct)],
    ['cpu_busiest_core_ratio', 'The load of the busiest core.', ratio(sample?.cpu_busiest_core_pct)],
    ['gpu_busy_ratio', "The GPU's load.", ratio(sample?.gpu_busy_pct)],
    [
      'memory_available_bytes',
      'What programs can still get without swapping.',
      sample?.mem_available_bytes ?? null,
    ],
    ['memory_size_bytes', "The board's memory.", sample?.mem_total_bytes ?? null],
    ['swap_used_bytes', 'Swap that is in use.', sample?.swap_used_bytes ?? null],
    [
      'pressure_ratio',
      'The share of the time in which some task waited for a resource.',
      [
        [{ resource: 'cpu' }, ratio(sample?.cpu_pressure_pct)],
        [{ resource: 'memory' }, ratio(sample?.mem_pressure_pct)],
        [{ resource: 'io' }, ratio(sample?.io_pressure_pct)],
      ],
    ],
    [
      'disk_latency_seconds',
      "The mean of the flights disk's requests. Absent while it is idle.",
      scaled(sample?.disk_latency_ms, 1000),
    ],
    ['disk_busy_ratio', 'The share of the time in which it had work.', ratio(sample?.disk_busy_pct)],
    ['input_volts', "The voltage at the module's input.", sample?.input_voltage_v ?? null],
    ['input_watts', 'The power that the module draws.', sample?.input_power_w ?? null],
    ['rail_volts', "A rail's voltage.", byRail('voltage_v')],
    ['rail_watts', "A rail's power.", byRail('power_w')],
    ['under_voltage', "Whether the board's under-voltage alarm is set.", sample?.is_under_voltage ?? null],
    [
      'over_current',
      "Whether the board's over-current counters are rising.",
      sample?.is_over_current ?? null,
    ],
    ['fan_rpm', "The fan's speed.", sample?.fan_rpm ?? null],
    [
      'process_cpu_ratio',
      'The cores that a worker or the companion uses, with all that it has started.',
      byProcess((each) => ratio(each.cpu_pct)),
    ],
    ['process_resident_bytes', 'Its resident memory.', byProcess((each) => each.rss_bytes)],
    [
      'system_events_total',
      "The kernel's events, by type.",
      Object.entries(vitals.event_counts).map(([type, count]) => [{ type }, count]),
    ],
  ];
}
