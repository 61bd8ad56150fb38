import { setMaxListeners } from 'node:events';
import {
  builtinKinds,
  LinkConfig,
  resolveConfig,
  systemClock,
  type Capability,
  type Clock,
  type LinkMode,
  type LinkState,
  type LinkView,
  type Logger,
  type RecordSink,
} from '@flight-companion/contracts';
import { BlockedTargets } from './blocked-targets.js';
import { LinkBus, PEER_PRUNE_S } from './bus.js';
import { LinkMachine } from './machine.js';
import { networkFingerprint } from './network-watch.js';
import { buildProbes, type ProbeFunction } from './probes/probe.js';
import { TimedProbe, type ProbeResult } from './probes/timed-probe.js';

const NETWORK_POLL_NS = 500e6;
/** A consumer that fails in a tight loop must not become a flood of probes. */
const MIN_ROUND_GAP_NS = 500e6;
const MAX_SKEW_S = 60;

/** What a {@link LinkMonitor} probes, and where it reports changes. */
export interface LinkMonitorOptions {
  /** Without `targets`, public servers are probed. */
  config?: Partial<LinkConfig> | undefined;
  /** Your own probes, by name. They run in each round, beside those of the `targets`. */
  probes?: Readonly<Record<string, ProbeFunction>> | undefined;
  /** Records each change of mode, and a wrong wall clock, in the flight. An `FdrClient` fits. */
  sink?: RecordSink | undefined;
  /** Without it, nothing is logged. */
  logger?: Logger | undefined;
  clock?: Clock | undefined;
}

/**
 * Probes the network in rounds, and says whether it is online, degraded or offline. Only its constructor
 * throws.
 */
export class LinkMonitor implements LinkView {
  readonly #config: LinkConfig;
  readonly #options: LinkMonitorOptions;
  readonly #clock: Clock;
  readonly #probes: TimedProbe[];
  readonly #blocked: BlockedTargets;
  readonly #machine: LinkMachine;
  readonly #bus: LinkBus;
  readonly #stop = new AbortController();
  #phase: 'new' | 'waiting' | 'probing' | 'probing_with_another_wanted' = 'new';
  /** Online, or degraded only by one blocked target, which more probing would not change. */
  #isSteady = false;
  #roundStartedNs = -Infinity;
  #clockCheckDueNs = Infinity;
  #cancelRound: (() => void) | undefined;
  #cancelWatch: (() => void) | undefined;

  /**
   * Checks the config. Nothing is contacted until {@link LinkMonitor.start}.
   *
   * @throws `invalid_config` for a bad setting, a repeated target, or nothing to probe.
   */
  constructor(options: LinkMonitorOptions = {}) {
    this.#config = resolveConfig(LinkConfig, options.config, 'The link config');
    this.#options = options;
    this.#clock = options.clock ?? systemClock;
    this.#probes = buildProbes(this.#config, options.probes ?? {}).map(
      (probe) => new TimedProbe(probe, this.#config.probe_timeout_s, this.#clock),
    );
    this.#blocked = new BlockedTargets(this.#config.offline_after_s);
    this.#machine = new LinkMachine(this.#config);
    this.#bus = new LinkBus({ logger: options.logger });
    setMaxListeners(this.#probes.length + 10, this.#stop.signal);
  }

  /** Begins the first round of probes, and returns at once. It keeps the process alive until `stop`. */
  start(): void {
    if (this.#phase !== 'new' || this.#stop.signal.aborted) return;
    this.#watchNetwork(networkFingerprint());
    void this.#round();
  }

  /** Aborts the probes and ends the subscriptions at once. The monitor cannot be started again. */
  stop(): void {
    this.#stop.abort();
    this.#cancelRound?.();
    this.#cancelWatch?.();
    this.#bus.close();
  }

  current(): LinkState {
    return this.#bus.current();
  }

  subscribe(signal?: AbortSignal): AsyncIterableIterator<LinkState> {
    return this.#bus.subscribe(signal);
  }

  register(capability: Capability): () => void {
    return this.#bus.register(capability);
  }

  available(): string[] {
    return this.#bus.available();
  }

  reportFailure(): void {
    // A round that is under way may have been answered before the failure.
    if (this.#phase === 'probing') this.#phase = 'probing_with_another_wanted';
    if (this.#phase === 'waiting') this.#scheduleRound(true);
  }

  #watchNetwork(known: string): void {
    this.#cancelWatch = this.#clock.at(this.#clock.monotonicNs() + NETWORK_POLL_NS, () => {
      const found = networkFingerprint();
      if (found !== known) this.reportFailure();
      this.#watchNetwork(found);
    });
  }

  #scheduleRound(isUrgent: boolean): void {
    const { online_interval_s, offline_interval_s } = this.#config;
    const intervalNs = (this.#isSteady ? online_interval_s : offline_interval_s) * 1e9;
    this.#phase = 'waiting';
    this.#cancelRound?.();
    if (this.#stop.signal.aborted) return;
    this.#cancelRound = this.#clock.at(
      this.#roundStartedNs + Math.min(intervalNs, isUrgent ? MIN_ROUND_GAP_NS : Infinity),
      () => void this.#round(),
    );
  }

  async #round(): Promise<void> {
    this.#phase = 'probing';
    this.#roundStartedNs = this.#clock.monotonicNs();
    const results = await Promise.all(this.#probes.map((probe) => probe.run(this.#stop.signal)));
    if (this.#stop.signal.aborted) return;
    this.#conclude(results);
    this.#updateSteadiness(results);
    this.#scheduleRound(this.#wantsAnotherRound());
    if (this.#clock.monotonicNs() >= this.#clockCheckDueNs) await this.#checkClock();
  }

  #wantsAnotherRound(): boolean {
    return this.#phase === 'probing_with_another_wanted';
  }

  #conclude(results: ProbeResult[]): void {
    const before = this.current();
    const passed = results.map(({ name, failure }) => [name, failure === undefined] as const);
    const mode = this.#machine.onRound(
      passed.map(([, hasPassed]) => hasPassed),
      this.#clock.monotonicNs(),
    );
    const last_probe = new Date(this.#clock.wallMs()).toISOString();
    const change = mode !== before.mode && {
      since: last_probe,
      transitions: before.transitions + (before.mode === 'unknown' ? 0 : 1),
      peer_prune_after_s: mode === 'offline' ? PEER_PRUNE_S.offline : PEER_PRUNE_S.usual,
    };
    if (change)
      this.#reportTransition(
        before.mode,
        mode,
        results.filter(({ failure }) => failure !== undefined),
      );
    this.#bus.publish({ ...before, ...change, mode, last_probe, probe_results: Object.fromEntries(passed) });
  }

