import { fileURLToPath } from 'node:url';
import type { Logger, ThermalReading, ThermalSource } from '@flight-companion/contracts';
import {
  ProcessHost,
  superviseHelper,
  type Fault,
  type Supervisor,
  type Watch,
} from '@flight-companion/runtime';
import type { NamedZones } from '../sysfs/rules.js';
import { explainFailure, readingOfSample, tableOf } from './sample.js';

const SIDECAR = fileURLToPath(import.meta.resolve('#package/python/jtop_sidecar.py'));
const LATE_MS = 1000;
/** The client gives up after three intervals, so below this a busy board would keep disconnecting. */
const SHORTEST_INTERVAL_S = 0.25;
const LONGEST_INTERVAL_S = 10;

/** jetson-stats, through a Python sidecar that is killed and restarted whenever fresh samples stop. */
export class JtopSource implements ThermalSource {
  readonly #askedIntervalS: number;
  readonly #logger: Logger;
  readonly #named: NamedZones;
  readonly #sidecar: Supervisor<ProcessHost>;
  #latest: { reading: ThermalReading; freshUntilMs: number } | undefined;
  #uptimeS = -Infinity;
  #problem = '';
  #onFirstAnswer: ((error?: Error) => void) | undefined;

  /** Resolves with the first sample. Rejects, with the fix, if there is none. */
  static open(python: string, pollHz: number, logger: Logger, named: NamedZones = {}): Promise<JtopSource> {
    const source = new JtopSource(python, pollHz, logger, named);
    return new Promise((done, fail) => {
      source.#onFirstAnswer = (error) => {
        source.#onFirstAnswer = undefined;
        if (error) fail(error);
        else done(source);
      };
    });
  }

  private constructor(python: string, pollHz: number, logger: Logger, named: NamedZones) {
    this.#named = named;
    this.#askedIntervalS = Math.min(1, Math.max(SHORTEST_INTERVAL_S, 1 / pollHz));
    this.#logger = logger;
    this.#sidecar = superviseHelper('jtop', {
      launch: (watch) =>
        new ProcessHost({
          command: [python, SIDECAR, String(this.#askedIntervalS)],
          watch,
          onLine: (line) => this.#onLine(line, watch),
        }),
      describeMiss: (_, limitMs) => ({ how: `no fresh sample for ${limitMs / 1000} s` }),
      onFault: (fault) => this.#onFault(fault),
    });
  }

  sample(): ThermalReading {
    if (this.#latest && performance.now() <= this.#latest.freshUntilMs) return this.#latest.reading;
    throw new Error(this.#latest ? explainFailure('no fresh sample') : this.#problem);
  }

  async close(): Promise<void> {
    await this.#sidecar.close()?.kill();
  }

  #onLine(line: string, watch: Watch): void {
    let message: ReturnType<typeof tableOf>;
    try {
      message = tableOf(JSON.parse(line));
    } catch {
      // A wrapper script's greeting.
      return;
    }
    if (typeof message.error === 'string') return watch.fail({ how: message.error });
    if (!('temperature' in message)) return;
    // When the service's sampler dies, the client hands out the last sample again as new. Its uptime gives it away.
    if (typeof message.uptime_s === 'number') {
      if (message.uptime_s <= this.#uptimeS) return;
      this.#uptimeS = message.uptime_s;
    }
    // The service's first client sets the rate for all of them.
    const actualS = typeof message.interval === 'number' ? Math.min(LONGEST_INTERVAL_S, message.interval) : 0;
    const intervalMs = Math.max(this.#askedIntervalS, actualS) * 1000;
    this.#latest = {
      reading: readingOfSample(message, this.#named),
      freshUntilMs: performance.now() + intervalMs + LATE_MS,
    };
    watch.heard(3 * intervalMs + LATE_MS);
    this.#onFirstAnswer?.();
  }

  #onFault({ how, stderrTail, restartInMs = 0 }: Fault): void {
    this.#latest = undefined;
    // The last line of a Python traceback names the cause.
    this.#problem = explainFailure(stderrTail ? `${how}: ${stderrTail.split('\n').at(-1) ?? ''}` : how);
    if (this.#onFirstAnswer) {
      void this.close();
      return this.#onFirstAnswer(new Error(this.#problem));
    }
    this.#logger.info(
      'c7.thermal.helper_restart',
      `The jtop sidecar starts again in ${restartInMs / 1000} s: ${this.#problem}`,
      { delay_ms: restartInMs },
    );
  }
}
