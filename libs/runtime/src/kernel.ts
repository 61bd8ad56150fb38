// How to read what the kernel shows in /proc and /sys. An entry of its own that imports nothing, for small helpers.

export interface ProcessStat {
  readonly parent: number;
  readonly group: number;
  readonly session: number;
  /** Clock ticks since the boot. With the pid, it names one process for good. */
  readonly startedTicks: number;
  /** A zombie is not: it holds no GPU, and in a container nothing may ever reap it. */
  readonly isAlive: boolean;
  /** Mostly the pages that it has touched for the first time. */
  readonly minorFaults: number;
  readonly cpuTicks: number;
  /** Of the children that it has waited for. */
  readonly reapedTicks: number;
  readonly rssPages: number;
}

/** From the text of /proc/PID/stat. The name in it is not escaped, and can hold spaces and parentheses. */
export function parseProcessStat(text: string): ProcessStat | undefined {
  const fields = text.slice(text.lastIndexOf(')') + 2).split(' ', 22);
  // Numbered as in proc(5).
  const field = (number: number) => Number(fields[number - 3]);
  if (Number.isNaN(field(24))) return undefined;
  return {
    parent: field(4),
    group: field(5),
    session: field(6),
    startedTicks: field(22),
    // A main thread that has ended shows as a zombie while the other threads still run.
    isAlive: fields[0] !== 'Z' || field(20) > 1,
    minorFaults: field(10),
    cpuTicks: field(14) + field(15),
    reapedTicks: field(16) + field(17),
    rssPages: field(24),
  };
}

/** From the text of /proc/PID/limits. The supervisor gives all of a worker's processes one of their own, as a mark. */
export const lockLimitIn = (limits: string): string | undefined =>
  /^Max file locks +(\S+)/m.exec(limits)?.[1];

/** Among devfreq devices, which also include the video engines, the buses and the memory. */
export const isGpuDevfreq = (name: string): boolean =>
  /(^|\.)(gpu|mali|gm20b|gp10b|gv11b|ga10b)$|^gpu-gpc-\d+$|,kgsl-3d\d$/i.test(name);

/** True if any says so; false if there is at least one and all say not; otherwise unknown. */
export function anySet(indicators: readonly (boolean | null)[]): boolean | null {
  if (indicators.includes(true)) return true;
  return indicators.length === 0 || indicators.includes(null) ? null : false;
}

/** A dip between two of the kernel's polls sets only bit 16 of a Raspberry Pi's `get_throttled`, and never bit 0. */
export const isPiUnderVoltage = (flags: number): boolean => (flags & 0x1_0001) !== 0;

/** The number in `get_throttled`, which has no 0x in sysfs. */
export const parsePiFlags = (text: unknown): number | undefined =>
  typeof text === 'string' && /^(0x)?[0-9a-f]{1,8}$/i.test(text) ? Number.parseInt(text, 16) : undefined;

/** The firmware device is under `soc` on a Pi 4, and under a bus with an address in its name on a Pi 5. */
export async function findPiFlags(
  list: (dirs: readonly string[]) => Promise<string[][]>,
): Promise<string | undefined> {
  const inside = async (dirs: string[], pattern: RegExp) =>
    (await list(dirs)).flatMap((names, index) =>
      names.filter((name) => pattern.test(name)).map((name) => `${dirs[index] ?? ''}/${name}`),
    );
  const platform = ['devices/platform'];
  const buses = await inside(platform, /^(soc|axi)(@|$)/);
  return (await inside(await inside([...platform, ...buses], /firmware/), /^get_throttled$/))[0];
}
