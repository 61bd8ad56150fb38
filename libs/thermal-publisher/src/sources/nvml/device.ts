import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { errorMessage, type Logger, type ThermalReading } from '@flight-companion/contracts';
import { Backoff, withTimeout } from '@flight-companion/runtime';
import { plausibleTemp } from '../../state.js';
import { AnsweringProcess, HELPER_BACKOFF } from '../answering-process.js';
import type { Indication } from '../sysfs/interpret.js';
import type { Answer, Greeting, Outcome } from './driver-process.js';
import { describeStatus, POWER_REASONS, reasonsIn, severityOf, THERMAL_REASONS } from './statuses.js';

const SCRIPT = new URL(import.meta.resolve('#package/dist/sources/nvml/driver-process.js'));
const START_TIMEOUT_MS = 6000;
const CALL_TIMEOUT_MS = 2000;
const FRESH_MS = 1000;
/** A slow driver must not hold up the kernel's indicators. Its last answer stands in while that is fresh. */
const INDICATION_WAIT_MS = 30;
const READING_WAIT_MS = 500;
const MAX_STUCK_PROCESSES = 3;
const HUNG = 'a call into the NVIDIA driver hangs. See dmesg, and reboot';

const valueOf = (outcome: Outcome) => ('value' in outcome ? outcome.value : null);
const isUnsupported = (outcome: Outcome) =>
  'status' in outcome && severityOf(outcome.status) === 'unsupported';

/** One GPU, through NVML in a helper process that is restarted after a hang or a fatal status. */
export class NvmlDevice {
  name = '';
  /** Whether this GPU can say that it is thermally throttled. Fixed at the start. */
  hasIndicator = false;
  readonly #args: string[];
  readonly #logger: Logger;
  readonly #backoff = new Backoff(HELPER_BACKOFF);
  #process: AnsweringProcess | undefined;
  #stuck: AnsweringProcess[] = [];
  #startedMs = 0;
  #restartAtMs = 0;
  #refreshing: Promise<void> | undefined;
  #latest: { answer: Answer; askedMs: number } | undefined;
  #problem = HUNG;

  /** Rejects, with the fix, when there is no such GPU to talk to. */
  static async open(library: string, index: number, logger: Logger): Promise<NvmlDevice> {
    if (!mayExist(library))
      throw new Error(
        `${library} is not installed. It comes with NVIDIA's driver; set nvml_library if it is elsewhere.`,
      );
    const device = new NvmlDevice([library, String(index)], logger);
    try {
      const { name, supportedReasons } = await device.#connect();
      const { reasons } = await device.#ask();
      const supported = valueOf(supportedReasons);
      device.name = name;
      device.hasIndicator =
        !isUnsupported(reasons) && (supported === null || reasonsIn(supported, THERMAL_REASONS).length > 0);
      return device;
    } catch (error) {
      await device.close();
      throw error;
    }
  }

  private constructor(args: string[], logger: Logger) {
    this.#args = args;
    this.#logger = logger;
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

  async close(): Promise<void> {
    this.#restartAtMs = Infinity;
    await this.#process?.kill();
  }

  async #answer(waitMs: number): Promise<Answer | undefined> {
    this.#refreshing ??= this.#refresh().finally(() => {
      this.#refreshing = undefined;
    });
    await withTimeout(waitMs, this.#refreshing, () => undefined);
    return this.#latest && performance.now() - this.#latest.askedMs <= FRESH_MS
      ? this.#latest.answer
      : undefined;
  }

  async #refresh(): Promise<void> {
    try {
      if (!this.#process) {
        this.#stuck = this.#stuck.filter(({ isAlive }) => isAlive);
        if (performance.now() < this.#restartAtMs || this.#stuck.length >= MAX_STUCK_PROCESSES) return;
        await this.#connect();
      }
      await this.#ask();
      this.#problem = HUNG;
    } catch (error) {
      this.#giveUpProcess(errorMessage(error));
    }
  }

  #giveUpProcess(problem: string): void {
    void this.#process?.kill();
    if (this.#process) this.#stuck.push(this.#process);
    this.#latest = undefined;
    this.#process = undefined;
    this.#problem = problem;
    if (this.#restartAtMs === Infinity) return;
    const delayMs = this.#backoff.next(performance.now() - this.#startedMs);
    this.#restartAtMs = performance.now() + delayMs;
    this.#logger.warn(
      'c7.thermal.helper_restart',
      `NVML is opened again in ${delayMs / 1000} s: ${problem}`,
      { delay_ms: delayMs },
    );
  }

  async #connect(): Promise<Extract<Greeting, { name: string }>> {
    this.#startedMs = performance.now();
    this.#process = new AnsweringProcess(SCRIPT, this.#args);
    const greeting = (await this.#exchange(undefined, START_TIMEOUT_MS)) as Greeting;
    if ('name' in greeting) return greeting;
    if (greeting.failed === 'load')
      throw new Error(`${greeting.detail}. Install NVIDIA's driver, or set nvml_library.`);
    if (greeting.failed === 'index')
      throw new Error(
        `there is no GPU ${this.#args[1] ?? ''} among ${greeting.count}. Check nvml_device_index, which counts from 0.`,
      );
    throw new Error(describeStatus(greeting.status));
  }

  async #ask(): Promise<Answer> {
    const askedMs = performance.now();
    const answer = (await this.#exchange('?', CALL_TIMEOUT_MS)) as Answer;
    for (const outcome of [answer.temperature, answer.clock, answer.reasons]) {
      if ('status' in outcome && severityOf(outcome.status) === 'fatal')
        throw new Error(describeStatus(outcome.status));
    }
    this.#latest = { answer, askedMs };
    return answer;
  }

  /** The helper is this package's own script, so its lines have the shapes that it declares. */
  async #exchange(question: string | undefined, timeoutMs: number): Promise<unknown> {
    const line = await this.#process?.ask(question, timeoutMs);
    if (line === undefined) throw new Error(HUNG);
    return JSON.parse(line);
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
