import { fileURLToPath } from 'node:url';
import {
  systemClock,
  withoutSecrets,
  type AutopilotSnapshot,
  type LinkView,
  type Logger,
} from '@flight-companion/contracts';
import { TextLog } from '@flight-companion/logging';
import {
  forwardLog,
  ProcessHost,
  superviseHelper,
  type Fault,
  type Supervisor,
  type Watch,
} from '@flight-companion/runtime';
import { CrashMarks } from '../../hosting/crash-marks.js';
import type { HostEvent, HostOrder, HostSettings, Unit } from '../../hosting/protocol.js';
import { UnitLaunch, type HostLoss, type UnitHooks } from './unit-launch.js';

const SCRIPT = fileURLToPath(import.meta.resolve('#package/dist/hosting/main.js'));
const EXIT_MS = 100;
/** Of its standard error, where Node and native libraries say why they abort. */
const LAST_WORDS_LENGTH = 600;
/** From then on, those that wait for the process have failed too. */
const MAX_FAILED_STARTS = 3;

export interface HostingParts {
  readonly link: LinkView;
  readonly thermalFd: number | undefined;
  readonly logger: Logger;
}

/** Keeps the process of the modules and processors running, and tells each of them what its end means for it. */
export class HostingProcess {
  readonly #settings: HostSettings;
  readonly #link: LinkView;
  readonly #thermalFd: number | undefined;
  readonly #logger: Logger;
  readonly #supervisor: Supervisor<ProcessHost<HostOrder, HostEvent>>;
  readonly #launches = new Map<number, UnitLaunch>();
  /** What a new process must be told too: the latest of each. */
  readonly #standingOrders = new Map<string, HostOrder>();
  #marks: CrashMarks | undefined;
  #launchCount = 0;
  #failedStarts = 0;

  constructor(settings: HostSettings, { link, thermalFd, logger }: HostingParts) {
    this.#settings = settings;
    this.#link = link;
    this.#thermalFd = thermalFd;
    this.#logger = logger;
    this.#supervisor = superviseHelper('modules', {
      launch: (watch) => this.#spawn(watch),
      onFault: (fault) => this.#onFault(fault),
    });
    this.#stand('begin', { type: 'begin', settings });
    void this.#followLink();
  }

  launch(config: Unit['config'], hooks: UnitHooks): UnitLaunch {
    const id = this.#launchCount;
    const launch = new UnitLaunch(this.#indexOf(config), hooks, (graceMs) =>
      this.#send({ type: 'stop', id, graceMs }),
    );
    this.#launchCount++;
    this.#launches.set(id, launch);
    void launch.gone.then(() => this.#launches.delete(id));
    this.#sendLaunches();
    return launch;
  }

  /** Modules wait for that processor no longer. */
  giveUp(config: Unit['config']): void {
    this.#stand(`give_up ${config.name}`, { type: 'give_up', index: this.#indexOf(config) });
  }

  shareAutopilot(snapshot: AutopilotSnapshot): void {
    this.#stand('autopilot', { type: 'autopilot', snapshot, atNs: systemClock.monotonicNs() });
  }

  async stop(): Promise<void> {
    this.#send({ type: 'exit' });
    await this.#supervisor.close()?.stop(EXIT_MS);
  }

  #indexOf(config: Unit['config']): number {
    return this.#settings.units.findIndex((unit) => unit.config === config);
  }

  async #followLink(): Promise<void> {
    for await (const state of this.#link.subscribe()) this.#stand('link', { type: 'link', state });
  }

  #stand(key: string, order: HostOrder): void {
    this.#standingOrders.set(key, order);
    this.#send(order);
  }

  /** Orders pile up for no longer than the limit on its silence. */
  #send(order: HostOrder): boolean {
    return this.#supervisor.status.state === 'running' && this.#supervisor.current?.send(order) === true;
  }

  #sendLaunches(): void {
    for (const [id, launch] of this.#launches)
      launch.isSent ||= this.#send({ type: 'launch', id, index: launch.index });
  }

  #spawn(watch: Watch): ProcessHost<HostOrder, HostEvent> {
    this.#marks = new CrashMarks(this.#settings.units.length);
    return new ProcessHost({
      // The user's code gets the flags and the certificates that the companion was given.
      command: [process.execPath, ...process.execArgv, SCRIPT],
      env: { NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS },
      sharedFds: [this.#marks.fd, this.#thermalFd].filter((fd) => fd !== undefined),
      output: new TextLog(this.#logger, 'module.output'),
      watch,
      onMessage: (event) => this.#onEvent(event, watch),
    });
  }

  #onEvent(event: HostEvent, watch: Watch): void {
    switch (event.type) {
      case 'pulse':
        return this.#onPulse(watch);
      case 'unit':
        return this.#launches.get(event.id)?.onEvent(event.event);
      case 'log':
        return forwardLog(this.#logger.child(event.line.component), event.line);
      case 'relay':
        return this.#logger.relay(event.record);
      case 'link_failure':
        return this.#link.reportFailure();
    }
  }

  #onPulse(watch: Watch): void {
    const isFirst = this.#supervisor.status.state !== 'running';
    watch.heard();
    if (!isFirst) return;
    for (const order of this.#standingOrders.values()) this.#send(order);
    this.#sendLaunches();
  }

  #onFault({ how, missed, stderrTail }: Fault): void {
    const launches = [...this.#launches.values()];
    const running = launches.filter(({ isSent }) => isSent);
    const indexes = running.map(({ index }) => index);
    // Its silence is our own code's, since the units have other threads.
    const suspects = missed ? [] : (this.#marks?.suspectsAmong(indexes, how.includes('SIGKILL')) ?? []);
    const names = suspects.map((index) => this.#settings.units[index]?.config.name);
    const ending = how.replace(/^it /, 'its process ');
    const lastWords =
      stderrTail && `, after printing: ${withoutSecrets(stderrTail).slice(-LAST_WORDS_LENGTH)}`;
    const lossFor = (index: number): HostLoss => {
      const cause = names.length > 0 ? `, because of ${names.join(' or ')}` : '';
      if (!suspects.includes(index)) return { message: ending + cause, blame: 'none' };
      if (suspects.length === 1) return { message: ending + lastWords, blame: 'certain' };
      return {
        message: `${ending}, and the cause may lie in any of ${names.join(', ')}${lastWords}`,
        blame: 'possible',
      };
    };
    this.#marks?.close();
    this.#marks = undefined;
    this.#failedStarts = this.#supervisor.status.state === 'running' ? 0 : this.#failedStarts + 1;
    this.#logger.error(
      'module.process_died',
      `The process of the modules and processors is restarted: ${how}.`,
      {
        suspects: names,
      },
    );
    for (const launch of running) launch.onHostLoss(lossFor(launch.index));
    if (this.#failedStarts < MAX_FAILED_STARTS) return;
    for (const launch of launches)
      launch.onHostLoss({ message: `${ending} at each start${lastWords}`, blame: 'certain' });
  }
}