  #reportTransition(from: LinkMode, to: LinkMode, failed: ProbeResult[]): void {
    const { sink, logger } = this.#options;
    sink?.publish(builtinKinds.LinkTransition, { from, to, failing: failed.map(({ name }) => name) });
    const failures = Object.fromEntries(failed.map(({ name, failure }) => [name, failure]));
    (to === 'online' ? logger?.info : logger?.warn)?.(`link.${to}`, `The link is ${to}.`, { from, failures });
  }

  #updateSteadiness(results: ProbeResult[]): void {
    const nowNs = this.#clock.monotonicNs();
    for (const { name, failure } of this.#blocked.onRound(results, nowNs))
      this.#options.logger?.warn(
        'link.target_failing',
        `The link target ${name} always fails while others pass: ${failure}. Let it through the firewall, or remove it from the targets.`,
        { target: name, failure },
      );
    const [failed, other] = results.filter(({ failure }) => failure !== undefined);
    const { mode } = this.#machine;
    const isSteady =
      mode === 'online' || (mode === 'degraded' && !!failed && !other && this.#blocked.has(failed.name));
    if (isSteady !== this.#isSteady)
      this.#clockCheckDueNs = isSteady ? nowNs + this.#config.clock_check_after_s * 1e9 : Infinity;
    this.#isSteady = isSteady;
  }

  /** Once for each time that the link is steady. It never sets the clock. */
  async #checkClock(): Promise<void> {
    const { sink, logger } = this.#options;
    const timed = this.#probes.find(({ probe }) => probe.tellsTime && !this.#blocked.has(probe.name));
    const probe = timed?.probe;
    this.#clockCheckDueNs = Infinity;
    const date = (await timed?.run(this.#stop.signal))?.value;
    const offset_s =
      typeof date === 'string' ? Math.round((Date.parse(date) - this.#clock.wallMs()) / 1000) : NaN;
    if (!probe || Number.isNaN(offset_s) || this.#stop.signal.aborted) return;
    this.#bus.publish({ ...this.current(), clock_offset_s: offset_s });
    if (Math.abs(offset_s) <= MAX_SKEW_S) return;
    const skew = { offset_s, target: probe.name };
    sink?.publish(builtinKinds.LinkClockSkew, skew);
    logger?.warn(
      'link.clock_skew',
      `This clock is ${Math.abs(offset_s)} s ${offset_s > 0 ? 'behind' : 'ahead of'} ${probe.name}. Check the time service.`,
      skew,
    );
  }
}
