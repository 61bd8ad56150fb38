import {
  builtinKinds,
  type FlightSummary,
  type NextStart,
  type Outcome,
  type PayloadOf,
  type ProcessVitals,
  type SystemBoot,
  type SystemEvent,
  type VitalsSample,
} from '@flight-companion/contracts';
import {
  describeGaps,
  describeLosses,
  isHeld,
  isSealedInItsBoot,
  nextStartOf,
  overviewOf,
  presumedEnding,
  realDisk,
  type Arming,
  type ChunkFacts,
} from '@flight-companion/fdr-store/internal';
import { Aircraft, REBOOT_NOTICED_S } from './aircraft.js';
import { Faults } from './faults.js';
import type { Tally, Timed } from './finding.js';
import type { FlightReader } from './flight-reader.js';
import { Incidents } from './incidents.js';
import { KindHandlers } from './kind-handlers.js';
import { MemoryKills, type Victim } from './memory-kills.js';
import { Silences } from './silences.js';
import { isInSortie } from './sorties.js';

export const LAST_S = 10;
const FIRST_S = 5;
export const BEFORE_KILL_S = 120;
const FIRST_EVENTS = 100;
const LAST_EVENTS = 200;
/** For the kernel and for the autopilot alike. */
const ERROR_LEVEL = 3;
const MAX_TYPES = 64;
const MAX_SAMPLES = 20_000;

export type ThermalSample = PayloadOf<typeof builtinKinds.ThermalSample>;

/** What a verdict rests on. */
export class Evidence {
  ending: { outcome: Outcome; exit_reason: string } | 'recording' | 'disarmed' | undefined;
  /** Of the sortie, if the evidence is of one. */
  fromS = -Infinity;
  endS = 0;
  readonly aircraft = new Aircraft();
  header: PayloadOf<typeof builtinKinds.FlightHeader> | undefined;
  boot: SystemBoot | undefined;
  next: NextStart | undefined;
  readonly events: FlightSummary['events'] = [];
  readonly tallies = new Map<string, Tally>();
  victims: readonly Victim[] = [];
  readonly incidents = new Incidents();
  readonly faults = new Faults();
  /** Of those, the ones that were not for memory, by name. */
  readonly failures = new Map<string, Tally & { reason: string }>();
  readonly silences = new Silences();
  readonly throttles = { count: 0, lastS: 0, endedS: undefined as number | undefined };
  stalledAtS: number | undefined;
  /** In any of the stretches that were read. */
  hasTemperatures = false;
  lostRecords = 0;
  /** What retention has deleted of the stretch, in sentences. */
  deletions: readonly string[] = [];
  hasOtherLoss = false;
  /** From the flight's first and last seconds, and from before each kill for memory. */
  readonly vitals: Timed<VitalsSample>[] = [];
  readonly processes: Timed<ProcessVitals>[] = [];
  readonly thermal: Timed<ThermalSample>[] = [];
  /** The last of each, if it is in the flight's last seconds. */
  lastKernelError: Timed<{ text: string }> | undefined;
  lastWarningS: number | undefined;
  /** A recovery has found its rings, so the board outlived it, whatever boot came next. */
  isSealedInItsBoot = false;
  readonly #kills = new MemoryKills();

