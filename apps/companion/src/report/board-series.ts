import { builtinKinds, type FlightSummary, type VitalsSample } from '@flight-companion/contracts';
import { clockOwnerOf } from '@flight-companion/thermal-publisher/internal';
import type { ThermalSample } from '../verdict/evidence.js';
import type { KindHandlers } from '../verdict/kind-handlers.js';
import type { ChartData, PackedSeries } from '../web/report-data.js';
import { clockWord } from '../web/words.js';
import { Series } from './series.js';
import { Statistics } from './statistics.js';

const THERMAL_BUCKETS = 16_384;
const VITALS_BUCKETS = 2048;
const MAX_MEASURES = 128;
const MAX_LINES = 4;

type Thermal = Pick<ThermalSample, 'cpu_temp_c' | 'gpu_temp_c' | 'measured_clock_mhz'>;

/** How people see a measure: in which chart, under which label, and divided by what. */
type Look = readonly [chart: string, label: string, divisor?: number];

const CLOCK = 'measured_clock_mhz';
const PROCESS_MEMORY = 'Memory of each process, MB';
const HEIGHT = 'Height above home, m';
const BATTERY = 'Aircraft battery, V';
const DEGREE_RAD = Math.PI / 180;
const LOOKS = {
  cpu_temp_c: ['Temperature, °C', 'CPU'],
  gpu_temp_c: ['Temperature, °C', 'GPU'],
  [CLOCK]: ['', 'Clock'],
  input_voltage_v: ['Supply, V', 'Input'],
  input_power_w: ['Power, W', 'Input'],
  cpu_busy_pct: ['Load, %', 'CPU'],
  cpu_busiest_core_pct: ['Load, %', 'Busiest core'],
  gpu_busy_pct: ['Load, %', 'GPU'],
  mem_available_bytes: ['Memory, GB', 'Available', 1e9],
  disk_latency_ms: ['Flights disk, ms', 'Latency'],
  swap_used_bytes: ['Swap, MB', 'Used', 1e6],
  cpu_pressure_pct: ['Time spent waiting, %', 'For a core'],
  mem_pressure_pct: ['Time spent waiting, %', 'For memory'],
  io_pressure_pct: ['Time spent waiting, %', 'For a disk'],
  disk_busy_pct: ['Flights disk, %', 'Busy'],
  fan_rpm: ['Fan, rpm', 'Speed'],
} as const satisfies Partial<Record<keyof (VitalsSample & Thermal), Look>>;
/** These are charted at first, and the rest can be picked. */
const SHOWN = [
  HEIGHT,
  BATTERY,
  'Temperature, °C',
  '',
  'Supply, V',
  'Power, W',
  'Load, %',
  'Memory, GB',
  PROCESS_MEMORY,
  'Flights disk, ms',
];

export interface Measure {
  readonly chart: string;
  readonly label: string;
  readonly divisor: number;
  readonly statistics: Statistics;
  readonly series: Series;
}

/** The temperatures, the vitals and the autopilot's readings over the whole flight. */
export class BoardSeries {
  clockOwner: ReturnType<typeof clockOwnerOf> = null;
  readonly #range: readonly [number, number];
  readonly #measures = new Map<string, Measure>();

  constructor(range: readonly [number, number], handlers: KindHandlers) {
    this.#range = range;
    handlers.on(builtinKinds.SystemVitals, (at, sample) => {
      this.#addFields(at, sample, VITALS_BUCKETS);
      for (const { name, voltage_v, power_w } of sample.rails) {
        this.#add(`rails.${name}.voltage_v`, ['Rails, V', name], at, voltage_v);
        this.#add(`rails.${name}.power_w`, ['Rails, W', name], at, power_w);
      }
    });
    handlers.on(builtinKinds.SystemProcess, (at, { name, cpu_pct, rss_bytes }) => {
      this.#add(`processes.${name}.rss_bytes`, [PROCESS_MEMORY, name, 1e6], at, rss_bytes);
      this.#add(`processes.${name}.cpu_pct`, ['CPU of each process, % of a core', name], at, cpu_pct);
    });
    this.#followAutopilot(handlers);
  }

