import type { ThermalReading } from '@flight-companion/contracts';
import { highest, plausibleTemp } from '../../state.js';
import { zoneRole } from '../sysfs/rules.js';

const LINE_START = /(?<!\bI)RAM \d+ ?\/ ?\d+ ?[kMG]?B/g;
const TEMPERATURE = /(?<=^|\s)([A-Za-z][\w-]{0,40}) ?@ ?(-?\d+(?:\.\d+)?) ?C(?=[\s/]|$)/g;
// A percentage alone is load. The clock follows an @, as one number or a list.
const GPU_CLOCK = /\bGR3D\d?(?:_FREQ)? (?:\d+ ?% ?)?@ ?(\[[\d, ]+|[\d,]+)/g;
const POWER_RAIL = /C\s.*\s\d+(mW)?\/\d/;

/** After a power cut the next run's first line is joined to a truncated one. Only the last start counts. */
export const startOfReading = (line: string): number | undefined =>
  [...line.matchAll(LINE_START)].at(-1)?.index;

/** The reading in one line of tegrastats output, or undefined if it has none. tegrastats has no throttle field. */
export function parseTegrastats(line: string): ThermalReading | undefined {
  const start = startOfReading(line);
  if (start === undefined) return undefined;
  const text = line.slice(start);
  const zones = [...text.matchAll(TEMPERATURE)].map(([, name = '', celsius]) => ({
    name,
    temp_c: zoneRole(name) === 'placeholder' ? null : plausibleTemp(Number(celsius)),
  }));
  if (zones.length === 0) return undefined;
  const hottest = (role: string) =>
    highest(zones.filter(({ name }) => zoneRole(name) === role).map(({ temp_c }) => temp_c));
  const clock = highest(
    [...text.matchAll(GPU_CLOCK)].flatMap(([, list = '']) => (list.match(/\d+/g) ?? []).map(Number)),
  );
  return {
    cpu_temp_c: hottest('cpu'),
    gpu_temp_c: hottest('gpu'),
    measured_clock_mhz: clock,
    throttled: null,
    zones,
    clocks: clock === null ? [] : [{ name: 'GR3D', clock_mhz: clock }],
  };
}

/** Whether a last line, which has no line break to show that it is complete, still has all of its temperatures. */
export function looksComplete(line: string, previous: string | undefined): boolean {
  const lastSensor = (text: string) => /(\S+)@\S+C$/.exec(text)?.[1];
  const firstTemperature = line.search(TEMPERATURE);
  // The power rails come after the temperatures. Without root, some boards print none.
  if (firstTemperature >= 0 && POWER_RAIL.test(line.slice(firstTemperature))) return true;
  return (
    lastSensor(line) !== undefined && (previous === undefined || lastSensor(previous) === lastSensor(line))
  );
}

export const hasTruncatedStart = (line: string): boolean => [...line.matchAll(LINE_START)].length > 1;