  /** For the records that are rare, and so can be found through the index. */
  rareKinds(): KindHandlers {
    return new KindHandlers()
      .on(builtinKinds.FlightHeader, (_, header) => {
        this.header ??= header;
      })
      .on(builtinKinds.FlightFooter, (_, footer) => {
        this.ending = footer;
      })
      .on(builtinKinds.SystemBootRecord, (_, boot) => {
        this.boot = boot;
      })
      .on(builtinKinds.IncidentRecord, (at, incident, producerId) =>
        this.incidents.addRecord(at, incident, producerId),
      )
      .on(builtinKinds.SystemEventRecord, (at_s, event) => this.#addEvent({ at_s, ...event }))
      .on(builtinKinds.WorkerExit, (at_s, { worker, fault, exit_code, signal, last_lines, oom_kill }) => {
        if (fault === null) return;
        this.#addFault({ at_s, name: worker, reason: fault, exit_code, signal, last_lines }, oom_kill);
      })
      .on(builtinKinds.ModuleFault, (at_s, { module, message }) =>
        this.#addFault({ at_s, name: module, reason: message }),
      )
      .on(
        builtinKinds.BatchHealth,
        (at_s, { processor, event, detail }) =>
          event === 'down' && this.#addFault({ at_s, name: processor, reason: detail }),
      )
      .on(builtinKinds.ThermalTransition, (at, { new_state: isOn }) => {
        const count = (at < this.fromS ? 0 : this.throttles.count) + Number(isOn);
        Object.assign(this.throttles, isOn ? { count, lastS: at, endedS: undefined } : { count, endedS: at });
      })
      .on(builtinKinds.AutopilotStateRecord, (at, state) => this.aircraft.addState(at, state, this.fromS))
      .on(builtinKinds.KindSilent, (at, notice) => this.silences.begin(at, notice))
      .on(builtinKinds.KindResumed, (at, notice) =>
        at < this.fromS ? this.silences.forget(notice) : this.silences.end(at, notice),
      )
      .on(builtinKinds.SaturationDeadline, (at) => {
        this.stalledAtS ??= at;
      });
  }

  /** For the records that come every second. Use it after `rareKinds`, once `endS` is known. */
  samples(): { handlers: KindHandlers; overlaps: (fromS: number, toS: number) => boolean } {
    this.victims = this.#kills.victims();
    const names = ['companion', ...this.victims.map(({ group }) => group)];
    const windows = [
      [0, FIRST_S].map((seconds) => seconds + Math.max(0, this.fromS)),
      [this.endS - LAST_S - 1, Infinity],
      ...this.victims.map(({ lastS }) => [lastS - BEFORE_KILL_S, lastS]),
    ];
    const overlaps = (fromS: number, toS: number) =>
      windows.some(([from = 0, to = 0]) => fromS <= to && toS >= from);
    const into = <T>(list: Timed<T>[], at_s: number, sample: T) => {
      if (overlaps(at_s, at_s) && list.push({ ...sample, at_s }) > 2 * MAX_SAMPLES)
        list.splice(0, MAX_SAMPLES);
    };
    const isLate = (at: number) => at >= this.endS - LAST_S;
    const { aircraft } = this;
    const handlers = new KindHandlers()
      .on(builtinKinds.AutopilotPosition, (at, sample) => isLate(at) && into(aircraft.positions, at, sample))
      .on(builtinKinds.AutopilotBattery, (at, sample) => isLate(at) && into(aircraft.batteries, at, sample))
      .on(builtinKinds.AutopilotText, (at_s, { severity, text }) => {
        if (isLate(at_s) && severity <= ERROR_LEVEL && isInSortie(aircraft.arming?.sorties ?? [], at_s))
          aircraft.lastAlarm = { at_s, text };
      })
      .on(builtinKinds.Log, (at) => {
        if (isLate(at)) this.lastWarningS = Math.max(at, this.lastWarningS ?? at);
      })
      .on(builtinKinds.SystemKernelMessage, (at_s, { level, text }) => {
        if (isLate(at_s) && level <= ERROR_LEVEL) this.lastKernelError = { at_s, text };
      })
      .on(builtinKinds.SystemVitals, (at, sample) => into(this.vitals, at, sample))
      .on(
        builtinKinds.SystemProcess,
        (at, sample) => names.includes(sample.name) && into(this.processes, at, sample),
      )
      .on(builtinKinds.ThermalSample, (at, sample) => {
        this.hasTemperatures = true;
        if (isLate(at)) into(this.thermal, at, sample);
      });
    return { handlers, overlaps };
  }

  /** Those of the flight's last seconds. */
  last<T>(samples: readonly Timed<T>[]): Timed<T>[] {
    return samples.filter(({ at_s }) => at_s >= this.endS - LAST_S);
  }

  #addEvent(event: Timed<SystemEvent>): void {
    if (this.events.push(event) > FIRST_EVENTS + LAST_EVENTS) this.events.splice(FIRST_EVENTS, 1);
    if (this.tallies.has(event.type) || this.tallies.size < MAX_TYPES)
      this.tallies.set(event.type, {
        count: (this.tallies.get(event.type)?.count ?? 0) + event.count,
        lastS: event.at_s,
      });
    if (event.type === 'oom_kill') this.#kills.addEvent(event.at_s, event);
  }

