import {
  builtinKinds,
  errorMessage,
  MavlinkConfig,
  resolveConfig,
  systemClock,
  type AutopilotSnapshot,
  type AutopilotStatus,
  type Logger,
  type RecordKind,
  type RecordSink,
} from '@flight-companion/contracts';
import { createLogger, RateLimit } from '@flight-companion/logging';
import { HelperHost } from './helper-host.js';
import { NO_TRAFFIC, type HelperSettings, type Obstacle, type Report } from './helper/protocol.js';
import { LatestReadings } from './latest-readings.js';
import type { ComputerHealth } from './pilot/health.js';
import { problemOf, type Problem } from './problems.js';
import { StateLog } from './state-log.js';
import { parseUrl } from './url.js';
import { disconnected, NOT_CONNECTED, type Heard } from './vehicle/records.js';

export type MavlinkSettings = Pick<MavlinkConfig, 'url'> & Partial<MavlinkConfig>;

export interface AutopilotLinkOptions {
  config: MavlinkSettings;
  /** An `FdrClient`. Without it, nothing is recorded. */
  fdr?: RecordSink | undefined;
  /** Default: JSON lines on standard output. */
  logger?: Logger | undefined;
  /** Asked once a second, and in `stop`. The pilot is told of the trouble in it. */
  health?: (() => ComputerHealth) | undefined;
  /** The state has changed, or there are new readings. */
  onUpdate?: ((snapshot: AutopilotSnapshot) => void) | undefined;
}

/** Throws `invalid_config`. */
export function settingsOf(given: MavlinkSettings): HelperSettings {
  const { url, read_only, system_id, component_id } = resolveConfig(
    MavlinkConfig,
    given,
    'The MAVLink config',
  );
  const sends = read_only ? 'nothing' : 'all';
  return {
    endpoint: parseUrl(url),
    sends,
    systemId: system_id,
    componentId: component_id,
    reboots: 0,
    traffic: NO_TRAFFIC,
  };
}

/**
 * Records what a PX4 or ArduPilot autopilot says, and tells the pilot when this computer is in trouble. It sends no
 * command but requests for streams. A helper process owns the port, and reconnects for ever.
 */
export class AutopilotLink {
  readonly #options: AutopilotLinkOptions;
  readonly #logger: Logger;
  readonly #log: StateLog;
  readonly #readings = new LatestReadings();
  readonly #callbackErrors = new RateLimit(systemClock, 60);
  #settings: HelperSettings;
  #state = NOT_CONNECTED;
  #problem: Problem | null = null;
  #host: HelperHost | undefined;
  #stopping: Promise<void> | undefined;

  /** Checks the config, and opens nothing. */
  constructor(options: AutopilotLinkOptions) {
    this.#options = options;
    this.#settings = settingsOf(options.config);
    this.#logger = options.logger ?? createLogger({ component: 'autopilot_link' });
    this.#log = new StateLog(this.#logger, this.#settings.endpoint.type === 'simulated');
  }

  /** Returns at once, and keeps the process alive until `stop`. */
  start(): void {
    if (this.#host) return;
    // The state is latched, and this replaces what an earlier run has left in the ring.
    this.#record(this.#disconnection());
    this.#host = new HelperHost({
      settings: () => this.#settings,
      health: () => this.#guarded(() => this.#options.health?.()) ?? {},
      onReport: (report) => this.#onReport(report),
      onFault: (obstacle) => {
        const records = this.#state.is_connected ? [this.#disconnection()] : [];
        this.#onReport({ records, link: { traffic: this.#settings.traffic, obstacle } });
      },
    });
  }

  /** Takes at most 800 ms, even if the port hangs. Once that has passed, it can be started again. */
  stop(): Promise<void> {
    return (this.#stopping ??= this.#stop().finally(() => (this.#stopping = undefined)));
  }

  /** From this process's memory alone. */
  read(): AutopilotSnapshot {
    return { ...this.#state, ...this.#readings.at(this.#state.is_connected ? nowMs() : Infinity) };
  }

  /** The same, with the link's totals and what is wrong with it. */
  status(): AutopilotStatus {
    const { endpoint, sends, traffic } = this.#settings;
    return {
      ...this.read(),
      url: this.#options.config.url,
      is_read_only: sends === 'nothing',
      is_simulated: endpoint.type === 'simulated',
      traffic: { ...traffic },
      problem: this.#problem,
    };
  }

  async #stop(): Promise<void> {
    await this.#host?.stop();
    // It is not recorded, since the heartbeat has not been lost.
    [this.#host, this.#state, this.#problem] = [undefined, disconnected(this.#state), null];
  }

  #disconnection(): Heard {
    return { kind: 'AutopilotStateRecord', atMs: nowMs(), payload: disconnected(this.#state) };
  }

  #onReport({ records, link }: Report): void {
    for (const record of records) this.#record(record);
    if (link) {
      this.#settings = { ...this.#settings, traffic: link.traffic };
      this.#setObstacle(link.obstacle);
    }
    if (records.length > 0) this.#guarded(() => this.#options.onUpdate?.(this.read()));
  }

  #record(heard: Heard): void {
    const record = this.#settings.endpoint.type === 'simulated' ? asSimulated(heard) : heard;
    const kind: RecordKind = builtinKinds[record.kind];
    this.#options.fdr?.publish(kind, record.payload, { capturedAtNs: Math.round(record.atMs * 1e6) });
    this.#readings.add(record);
    if (record.kind !== 'AutopilotStateRecord') return;
    const state = record.payload;
    this.#log.onChange(this.#state, state);
    this.#state = state;
    if (state.is_connected) this.#problem = null;
    // A helper that takes over keeps to the same vehicle.
    this.#settings = {
      ...this.#settings,
      systemId: state.system_id ?? this.#settings.systemId,
      reboots: state.reboots,
    };
  }

  /** A problem stands until there is another, or a heartbeat. */
  #setObstacle(obstacle: Obstacle | undefined): void {
    if (obstacle) this.#log.onProblem((this.#problem = problemOf(obstacle, this.#settings)));
  }

  #guarded<T>(call: () => T): T | undefined {
    try {
      return call();
    } catch (error) {
      if (this.#callbackErrors.hit() > 0)
        this.#logger.error('autopilot.callback_failed', `health or onUpdate threw: ${errorMessage(error)}`, {
          error,
        });
      return undefined;
    }
  }
}

/** So that no reader of the flight takes it for a real one. */
const asSimulated = (record: Heard): Heard =>
  record.kind === 'AutopilotStateRecord' && record.payload.firmware !== null
    ? { ...record, payload: { ...record.payload, firmware: 'simulated' } }
    : record;

const nowMs = () => systemClock.monotonicNs() / 1e6;
