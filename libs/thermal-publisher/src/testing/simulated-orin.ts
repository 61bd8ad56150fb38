import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const TRIP_C = 99;
const CYCLE_S = 20;
/** Seconds into the cycle, and the GPU's temperature then. It is past the trip from 6 s to 10 s. */
const PROFILE = [
  [0, 62],
  [6, TRIP_C],
  [8, 101],
  [10, TRIP_C],
  [17, 62],
  [CYCLE_S, 62],
] as const;
/** Each zone, and how much cooler than the GPU it runs. */
const ZONES = { cpu: 2.5, gpu: 0, soc0: 4, soc1: 4.5, soc2: 5, tj: 0 };
const COOLING = [
  'cpufreq-cpu0',
  'cpufreq-cpu4',
  'cpu-throttle-alert',
  'gpu-throttle-alert',
  'soc0-throttle-alert',
  'soc1-throttle-alert',
  'soc2-throttle-alert',
  'devfreq-17000000.gpu',
  'hot-surface-alert',
  'pwm-fan',
];

/** A made-up Jetson Orin, laid out as a sysfs tree for the real sysfs source to read. For demos, benches and tests. */
export class SimulatedOrin {
  readonly root: string;
  readonly #written = new Map<string, string>();

  constructor(root: string) {
    this.root = root;
    Object.keys(ZONES).forEach((zone, index) =>
      this.#write(`class/thermal/thermal_zone${index}/type`, `${zone}-thermal`),
    );
    COOLING.forEach((type, index) => this.#write(`class/thermal/cooling_device${index}/type`, type));
    this.setElapsed(0);
  }

  /** Follows a 20 s cycle: heating, 4 s of throttling, cooling. */
  setElapsed(elapsedS: number): void {
    const atS = elapsedS % CYCLE_S;
    const next = PROFILE.findIndex(([untilS]) => untilS > atS);
    const [fromS, fromC] = PROFILE[next - 1] ?? PROFILE[0];
    const [toS, toC] = PROFILE[next] ?? PROFILE[1];
    this.setGpuTemp(fromC + ((toC - fromC) * (atS - fromS)) / (toS - fromS));
  }

  /** The board throttles from 99 C on. Its fan and its surface alert come on well before that. */
  setGpuTemp(celsius: number): void {
    const isThrottled = celsius >= TRIP_C;
    const active = [
      ...(celsius >= 70 ? ['hot-surface-alert', 'pwm-fan'] : []),
      ...(isThrottled ? ['gpu-throttle-alert', 'devfreq-17000000.gpu'] : []),
    ];
    Object.values(ZONES).forEach((cooler, index) =>
      this.#write(`class/thermal/thermal_zone${index}/temp`, Math.round((celsius - cooler) * 8) * 125),
    );
    this.#write('class/devfreq/17000000.gpu/cur_freq', isThrottled ? 510_000_000 : 1_020_000_000);
    for (const policy of [0, 4])
      this.#write(`devices/system/cpu/cpufreq/policy${policy}/scaling_cur_freq`, 1_728_000);
    COOLING.forEach((type, index) =>
      this.#write(`class/thermal/cooling_device${index}/cur_state`, active.includes(type) ? 1 : 0),
    );
  }

  /** By renaming, so that a reader never finds a file half written. */
  #write(name: string, value: string | number): void {
    const path = join(this.root, name);
    const text = `${value}\n`;
    if (this.#written.get(name) === text) return;
    if (!this.#written.has(name)) mkdirSync(dirname(path), { recursive: true });
    writeFileSync(`${path}.new`, text);
    renameSync(`${path}.new`, path);
    this.#written.set(name, text);
  }
}
