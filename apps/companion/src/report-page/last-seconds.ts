import type { VitalsSample } from '@flight-companion/contracts';
import { markup, type Html } from '../page/html.js';
import type { Analysis } from '../report/analyse.js';
import type { Battery, Position } from '../verdict/aircraft.js';
import { LAST_S, type ThermalSample } from '../verdict/evidence.js';
import type { Timed } from '../verdict/finding.js';
import { note, SIGNS } from '../web/health.js';
import { measured, megabytes, moment } from '../web/units.js';
import { clockWord } from '../web/words.js';
import { timelineEventsOf, kernelMessagesOf, listOf, warningsOf } from './timeline.js';
import { key, signed, table, type Cell } from './pieces.js';

/** Null is a value that the sample does not have. */
type Columns<T> = Record<string, (sample: T) => Cell | null>;

const inUnit = (value: number | null, unit: string, digits: number) =>
  value === null ? null : measured(value, unit, digits);

const POWER: Columns<VitalsSample> = {
  Input: (sample) => inUnit(sample.input_voltage_v, 'V', 2),
  Power: (sample) => inUnit(sample.input_power_w, 'W', 1),
  Alarm: ({ is_under_voltage: isLow, is_over_current: isOver }) =>
    isLow || isOver
      ? signed(note('bad', isLow ? 'low voltage' : 'over-current'))
      : (isLow ?? isOver) === null
        ? null
        : 'none',
};
const LOAD: Columns<VitalsSample> = {
  'CPU load': (sample) => inUnit(sample.cpu_busy_pct, '%', 0),
  'GPU load': (sample) => inUnit(sample.gpu_busy_pct, '%', 0),
  'Memory available': ({ mem_available_bytes: bytes }) => (bytes === null ? null : megabytes(bytes)),
  'Disk latency': (sample) =>
    inUnit(sample.disk_latency_ms, 'ms', (sample.disk_latency_ms ?? 0) < 10 ? 1 : 0),
};

const MOTION: Columns<Position> = {
  'Above home': (sample) => inUnit(sample.relative_alt_m, 'm', 1),
  'Over ground': (sample) => inUnit(Math.hypot(sample.north_m_s, sample.east_m_s), 'm/s', 1),
  Down: (sample) => inUnit(sample.down_m_s, 'm/s', 1),
};
const BATTERY: Columns<Battery> = {
  'Aircraft battery': (sample) => inUnit(sample.voltage_v, 'V', 2),
  Current: (sample) => inUnit(sample.current_a, 'A', 1),
  Left: (sample) => inUnit(sample.remaining_pct, '%', 0),
};

/** A column that is all unknown is left out, and so is a table of such columns. */
function tableOf<T>(samples: readonly Timed<T>[], columns: Columns<T>): Html | false {
  const known = Object.entries(columns).filter(([, cellOf]) =>
    samples.some((sample) => cellOf(sample) !== null),
  );
  // Of a fast poll, the last of each second.
  const rows = [
    ...new Map(
      samples.map((sample) => [Math.round((samples.at(-1)?.at_s ?? 0) - sample.at_s), sample]),
    ).values(),
  ];
  const cells = rows.map((sample) => [
    moment(sample.at_s),
    ...known.map(([, cellOf]) => cellOf(sample) ?? '–'),
  ]);
  return (
    known.length > 0 && markup`<div>${table(['At', ...known.map(([name]) => name)], cells, -1, '')}</div>`
  );
}

export function lastSecondsSection(analysis: Analysis): Html {
  const { evidence, timeline } = analysis;
  const heat: Columns<ThermalSample> = {
    CPU: (sample) => inUnit(sample.cpu_temp_c, '°C', 1),
    GPU: (sample) => inUnit(sample.gpu_temp_c, '°C', 1),
    [clockWord(timeline.board.clockOwner)]: ({
      measured_clock_mhz: mhz,
      thermal_throttle_active: isThrottled,
    }) => (isThrottled ? signed(note('bad', inUnit(mhz, 'MHz', 0) ?? 'throttled')) : inUnit(mhz, 'MHz', 0)),
  };
  const vitals = evidence.last(evidence.vitals);
  const thermal = evidence.last(evidence.thermal);
  const { positions, batteries } = evidence.aircraft;
  const mainId = batteries.reduce((least, { battery_id }) => Math.min(least, battery_id ?? -1), Infinity);
  const battery = batteries.filter(({ battery_id }) => (battery_id ?? -1) === mainId);
  const tables = [
    tableOf(vitals, POWER),
    tableOf(vitals, LOAD),
    tableOf(thermal, heat),
    tableOf(positions, MOTION),
    tableOf(battery, BATTERY),
  ];
  const events = [timelineEventsOf, warningsOf, kernelMessagesOf]
    .flatMap((of) => of(analysis))
    .filter(({ atS }) => atS >= evidence.endS - LAST_S);
  return markup`<section id="last"><h2>The last ten seconds</h2>
${tables.some(Boolean) ? markup`<div class="columns">${tables}</div>` : markup`<p class="soft">They have no vitals and no temperatures.</p>`}
${key(thermal.some((sample) => sample.thermal_throttle_active) && `${SIGNS.bad} beside a clock: the board was throttled.`)}
${events.length > 0 ? listOf(events) : markup`<p class="soft">No event and no warning was recorded in them.</p>`}</section>`;
}