  #addFault(fault: Parameters<Faults['add']>[0], oomKill?: 'certain' | 'likely'): void {
    const { name, at_s, reason } = fault;
    this.faults.add(fault);
    if (oomKill !== undefined) this.#kills.addExit(at_s, name, oomKill === 'certain');
    else if (this.failures.has(name) || this.failures.size < MAX_TYPES)
      this.failures.set(name, { count: (this.failures.get(name)?.count ?? 0) + 1, lastS: at_s, reason });
  }
}

/** A reboot that ends a sortie shows only after it. */
async function rebootsUpToJustAfter(reader: FlightReader): Promise<Tally | undefined> {
  const [fromS, toS] = reader.stretch;
  const aircraft = new Aircraft();
  const handlers = new KindHandlers().on(builtinKinds.AutopilotStateRecord, (at, state) =>
    aircraft.addState(at, state, fromS),
  );
  await reader.feed(handlers, { stretch: [fromS, toS + REBOOT_NOTICED_S.afterLoss] });
  return aircraft.reboots;
}

/** It reads little of a sealed flight: the chunks that hold rare records, and those of a few stretches of time. */
export async function gatherEvidence(reader: FlightReader, arming: Arming | undefined): Promise<Evidence> {
  const { path, manifest } = reader;
  const evidence = new Evidence();
  const [fromS, toS] = reader.stretch;
  evidence.fromS = fromS;
  evidence.aircraft.arming = arming;
  let indexedS = 0;
  const noteEnd = ({ toNs }: ChunkFacts) => {
    indexedS = Math.max(indexedS, reader.secondsOf(toNs));
    return true;
  };
  const lastS = await reader.feed(evidence.rareKinds(), { wants: noteEnd });
  evidence.endS = toS < Infinity ? toS : Math.max(lastS, manifest?.duration_s ?? indexedS);
  const { handlers, overlaps } = evidence.samples();
  await reader.feed(handlers, {
    wants: ({ fromNs, toNs }) => overlaps(reader.secondsOf(fromNs), reader.secondsOf(toNs)),
  });
  const { incidents, gaps } = overviewOf(path, manifest);
  // A lone file's times are its own, and not the flight's.
  if (manifest) {
    evidence.incidents.addListed(incidents, reader.stretch);
    evidence.deletions = describeGaps(path, manifest, gaps, reader.stretch);
  }
  // How the flight ended later says nothing of this sortie.
  if (toS < Infinity) {
    evidence.aircraft.reboots = await rebootsUpToJustAfter(reader);
    const mayHaveLoss = manifest !== undefined && describeLosses(path, manifest, reader.stretch).length > 0;
    evidence.ending = 'disarmed';
    evidence.hasOtherLoss = reader.hasMetDamage || mayHaveLoss;
    return evidence;
  }
  if (!manifest) return evidence;

  evidence.next = nextStartOf(realDisk, path, manifest, evidence.boot);
  const { outcome, exit_reason, losses, producers } = manifest;
  if (outcome !== null) evidence.ending = { outcome, exit_reason: exit_reason ?? '' };
  else evidence.ending ??= isHeld(path) ? 'recording' : presumedEnding(realDisk, path, manifest);
  evidence.isSealedInItsBoot = outcome !== null && isSealedInItsBoot(manifest, evidence.next);
  evidence.lostRecords = producers.reduce((sum, { dropped, refused }) => sum + dropped + refused, 0);
  // A flight that breaks off always lacks its last moment, which its ending says.
  const expected = ['ring_overrun', ...(outcome === 'crashed' ? ['unsynced_tail', 'missing_ring'] : [])];
  const isCut = outcome !== null && reader.hasMetDamage;
  evidence.hasOtherLoss = isCut || losses.some(({ cause }) => !expected.includes(cause));
  return evidence;
}
