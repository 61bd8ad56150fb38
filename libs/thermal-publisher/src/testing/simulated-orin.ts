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

const RAILS = 'class/hwmon/hwmon0';
const FIXED = {
  [`${RAILS}/name`]: 'ina3221',
  [`${RAILS}/in1_label`]: 'VDD_IN',
  [`${RAILS}/in2_label`]: 'VDD_CPU_GPU_CV',
  [`${RAILS}/in3_label`]: 'VDD_SOC',
  'class/hwmon/hwmon1/name': 'pwm_tach',
  'class/hwmon/hwmon2/name': 'soctherm_oc',
  'class/hwmon/hwmon2/oc1_event_cnt': 0,
  'class/hwmon/hwmon2/oc2_event_cnt': 0,
  'class/hwmon/hwmon2/oc3_event_cnt': 0,
  'bus/platform/devices/c360000.pmc/reset_reason': 'SYS_RESET_N',
};

/**
 * A made-up Jetson Orin for demos and tests. It writes files that are laid out like sysfs, which the thermal
 * publisher and the system vitals read as they would a real board's.
 */
export class SimulatedOrin {
  /** The folder with the files. Pass it as `sysfs_root`. */
  readonly root: string;
  readonly #written = new Map<string, string>();

  /** Writes the board's files into the folder `root`, with the GPU at 62 °C. */
  constructor(root: string) {
    this.root = root;
    Object.keys(ZONES).forEach((zone, index) =>
      this.#write(`class/thermal/thermal_zone${index}/type`, `${zone}-thermal`),
    );
    COOLING.forEach((type, index) => this.#write(`class/thermal/cooling_device${index}/type`, type));
    for (const [name, value] of Object.entries(FIXED)) this.#write(name, value);
    this.setElapsed(0);
  }

  /**
   * Sets the board to this moment of a repeating 20 s cycle: it heats up, throttles from 6 s to 10 s, and
   * cools.
   */
  setElapsed(elapsedS: number): void {
    const atS = elapsedS % CYCLE_S;
    const next = PROFILE.findIndex(([untilS]) => untilS > atS);
    const [fromS, fromC] = PROFILE[next - 1] ?? PROFILE[0];
    const [toS, toC] = PROFILE[next] ?? PROFILE[1];
    this.setGpuTemp(fromC + ((toC - fromC) * (atS - fromS)) / (toS - fromS));
  }

  /** Sets the GPU's temperature, which the other sensors follow. The board throttles at 99 °C and above. */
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
    this.#setLoad(Math.min(1, Math.max(0, (celsius - 50) / (TRIP_C - 50))));
  }

  /** The hotter it is, the busier its GPU, the more it draws and the faster its fan. */
  #setLoad(share: number): void {
    const computeMa = Math.round(100 + 550 * share);
    const socMa = Math.round(90 + 40 * share);
    [computeMa + socMa + 160, computeMa, socMa].forEach((ma, index) => {
      this.#write(`${RAILS}/in${index + 1}_input`, 19_200 - 8 * Math.round(15 * share));
      this.#write(`${RAILS}/curr${index + 1}_input`, ma);
    });
    this.#write('class/devfreq/17000000.gpu/device/load', Math.round(990 * share));
    this.#write('class/hwmon/hwmon1/rpm', Math.round(1200 + 4600 * share));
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
