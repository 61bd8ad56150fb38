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
import { AutopilotIncidents } from './incidents.js';
import { LatestReadings } from './latest-readings.js';
import type { ComputerHealth } from './pilot/health.js';
import { problemOf, type Problem } from './problems.js';
import { StateLog } from './state-log.js';
import { parseUrl } from './url.js';
import { disconnected, NOT_CONNECTED, type Heard } from './vehicle/records.js';

/** The MAVLink config as you write it: only `url` is required. */
export type MavlinkSettings = Pick<MavlinkConfig, 'url'> & Partial<MavlinkConfig>;

/** Where an {@link AutopilotLink} connects, and how it exchanges data with your program. */
export interface AutopilotLinkOptions {
  config: MavlinkSettings;
  /** A client of the flight data recorder (FDR), such as an `FdrClient`. Without it, nothing is recorded. */
  fdr?: RecordSink | undefined;
  /** Default: JSON lines on standard output. */
  logger?: Logger | undefined;
  /**
   * Returns this computer's health, so that the pilot is told of trouble. Called once a second, and in
   * `stop`.
   */
  health?: (() => ComputerHealth) | undefined;
  /** Called when the autopilot's state has changed, or there are new readings. */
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
 * Records what a PX4 or ArduPilot autopilot says, and tells the pilot when this computer is in trouble. The
 * only commands that it sends are requests for telemetry. A helper process owns the port, and keeps
 * reconnecting.
 */
export class AutopilotLink {
  readonly #options: AutopilotLinkOptions;
  readonly #logger: Logger;
  readonly #log: StateLog;
  readonly #readings = new LatestReadings();
  readonly #callbackErrors = new RateLimit(systemClock, 60);
  #settings: HelperSettings;
  #incidents = new AutopilotIncidents();
  #state = NOT_CONNECTED;
  #problem: Problem | null = null;
  #host: HelperHost | undefined;
  #stopping: Promise<void> | undefined;

  /**
   * Checks the config. Nothing is opened until {@link AutopilotLink.start}.
   *
   * @throws `invalid_config` if the URL or another setting is not valid.
   */
  constructor(options: AutopilotLinkOptions) {
    this.#options = options;
    this.#settings = settingsOf(options.config);
    this.#logger = options.logger ?? createLogger({ component: 'autopilot_link' });
    this.#log = new StateLog(this.#logger, this.#settings.endpoint.type === 'simulated');
  }

  /**
   * Begins to connect, and returns at once. The link keeps the process alive until
   * {@link AutopilotLink.stop}.
   */
  start(): void {
    if (this.#host) return;
    this.#incidents = new AutopilotIncidents();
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

  /** Closes the connection within 800 ms, even if the port hangs. The link can then be started again. */
  stop(): Promise<void> {
    this.#stopping ??= this.#stop().finally(() => {
      this.#stopping = undefined;
    });
    return this.#stopping;
  }

  /** Returns the autopilot's latest state and readings. It reads only memory, so it never waits. */
  read(): AutopilotSnapshot {
    return { ...this.#state, ...this.#readings.at(this.#state.is_connected ? nowMs() : Infinity) };
  }

  /**
   * Returns what {@link AutopilotLink.read} does, with the traffic counts and any problem of the connection.
   */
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
    this.#state = disconnected(this.#state);
    this.#host = undefined;
    this.#problem = null;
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
    for (const incident of this.#incidents.in(record))
      this.#options.fdr?.publish(builtinKinds.IncidentRecord, incident);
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
    if (obstacle) {
      this.#problem = problemOf(obstacle, this.#settings);
      this.#log.onProblem(this.#problem);
    }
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
