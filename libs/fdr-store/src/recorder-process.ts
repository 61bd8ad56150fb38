import { spawn, type ChildProcess } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import {
  CompanionError,
  errorMessage,
  FdrConfig,
  resolveConfig,
  type Logger,
  type LogLevel,
  type Outcome,
  type ProducerTotals,
  type RecorderStatus,
} from '@flight-companion/contracts';
import { resolveRuntimeDir } from '@flight-companion/fdr-client';
import type { RecorderEvent, RecorderSettings, StopCommand } from './recorder/protocol.js';
import { Handover } from './recovery/handover.js';

const MAIN = fileURLToPath(new URL('../dist/recorder/main.js', import.meta.url));
/** A small young generation saves 30 MB under load, and the recorder allocates little. */
const NODE_FLAGS = ['--max-semi-space-size=4'];
const START_TIMEOUT_MS = 20_000;
const MAX_RESTART_DELAY_MS = 1000;
/** A recorder that lasted this long was not crash-looping, and is restarted at once. */
const STABLE_MS = 2000;
const LOG_METHOD = { DEBUG: 'debug', INFO: 'info', WARN: 'warn', ERROR: 'error' } as const satisfies Record<
  LogLevel,
  string
>;

export interface RecorderOptions {
  config?: Partial<FdrConfig>;
  logger: Logger;
  /** Both go into the flight's header. */
  simulated?: boolean;
  replayed?: boolean;
  /** Gives up a start that is still waiting for the disk. */
  signal?: AbortSignal;
}

export type RecorderEnd =
  | {
      readonly sealed: true;
      readonly dir: string;
      readonly outcome: Outcome;
      readonly producers: readonly ProducerTotals[];
    }
  /** The recorder carries on alone, and seals the flight when the disk allows. */
  | { readonly sealed: false; readonly dir: string; readonly reason: string };

/** Runs the recorder process for one flight, and restarts it if it dies. It never touches the flights disk itself. */
export class RecorderProcess {
  readonly runtimeDir: string;
  readonly #logger: Logger;
  readonly #settings: RecorderSettings;
  #child: ChildProcess | undefined;
  #status: RecorderStatus | undefined;
  #statusAtMs = 0;
  #restarts = 0;
  #restartDelayMs = 0;
  #restartTimer: NodeJS.Timeout | undefined;
  #stopCommand: StopCommand | undefined;
  #stopping: Promise<RecorderEnd> | undefined;
  #end: RecorderEnd | undefined;
  #onStarted: ((error?: Error) => void) | undefined;
  #onEnded: (() => void) | undefined;

