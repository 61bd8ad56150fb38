import type { VitalsSample } from '@flight-companion/contracts';

export const LOAD_FILES = ['stat', 'meminfo', 'diskstats', 'pressure/cpu', 'pressure/memory', 'pressure/io'];

type Load = Pick<
  VitalsSample,
  Extract<keyof VitalsSample, `${'cpu' | 'mem' | 'swap' | 'io' | 'disk'}_${string}`>
>;

interface CpuTicks {
  readonly total: number;
  readonly idle: number;
}

interface DiskCounters {
  readonly completed: number;
  readonly waitedMs: number;
  readonly inFlight: number;
  readonly busyMs: number;
}

/** The totals since the boot, at one moment. */
interface Counters {
  readonly atMs: number;
  /** By N of `cpuN`, since an offline core has no line. The total is under ''. */
  readonly cpus: Map<string, CpuTicks>;
  readonly stalledUs: (number | null)[];
  readonly disk: DiskCounters | undefined;
}

const tenths = (value: number) => Math.round(value * 10) / 10;
const percent = (part: number, whole: number) =>
  whole > 0 && part >= 0 ? tenths(Math.min(100, (100 * part) / whole)) : null;

function numberIn(text: string, pattern: RegExp, scale = 1): number | null {
  const digits = pattern.exec(text)?.[1];
  return digits === undefined ? null : Number(digits) * scale;
}

function cpuTicksIn(stat: string): Map<string, CpuTicks> {
  const cpus = new Map<string, CpuTicks>();
  for (const [, core = '', rest = ''] of stat.matchAll(/^cpu(\d*) +(\d+(?: \d+){3,7})/gm)) {
    // The two fields after these are guest time, which is in user and nice already.
    const ticks = rest.split(' ').map(Number);
    cpus.set(core, {
      total: ticks.reduce((sum, each) => sum + each),
      idle: (ticks[3] ?? 0) + (ticks[4] ?? 0),
    });
  }
  return cpus;
}

/** The idle counters can go back, and there is then no difference to take. */
function busyPercent(now: CpuTicks | undefined, before: CpuTicks | undefined): number | null {
  if (!now || !before || now.idle < before.idle) return null;
  const total = now.total - before.total;
  return percent(total - (now.idle - before.idle), total);
}

function diskCountersIn(diskstats: string, device: RegExp | undefined): DiskCounters | undefined {
  const line = device?.exec(diskstats)?.[1];
  if (line === undefined) return undefined;
  const [reads = 0, , , readMs = 0, writes = 0, , , writeMs = 0, inFlight = 0, busyMs = 0] = line
    .split(' ')
    .map(Number);
  return { completed: reads + writes, waitedMs: readMs + writeMs, inFlight, busyMs };
}

/** The kernel prints milliseconds in 32 bits. A counter that has really gone back gives NaN. */
function wrapped(difference: number): number {
  const rise = difference >>> 0;
  return rise < 2 ** 31 ? rise : NaN;
}

/** Turns the counters in /proc into what has happened since the last look. The first look has no such values. */
export class LoadMeter {
  #before: Counters | undefined;
  #device: RegExp | undefined;
  #diskStalledMs = 0;

  /** `device` is a file's `st_dev`. */
  watchDisk(device: number | undefined): void {
    const [major, minor] =
      device === undefined ? [] : [(device >> 8) & 0xfff, (device & 0xff) | ((device >>> 12) & 0xfff00)];
    const pattern =
      major === undefined
        ? undefined
        : new RegExp(`^ *${major} +${minor ?? 0} \\S+ (\\d+(?: \\d+){10})`, 'm');
    if (pattern?.source !== this.#device?.source) this.#before &&= { ...this.#before, disk: undefined };
    this.#device = pattern;
  }

  /** `texts` are those of `LOAD_FILES`, and empty where one cannot be read. */
  measure([stat = '', meminfo = '', diskstats = '', ...pressures]: readonly string[], atMs: number): Load {
    const before = this.#before;
    const now = {
      atMs,
      cpus: cpuTicksIn(stat),
      stalledUs: pressures.map((text) => numberIn(text, /^some .*total=(\d+)/)),
      disk: diskCountersIn(diskstats, this.#device),
    };
    this.#before = now;
    const elapsedMs = atMs - (before?.atMs ?? atMs);
    const cores = [...now.cpus].flatMap(([core, ticks]) =>
      core === '' ? [] : (busyPercent(ticks, before?.cpus.get(core)) ?? []),
    );
    const pressure = (index: number) =>
      percent((now.stalledUs[index] ?? NaN) - (before?.stalledUs[index] ?? NaN), elapsedMs * 1000);
    const swapTotal = numberIn(meminfo, /^SwapTotal: +(\d+)/m, 1024);
    const swapFree = numberIn(meminfo, /^SwapFree: +(\d+)/m, 1024);
    return {
      // When a core goes offline or returns, its idle time jumps in the total.
      cpu_busy_pct:
        now.cpus.size === before?.cpus.size ? busyPercent(now.cpus.get(''), before.cpus.get('')) : null,
      cpu_busiest_core_pct: cores.length > 0 ? Math.max(...cores) : null,
      mem_available_bytes: numberIn(meminfo, /^MemAvailable: +(\d+)/m, 1024),
      mem_total_bytes: numberIn(meminfo, /^MemTotal: +(\d+)/m, 1024),
      swap_used_bytes: swapTotal === null || swapFree === null ? null : swapTotal - swapFree,
      swap_total_bytes: swapTotal,
      cpu_pressure_pct: pressure(0),
      mem_pressure_pct: pressure(1),
      io_pressure_pct: pressure(2),
      disk_latency_ms: this.#latencyMs(now.disk, before?.disk, elapsedMs),
      disk_busy_pct: percent(
        now.disk && before?.disk ? wrapped(now.disk.busyMs - before.disk.busyMs) : NaN,
        elapsedMs,
      ),
    };
  }

  /** A disk that has work and completes none is stalled, and its latency is at least as long as that has lasted. */
  #latencyMs(
    now: DiskCounters | undefined,
    before: DiskCounters | undefined,
    elapsedMs: number,
  ): number | null {
    const isStalled =
      now && before && now.completed === before.completed && now.inFlight > 0 && before.inFlight > 0;
    this.#diskStalledMs = isStalled ? this.#diskStalledMs + elapsedMs : 0;
    if (isStalled) return Math.round(this.#diskStalledMs);
    if (!now || !before || now.completed <= before.completed) return null;
    const meanMs = wrapped(now.waitedMs - before.waitedMs) / (now.completed - before.completed);
    return Number.isNaN(meanMs) ? null : Math.round(meanMs * 100) / 100;
  }
}