  get hasAircraft(): boolean {
    return [...this.#measures.keys()].some((name) => name.startsWith('autopilot.'));
  }

  addThermal(at: number, values: Thermal & Partial<Pick<ThermalSample, 'clocks'>>): void {
    // A sortie is given the samples before it, for its throttle state.
    if (at < this.#range[0]) return;
    this.#addFields(at, values, THERMAL_BUCKETS);
    // A GPU's driver can load late. The clock is then labelled as the GPU's for the whole flight.
    if (values.clocks && this.clockOwner !== 'gpu') this.clockOwner = clockOwnerOf(values) ?? this.clockOwner;
  }

  peak(field: 'cpu_temp_c' | 'gpu_temp_c'): number | null {
    return this.#measures.get(field)?.statistics.summary().max ?? null;
  }

  summary(): FlightSummary['vitals'] {
    return Object.fromEntries(
      [...this.#measures].map(([name, { statistics }]) => [name, statistics.summary()]),
    );
  }

  /** By the title of their chart, in the order of the page. */
  groups(): [title: string, measures: Measure[]][] {
    const names = new Set([...Object.keys(LOOKS), ...this.#measures.keys()]);
    const all = [...names].flatMap((name) => this.#measures.get(name) ?? []);
    const titles = new Set([
      ...SHOWN,
      ...Object.values(LOOKS).map(([chart]) => chart),
      ...all.map(({ chart }) => chart),
    ]);
    return [...titles]
      .map((title): [string, Measure[]] => [
        title || `${clockWord(this.clockOwner)}, MHz`,
        all.filter(({ chart }) => chart === title),
      ])
      .filter(([, measures]) => measures.length > 0);
  }

  /** Of many processes, the largest are charted. */
  charts(): { charts: ChartData[]; others: PackedSeries[] } {
    const found = { charts: [] as ChartData[], others: [] as PackedSeries[] };
    const size = ({ statistics }: Measure) => statistics.summary().max ?? 0;
    for (const [title, measures] of this.groups()) {
      const sorted = title === PROCESS_MEMORY ? measures.toSorted((a, b) => size(b) - size(a)) : measures;
      const packed = sorted.map(({ series, label }) => series.pack(title, label));
      const lines = SHOWN.includes(measures[0]?.chart ?? '') ? packed.splice(0, MAX_LINES) : [];
      if (lines.length > 0) found.charts.push({ title, lines });
      found.others.push(...packed);
    }
    return found;
  }

  #followAutopilot(handlers: KindHandlers): void {
    handlers
      .on(builtinKinds.AutopilotPosition, (at, { relative_alt_m, north_m_s, east_m_s, down_m_s }) => {
        this.#add('autopilot.relative_alt_m', [HEIGHT, 'Height'], at, relative_alt_m);
        this.#add(
          'autopilot.ground_speed_m_s',
          ['Speed, m/s', 'Over ground'],
          at,
          Math.hypot(north_m_s, east_m_s),
        );
        this.#add('autopilot.down_m_s', ['Speed, m/s', 'Down'], at, down_m_s);
      })
      .on(builtinKinds.AutopilotBattery, (at, { battery_id: id, voltage_v, current_a, remaining_pct }) => {
        const [name, label] =
          id === null ? ['autopilot.battery', 'Main'] : [`autopilot.battery_${id}`, `Battery ${id}`];
        this.#add(`${name}.voltage_v`, [BATTERY, label], at, voltage_v);
        this.#add(`${name}.current_a`, ['Aircraft battery, A', label], at, current_a);
        this.#add(`${name}.remaining_pct`, ['Aircraft battery, % left', label], at, remaining_pct);
      })
      .on(builtinKinds.AutopilotAttitude, (at, { roll_rad, pitch_rad }) => {
        this.#add('autopilot.roll_rad', ['Attitude, degrees', 'Roll', DEGREE_RAD], at, roll_rad);
        this.#add('autopilot.pitch_rad', ['Attitude, degrees', 'Pitch', DEGREE_RAD], at, pitch_rad);
      })
      .on(builtinKinds.AutopilotGps, (at, { satellites, hdop }) => {
        this.#add('autopilot.satellites', ['GPS', 'Satellites'], at, satellites);
        this.#add('autopilot.hdop', ['GPS', 'HDOP'], at, hdop);
      });
  }

  #addFields(at: number, values: Partial<Record<keyof typeof LOOKS, number | null>>, buckets: number): void {
    for (const [name, look] of Object.entries(LOOKS))
      this.#add(name, look, at, values[name as keyof typeof LOOKS], buckets);
  }

  #add(
    name: string,
    [chart, label, divisor = 1]: Look,
    at: number,
    value: number | null | undefined,
    buckets = VITALS_BUCKETS,
  ): void {
    if (typeof value !== 'number' || (!this.#measures.has(name) && this.#measures.size >= MAX_MEASURES))
      return;
    const measure = this.#measures.get(name) ?? {
      chart,
      label,
      divisor,
      statistics: new Statistics(),
      series: new Series(this.#range, buckets),
    };
    this.#measures.set(name, measure);
    measure.statistics.add(value);
    measure.series.add(at, value / divisor);
  }
}
