import { withoutSecrets, type Logger } from '@flight-companion/contracts';
import { LastingWait, Supervisor, type SupervisedStatus, type Watch } from '@flight-companion/runtime';
import type { ModuleConfig, ModuleFault, UnitEvent } from '../../hosting/protocol.js';
import type { PartContext } from '../context.js';
import { judgeHosted, recordModuleFault, type Hosted } from '../hosted.js';
import type { HostingProcess } from '../hosting/hosting-process.js';
import type { HostLoss, UnitLaunch } from '../hosting/unit-launch.js';

/** The hosting process times its silence. Its old thread has its ring and its devices, so there is never a second. */
const RULES = {
  startMs: Infinity,
  silenceMs: Infinity,
  firstMs: 500,
  maxMs: 30_000,
  maxStuck: 1,
  maxWaitMs: 30_000,
};

/** One of the user's modules, through its restarts. */
export class ModuleHost {
  /** Resolves when `start` has first returned or failed. */
  readonly started: Promise<void>;
  readonly #config: ModuleConfig;
  readonly #context: PartContext;
  readonly #logger: Logger;
  readonly #wait: LastingWait;
  readonly #supervisor: Supervisor<UnitLaunch>;
  #phase: ModuleFault['during'] = 'start';
  #onStarted: () => void = () => undefined;

  constructor(config: ModuleConfig, host: HostingProcess, context: PartContext) {
    const { name, max_restarts, stable_after_s } = config;
    this.#config = config;
    this.#context = context;
    this.#logger = context.logger.child(name);
    this.started = new Promise((done) => {
      this.#onStarted = done;
    });
    this.#wait = new LastingWait((what) =>
      this.#logger.warn('module.waiting', `The module ${name} waits for ${what}.`, {
        module: name,
        waits_for: what,
      }),
    );
    this.#supervisor = new Supervisor(
      { ...RULES, maxRestarts: max_restarts, stableAfterMs: stable_after_s * 1000 },
      {
        launch: (watch, isRestart) => this.#launch(host, watch, isRestart),
        onChange: (status) => this.#onChange(status),
      },
    );
  }

  get status(): Hosted {
    const { state, reason, restarts } = this.#supervisor.status;
    const { what } = this.#wait;
    const now = what === undefined ? { state, reason } : ({ state: 'waiting', reason: what } as const);
    return { type: 'module', name: this.#config.name, ...now, restarts };
  }

  async stop(graceMs: number): Promise<void> {
    const launch = this.#supervisor.close();
    this.#phase = 'stop';
    // One that has just failed may still be in its own `stop`.
    const isInTime = await (launch?.stop(graceMs) ?? this.#supervisor.leftoversEnd(graceMs));
    if (isInTime || !launch) return;
    this.#report({ during: 'stop', message: `it did not stop within ${graceMs / 1000} s, and is abandoned` });
  }

  #launch(host: HostingProcess, watch: Watch, isRestart: boolean): UnitLaunch {
    const { name } = this.#config;
    this.#phase = 'start';
    if (isRestart)
      this.#logger.info('module.restarted', `The module ${name} is started again.`, {
        module: name,
        restarts: this.#supervisor.status.restarts,
      });
    return host.launch(this.#config, {
      onEvent: (event) => this.#onEvent(event, watch),
      onHostLoss: (loss) => this.#onHostLoss(loss, watch),
    });
  }

  #onEvent(event: UnitEvent, watch: Watch): void {
    if (event.type === 'fault') return this.#onFault(event, watch);
    if (!watch.isCurrent()) return;
    watch.heard();
    if (event.type === 'waiting') this.#wait.what = event.processor && `the processor ${event.processor}`;
    if (event.type !== 'started') return;
    this.#phase = 'run';
    this.#onStarted();
  }

  #onHostLoss({ message, blame }: HostLoss, watch: Watch): void {
    const fault = { during: watch.isCurrent() ? this.#phase : 'stop', message };
    // Giving it up would stop the workers, over what may be another's crash.
    if (blame === 'possible' && this.#config.critical) return this.#onFault(fault, watch, 'on_failure');
    if (blame !== 'none') return this.#onFault(fault, watch);
    const { name } = this.#config;
    this.#logger.warn('module.interrupted', `The module ${name} was ended: ${message}.`, { module: name });
    watch.fail({ how: message, restart: 'free' });
  }

  /** One thread can have several faults, such as a throw and then another in its `stop`. The first decides. */
  #onFault(fault: ModuleFault, watch: Watch, restart = this.#config.restart): void {
    const { isCleanExit = false, isHang = false } = fault;
    const message = withoutSecrets(fault.message);
    const isWanted = restart === 'always' || (restart === 'on_failure' && !isCleanExit);
    this.#report(fault);
    this.#onStarted();
    if (isWanted) watch.fail({ how: message, isHang });
    else watch.fail({ how: `${message.replace(/\.$/, '')}, and restart is "${restart}"`, restart: 'none' });
  }

  #onChange({ state, reason }: SupervisedStatus): void {
    const { name, critical } = this.#config;
    this.#wait.what = state === 'waiting' ? (reason ?? '') : undefined;
    if (state !== 'given_up') return;
    this.#logger.error('module.gave_up', `The module ${name} is given up: ${reason ?? ''}.`, {
      module: name,
    });
    judgeHosted(this.#context, critical, this.status);
  }

  #report({ during, message, stack }: ModuleFault): void {
    const module = this.#config.name;
    recordModuleFault(this.#context.fdr, { module, during, message });
    this.#logger.error('module.failed', `The module ${module} failed during ${during}: ${message}`, {
      module,
      during,
      stack,
    });
  }
}
