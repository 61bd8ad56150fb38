import { builtinKinds, errorMessage, type CompanionConfig, type Logger } from '@flight-companion/contracts';
import { LastingWait, RestartPolicy } from '@flight-companion/runtime';
import { startAutopilot } from '../autopilot/part.js';
import type { PartContext } from '../context.js';
import { stopIfCritical, type Hosted } from '../hosted.js';
import { startLink } from '../link/part.js';
import { shareLink } from '../link/relay.js';
import { startProcessors } from '../processors/part.js';
import { startThermal } from '../thermal.js';
import { ModuleThreadHost, type ModuleFault } from './module-thread-host.js';

const BACKOFF = { firstMs: 500, maxMs: 30_000 };
/** For its `stop` after a fault, as at a shutdown. */
const STOP_MS = 5000;
const TERMINATE_MS = 1000;
const NATIVE_CALL_MS = 30_000;

type ModuleConfig = CompanionConfig['modules'][number];

/** One of the user's modules, through its restarts. Whatever it does in JavaScript takes nothing else down. */
export class ModuleHost {
  readonly #config: ModuleConfig;
  readonly #context: PartContext;
  readonly #logger: Logger;
  readonly #policy: RestartPolicy;
  readonly #wait: LastingWait;
  #thread: ModuleThreadHost | undefined;
  #state: Hosted['state'] = 'running';
  #reason: string | null = null;
  #upSinceMs = 0;
  #restartTimer: NodeJS.Timeout | undefined;

  constructor(config: ModuleConfig, context: PartContext) {
    this.#config = config;
    const { name, max_restarts, stable_after_s } = config;
    this.#context = context;
    this.#logger = context.logger.child(name);
    this.#policy = new RestartPolicy({
      ...BACKOFF,
      maxRestarts: max_restarts,
      stableAfterMs: stable_after_s * 1000,
    });
    this.#wait = new LastingWait((what) =>
      this.#logger.warn('module.waiting', `The module ${name} waits for ${what}.`, {
        module: name,
        waits_for: what,
      }),
    );
    this.#launch();
  }

  /** Resolves when `start` has returned or failed. */
  get started(): Promise<unknown> {
    return Promise.resolve(this.#thread?.started);
  }

  get status(): Hosted {
    const { what } = this.#wait;
    const now =
      what === undefined
        ? { state: this.#state, reason: this.#reason }
        : ({ state: 'waiting', reason: what } as const);
    return { type: 'module', name: this.#config.name, ...now, restarts: this.#policy.restarts };
  }

  /** Resolves to false when the module outlasts its grace, and its thread is abandoned. */
  async stop(graceMs: number): Promise<boolean> {
    const wasRunning = this.#state === 'running';
    if (this.#state !== 'given_up') this.#setState('stopped', this.#reason);
    clearTimeout(this.#restartTimer);
    const hasStopped = (await this.#thread?.stop(graceMs)) ?? true;
    if (!hasStopped && wasRunning)
      this.#report({
        during: 'stop',
        message: `it did not stop within ${graceMs / 1000} s, and is abandoned`,
      });
    return hasStopped;
  }

  #launch(): void {
    const { name, path, options = {}, feeds, hang_timeout_s, max_memory_bytes } = this.#config;
    const { fdr, hostedRingBytes, use } = this.#context;
    const shared = {
      runtimeDir: fdr.runtimeDir,
      ringBytes: hostedRingBytes,
      maxMemoryBytes: max_memory_bytes,
      thermal: use(startThermal).publisher.handle,
      autopilot: use(startAutopilot)?.memory,
    };
    this.#setState('running', null);
    this.#upSinceMs = performance.now();
    try {
      this.#thread = new ModuleThreadHost(
        { ...shared, name, path, options, feeds, link: shareLink(use(startLink).view) },
        {
          hangTimeoutS: hang_timeout_s,
          processors: use(startProcessors).hosts,
          logger: this.#logger,
          onWaiting: (processor) => {
            this.#wait.what = processor && `the processor ${processor}`;
          },
          onFault: (fault) => this.#onFault(fault),
        },
      );
    } catch (error) {
      this.#onFault({ during: 'start', message: `its thread could not be started: ${errorMessage(error)}` });
    }
  }

  /** One thread can have several faults, such as a throw and then another in its `stop`. The first decides. */
  #onFault(fault: ModuleFault): void {
    const { restart, max_restarts } = this.#config;
    const { message, isCleanExit = false, hungForMs = 0 } = fault;
    this.#report(fault);
    if (this.#state !== 'running') return;
    const isWanted = restart === 'always' || (restart === 'on_failure' && !isCleanExit);
    const delayMs = isWanted
      ? this.#policy.onFault(performance.now() - this.#upSinceMs - hungForMs)
      : undefined;
    const clause = message.replace(/\.$/, '');
    if (delayMs !== undefined) this.#setState('restarting', message);
    else if (isWanted) this.#giveUp(`${clause}, and its ${max_restarts} restarts are used up`);
    else this.#giveUp(`${clause}, and restart is "${restart}"`);
    void this.#endThread().then((isGone) => {
      if (this.#state !== 'restarting') return;
      // The old thread still has the module's ring and devices, and could wake at any time.
      if (!isGone) return this.#giveUp(`${clause}, and its thread is stuck in a native call`);
      this.#restartTimer = setTimeout(() => this.#restart(), delayMs);
    });
  }

  async #endThread(): Promise<boolean> {
    const thread = this.#thread;
    if (!thread || (await thread.stop(STOP_MS)) || (await thread.terminate(TERMINATE_MS))) return true;
    if (this.#state !== 'restarting') return false;
    this.#wait.what = 'its old thread to return from a native call';
    return thread.terminate(NATIVE_CALL_MS).finally(() => {
      this.#wait.what = undefined;
    });
  }

  #restart(): void {
    const { name } = this.#config;
    this.#logger.info('module.restarted', `The module ${name} is started again.`, {
      module: name,
      restarts: this.#policy.restarts,
    });
    this.#launch();
  }

  #giveUp(reason: string): void {
    const { name, critical } = this.#config;
    this.#setState('given_up', reason);
    this.#logger.error('module.gave_up', `The module ${name} is given up: ${reason}.`, { module: name });
    stopIfCritical(this.#context, critical, this.status);
  }

  #setState(state: Hosted['state'], reason: string | null): void {
    this.#state = state;
    this.#reason = reason;
    this.#wait.what = undefined;
  }

  #report({ during, message, stack }: ModuleFault): void {
    const module = this.#config.name;
    this.#context.fdr.publish(builtinKinds.ModuleFault, { module, during, message });
    this.#logger.error('module.failed', `The module ${module} failed during ${during}: ${message}`, {
      module,
      during,
      stack,
    });
  }
}
