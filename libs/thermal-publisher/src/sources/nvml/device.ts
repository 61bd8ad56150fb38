import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Logger, ThermalReading } from '@flight-companion/contracts';
import { withTimeout, type Fault } from '@flight-companion/runtime';
import { plausibleTemp } from '../../state.js';
import { AnsweringProcess } from '../answering-process.js';
import type { Indication } from '../sysfs/interpret.js';
import type { Answer, Greeting, Outcome } from './driver-process.js';
import { describeStatus, POWER_REASONS, reasonsIn, severityOf, THERMAL_REASONS } from './statuses.js';

const SCRIPT = new URL(import.meta.resolve('#package/dist/sources/nvml/driver-process.js'));
const FRESH_MS = 1000;
/** A slow driver must not hold up the kernel's indicators. Its last answer stands in while that is fresh. */
const INDICATION_WAIT_MS = 30;
const READING_WAIT_MS = 500;
const HUNG = 'a call into the NVIDIA driver hangs. See dmesg, and reboot';

const valueOf = (outcome: Outcome) => ('value' in outcome ? outcome.value : null);
const isUnsupported = (outcome: Outcome) =>
  'status' in outcome && severityOf(outcome.status) === 'unsupported';

/** One GPU, through NVML in a helper process that is restarted after a hang or a fatal status. */
export class NvmlDevice {
  name = '';
  /** Whether this GPU can say that it is thermally throttled. Fixed at the start. */
  hasIndicator = false;
  readonly #index: number;
  readonly #logger: Logger;
  readonly #process: AnsweringProcess;
  #supportedReasons: number | null = null;
  #isOpen = false;
  #refreshing: Promise<unknown> | undefined;
  #latest: { answer: Answer; askedMs: number } | undefined;
  #problem = HUNG;

  /** Rejects, with the fix, when there is no such GPU to talk to. */
  static async open(library: string, index: number, logger: Logger): Promise<NvmlDevice> {
    if (!mayExist(library))
      throw new Error(
        `${library} is not installed. It comes with NVIDIA's driver; set nvml_library if it is elsewhere.`,
      );
    const device = new NvmlDevice(library, index, logger);
    try {
      const { reasons } = await device.#ask();
      const supported = device.#supportedReasons;
      device.hasIndicator =
        !isUnsupported(reasons) && (supported === null || reasonsIn(supported, THERMAL_REASONS).length > 0);
      device.#isOpen = true;
      return device;
    } catch (error) {
      await device.close();
      throw error;
    }
  }

  private constructor(library: string, index: number, logger: Logger) {
    this.#index = index;
    this.#logger = logger;
    this.#process = new AnsweringProcess('nvml', {
      script: SCRIPT,
      args: () => [library, String(index)],
      // The helper is this package's own script, so its lines have the shapes that it declares.
      checkGreeting: (line) => this.#onGreeting(JSON.parse(line) as Greeting),
      describeMiss: () => ({ how: HUNG }),
      onFault: (fault) => this.#onFault(fault),
    });
  }

  /** Throws when the GPU gives no temperature, clock or reasons at all. */
  async reading(): Promise<ThermalReading> {
    const answer = await this.#answer(READING_WAIT_MS);
    if (!answer) throw new Error(this.#problem);
    // An Orin has been seen to report success with a temperature of 0.
    const temp_c = valueOf(answer.temperature) === 0 ? null : plausibleTemp(valueOf(answer.temperature));
    const clock_mhz = (valueOf(answer.clock) ?? -1) < 0 ? null : valueOf(answer.clock);
    if ('status' in answer.temperature && clock_mhz === null && 'status' in answer.reasons) {
      throw new Error(`${this.name} gives no temperature: ${describeStatus(answer.temperature.status)}`);
    }
    const { name } = this;
    return {
      cpu_temp_c: null,
      gpu_temp_c: temp_c,
      measured_clock_mhz: clock_mhz,
      throttled: null,
      zones: [{ name, temp_c }],
      clocks: [{ name, clock_mhz }],
    };
  }

  async indication(): Promise<Indication> {
    const answer = await this.#answer(INDICATION_WAIT_MS);
    const mask = answer ? valueOf(answer.reasons) : null;
    const causes = reasonsIn(mask ?? 0, THERMAL_REASONS);
    const throttled = causes.length > 0 || (mask === null || !this.hasIndicator ? null : false);
    return {
      throttled,
      hasIndicator: this.hasIndicator,
      causes,
      powerLimits: reasonsIn(mask ?? 0, POWER_REASONS),
    };
  }

  close(): Promise<void> {
    return this.#process.close();
  }

  async #answer(waitMs: number): Promise<Answer | undefined> {
    this.#refreshing ??= this.#ask()
      // `#onFault` has the reason.
      .catch(() => undefined)
      .finally(() => {
        this.#refreshing = undefined;
      });
    await withTimeout(waitMs, this.#refreshing, () => undefined);
    return this.#latest && performance.now() - this.#latest.askedMs <= FRESH_MS
      ? this.#latest.answer
      : undefined;
  }

  #onFault({ message, restartInMs = 0 }: Fault): void {
    this.#latest = undefined;
    this.#problem = message;
    if (!this.#isOpen) return;
    this.#logger.warn(
      'c7.thermal.helper_restart',
      `NVML is opened again in ${restartInMs / 1000} s: ${message}`,
      {
        delay_ms: restartInMs,
      },
    );
  }

  /** Returns why there is no GPU to talk to, if there is none. */
  #onGreeting(greeting: Greeting): string | undefined {
    if ('name' in greeting) {
      this.name = greeting.name;
      this.#supportedReasons = valueOf(greeting.supportedReasons);
      return undefined;
    }
    if (greeting.failed === 'load')
      return `${greeting.detail}. Install NVIDIA's driver, or set nvml_library.`;
    if (greeting.failed === 'index')
      return `there is no GPU ${this.#index} among ${greeting.count}. Check nvml_device_index, which counts from 0.`;
    return describeStatus(greeting.status);
  }

  async #ask(): Promise<Answer> {
    const askedMs = performance.now();
    const answer = JSON.parse(await this.#process.ask('?')) as Answer;
    for (const outcome of [answer.temperature, answer.clock, answer.reasons]) {
      if (!('status' in outcome) || severityOf(outcome.status) !== 'fatal') continue;
      const problem = describeStatus(outcome.status);
      this.#process.fail(problem);
      throw new Error(problem);
    }
    this.#latest = { answer, askedMs };
    this.#problem = HUNG;
    return answer;
  }
}

/** Looks where the loader would, which spares boards without NVML a process at every start. */
function mayExist(library: string): boolean {
  if (library.includes('/') || !existsSync('/etc/ld.so.cache'))
    return !library.includes('/') || existsSync(library);
  const multiarch = `/usr/lib/${process.arch === 'arm64' ? 'aarch64' : 'x86_64'}-linux-gnu`;
  const dirs = [...(process.env.LD_LIBRARY_PATH?.split(':') ?? []), multiarch, '/usr/lib64', '/usr/lib'];
  return (
    dirs.some((dir) => existsSync(join(dir, library))) || readFileSync('/etc/ld.so.cache').includes(library)
  );
}
