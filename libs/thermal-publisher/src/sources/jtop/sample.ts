import type { ThermalReading } from '@flight-companion/contracts';
import { highest, plausibleTemp } from '../../state.js';
import { zoneRole, type NamedZones } from '../sysfs/rules.js';

/** jtop counts in kHz, but on Thor in MHz whenever NVML answers. No GPU runs at 10 GHz, or under 10 MHz. */
const SMALLEST_KHZ = 10_000;

type Table = Record<string, unknown>;

export const tableOf = (value: unknown): Table =>
  typeof value === 'object' && value !== null ? (value as Table) : {};
const numberOf = (value: unknown) => (typeof value === 'number' ? value : null);

/** One sidecar line as a reading. Any field may be missing or of another shape. jtop has no throttle bit. */
export function readingOfSample(sample: Table, { cpu_zones, gpu_zones }: NamedZones = {}): ThermalReading {
  // jtop names a zone by the first word of its type.
  const firstWords = (types?: string[]) =>
    types?.map((type) => type.split(type.includes('-') ? '-' : '_')[0] ?? '');
  const named = { cpu_zones: firstWords(cpu_zones), gpu_zones: firstWords(gpu_zones) };
  const zones = Object.entries(tableOf(sample.temperature)).map(([name, sensor]) => {
    // Releases before 4.2 give bare numbers.
    const celsius =
      tableOf(sensor).online === false ? null : (numberOf(sensor) ?? numberOf(tableOf(sensor).temp));
    return { name, temp_c: zoneRole(name, named) === 'placeholder' ? null : plausibleTemp(celsius) };
  });
  const withRole = (role: string) => zones.filter(({ name }) => zoneRole(name, named) === role);
  const gpus = Object.entries(tableOf(sample.gpu)).map(([name, gpu]) => ({
    name,
    clock_mhz: gpuClock(tableOf(gpu)),
  }));
  const cpus = Object.values(tableOf(tableOf(sample.cpu).cpu)).map((cpu, index) => ({
    name: `cpu${index}`,
    clock_mhz: cpuClock(tableOf(cpu)),
  }));
  const hasGpu = gpus.length > 0 || withRole('gpu').length > 0;
  return {
    cpu_temp_c: highest(withRole('cpu').map(({ temp_c }) => temp_c)),
    gpu_temp_c: highest(withRole('gpu').map(({ temp_c }) => temp_c)),
    measured_clock_mhz: highest((hasGpu ? gpus : cpus).map(({ clock_mhz }) => clock_mhz)),
    throttled: null,
    zones,
    clocks: [...gpus, ...cpus],
  };
}

function gpuClock(gpu: Table): number | null {
  const current = numberOf(tableOf(gpu.freq).cur);
  // On Thor, 0 means that nothing answered.
  if (current === null || current < 0 || (current === 0 && gpu.power_control === 'nvml')) return null;
  return Math.round(current < SMALLEST_KHZ ? current : current / 1000);
}

/** `info_freq` is measured, where `freq` is only what was asked for. */
function cpuClock(cpu: Table): number | null {
  const khz = numberOf(tableOf(cpu.info_freq).cur) ?? numberOf(tableOf(cpu.freq).cur);
  return cpu.online === false || khz === null || khz < 0 ? null : Math.round(khz / 1000);
}

const FIXES: readonly (readonly [RegExp, string])[] = [
  [
    /No module named '?jtop/,
    'jetson-stats is not installed for this Python. Install it, or set jtop_python to the interpreter that has it.',
  ],
  [/not active/, 'the jtop service is not running. Start it: sudo systemctl restart jtop.service'],
  [/can't access/, 'this user is not in the group jtop. Run sudo usermod -aG jtop $USER, and log in again.'],
  [
    /Mismatch version/,
    "the jtop service and this Python's jetson-stats differ in version. Restart the service, or set jtop_python to its interpreter.",
  ],
  [
    /Mismatch of Python|Authentication/,
    'the jtop service runs from another installation. Set jtop_python to its interpreter.',
  ],
  [/ENOENT/, 'the Python interpreter was not found. Set jtop_python.'],
  [
    /Lost connection|Error connection|stopped sending|no fresh sample/,
    'the jtop service is frozen or gone. Restart it: sudo systemctl restart jtop.service',
  ],
];

/** What went wrong and how to fix it, followed by the original words. */
export function explainFailure(text: string): string {
  const original = text.replace(/\s+/g, ' ').slice(0, 300);
  const fix = FIXES.find(([pattern]) => pattern.test(original))?.[1];
  return fix ? `${fix} (${original})` : original;
}