  /** Resolves once the flight exists. Rejects with `recorder_in_use` or `recorder_failed`. */
  static async start(options: RecorderOptions): Promise<RecorderProcess> {
    const recorder = new RecorderProcess(options);
    await new Promise<void>((done, fail) => {
      const flightsDir = recorder.#settings.config.flights_dir;
      const message = `The recorder did not start a flight in ${flightsDir} within ${START_TIMEOUT_MS / 1000} s. Check that disk.`;
      const timer = setTimeout(
        () => recorder.#onStarted?.(new CompanionError('recorder_failed', message)),
        START_TIMEOUT_MS,
      );
      recorder.#onStarted = (error) => {
        clearTimeout(timer);
        recorder.#onStarted = undefined;
        if (!error) return done();
        recorder.#letGo();
        fail(error);
      };
      options.signal?.addEventListener('abort', () =>
        recorder.#onStarted?.(
          new CompanionError('recorder_failed', `The start in ${flightsDir} was given up. Check that disk.`),
        ),
      );
      recorder.#spawn();
    });
    return recorder;
  }

  private constructor({ config, logger, simulated = false, replayed = false }: RecorderOptions) {
    const resolved = resolveConfig(FdrConfig, config, 'The recorder config');
    this.runtimeDir = resolveRuntimeDir(resolved.runtime_dir);
    this.#logger = logger;
    const paths = { flights_dir: resolve(resolved.flights_dir), runtime_dir: this.runtimeDir };
    this.#settings = { config: { ...resolved, ...paths }, flightId: randomUUID(), simulated, replayed };
  }

  /** Undefined between a death and the restart. */
  get pid(): number | undefined {
    return this.#child?.pid;
  }

  get restarts(): number {
    return this.#restarts;
  }

  /** As the recorder last reported it, about once a second. A stalled recorder stops reporting. */
  get status(): RecorderStatus {
    if (!this.#status) throw new Error('the recorder has not started');
    return this.#status;
  }

  /** How long ago that report came. */
  get statusAgeS(): number {
    return (performance.now() - this.#statusAtMs) / 1000;
  }

  /** Leaves the outcome in the runtime directory, so that the flight gets it even if this process dies. */
  mark(outcome: Outcome, exitReason: string): void {
    try {
      new Handover(this.runtimeDir).setVerdict(this.#settings.flightId, { outcome, exit_reason: exitReason });
    } catch (error) {
      this.#logger.warn(
        'recorder.mark_failed',
        `Could not keep the outcome in ${this.runtimeDir}: ${errorMessage(error)}`,
      );
    }
  }

  /** Has the rings drained and the flight sealed. Waits at most `timeoutMs`, and never rejects. */
  stop(outcome: Outcome = 'completed', exitReason = 'stopped', timeoutMs = 8000): Promise<RecorderEnd> {
    return (this.#stopping ??= new Promise((done) => {
      this.mark(outcome, exitReason);
      this.#stopCommand = { verdict: { outcome, exit_reason: exitReason } };
      const timer = setTimeout(() => this.#onEnded?.(), timeoutMs);
      this.#onEnded = () => {
        clearTimeout(timer);
        this.#onEnded = undefined;
        this.#letGo();
        done(
          this.#end ?? {
            sealed: false,
            dir: this.status.flight_dir,
            reason: 'the recorder did not finish in time',
          },
        );
      };
      this.#sendStop();
    }));
  }

  #sendStop(): void {
    if (this.#stopCommand && this.#child?.connected) this.#child.send(this.#stopCommand, () => undefined);
  }

  #spawn(): void {
    // Its own process group keeps Ctrl-C from reaching it, and it shares no pipe that it could hold open.
    const child = spawn(process.execPath, [...NODE_FLAGS, MAIN, JSON.stringify(this.#settings)], {
      detached: true,
      cwd: '/',
      // It uses no TLS, and loading extra certificates would double the time that Node takes to start.
      env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined },
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    });
    const startedMs = performance.now();
    let lastWords = '';
    this.#child = child;
    child.stderr?.on('data', (text: Buffer) => (lastWords = (lastWords + text.toString()).slice(-2000)));
    child.on('message', (event: RecorderEvent) => {
      if (event.type === 'failed') lastWords = event.message;
      if (this.#child === child) this.#onEvent(event);
    });
    const onGone = (how: string) => {
      if (this.#child === child)
        this.#onGone(`${how}${lastWords ? `: ${lastWords.trim()}` : ''}`, performance.now() - startedMs);
    };
    child.on('error', (error) => onGone(error.message));
    child.on('close', (code, signal) => onGone(signal ?? `exit code ${code ?? 0}`));
    this.#sendStop();
  }

  #onEvent(event: RecorderEvent): void {
    switch (event.type) {
      case 'status':
        this.#status = event.status;
        this.#statusAtMs = performance.now();
        return this.#onStarted?.();
      case 'log':
        return this.#logger[LOG_METHOD[event.level]](event.kind, event.msg, event.kv);
      case 'failed':
        return this.#onStarted?.(new CompanionError(event.code, event.message));
      case 'sealed':
        this.#end = { sealed: true, dir: event.dir, outcome: event.outcome, producers: event.producers };
        return;
      case 'unsealed':
        this.#end = { sealed: false, dir: this.status.flight_dir, reason: event.message };
        return this.#onEnded?.();
    }
  }

  #onGone(how: string, livedMs: number): void {
    this.#child = undefined;
    if (this.#onStarted)
      return this.#onStarted(
        new CompanionError('recorder_failed', `The recorder died while starting (${how}).`),
      );
    if (this.#end) return this.#onEnded?.();
    const delayMs = livedMs >= STABLE_MS ? 0 : this.#restartDelayMs;
    this.#restartDelayMs = Math.min(MAX_RESTART_DELAY_MS, delayMs * 2 + 25);
    this.#logger.error(
      'recorder.died',
      `The recorder died (${how}). Records wait in their rings while it restarts.`,
      { restarts: this.#restarts },
    );
    this.#restartTimer = setTimeout(() => {
      this.#restarts++;
      this.#spawn();
      this.#logger.info('recorder.restarted', 'The recorder is running again.', {
        recorder_pid: this.pid ?? null,
      });
    }, delayMs);
  }

  /** The recorder sees the line close, and ends the flight by itself. */
  #letGo(): void {
    clearTimeout(this.#restartTimer);
    const child = this.#child;
    this.#child = undefined;
    if (child?.connected) child.disconnect();
    child?.stderr?.destroy();
    child?.unref();
  }
}
