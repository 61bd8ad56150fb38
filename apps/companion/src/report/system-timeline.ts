import { builtinKinds, compileValidator, type PayloadOf, type RecordKind } from '@flight-companion/contracts';
import type { Span } from '../web/chart.js';
import type { Tone } from '../web/health.js';
import { throttleOf, type Throttle } from '../web/history.js';
import type { Swimlane } from '../web/report-data.js';
import { Faults } from './faults.js';
import { Series } from './series.js';
import { Silences } from './silences.js';
import { coarsen, spansOf, ThrottleTimeline, type Change } from './spans.js';

const MAX_LISTED_WARNINGS = 200;
const MAX_MESSAGE_LENGTH = 300;
const MAX_UNREAD_RINGS = 20;
const MAX_WORKER_LANES = 64;
const MAX_LANE_SPANS = 2000;
/** Enough to find the poll period. */
const MAX_TIMED_SAMPLES = 10_000;
const MAX_SPANS = 12_000;
const LINK_TONES = { online: 'ok', degraded: 'warn', offline: 'bad', unknown: 'unknown' } as const;

/** Marks are left to `Marks`, since any producer may have them. */
export const BUILTIN_KINDS: ReadonlySet<string> = new Set(
  Object.values(builtinKinds).flatMap(({ name }) => (name === builtinKinds.Mark.name ? [] : name)),
);

/** What the built-in records say of a flight. Times are seconds from its start. */
export class SystemTimeline {
  readonly cpu: Series;
  readonly gpu: Series;
  readonly clock: Series;
  readonly peaks: { cpu: number | null; gpu: number | null } = { cpu: null, gpu: null };
  readonly listedWarnings: { seconds: number; level: string; kind: string; msg: string }[] = [];
  readonly silences = new Silences();
  readonly faults = new Faults();
  /** The recorder's words on each ring that it could not take. What those held is not in any count. */
  readonly unreadRings: string[] = [];
  warnings = 0;
  lost = 0;
  header: PayloadOf<typeof builtinKinds.FlightHeader> | undefined;
  footer: PayloadOf<typeof builtinKinds.FlightFooter> | undefined;
  readonly #range: readonly [number, number];
  readonly #handlers = new Map<string, (seconds: number, payload: unknown) => boolean>();
  readonly #heard: [number, Throttle][] = [];
  readonly #sampledAtS: number[] = [];
  readonly #link: Change[] = [];
  readonly #workers = new Map<string, Change[]>();
  readonly #marks = { 'Records lost': [] as readonly Span[], Warnings: [] as readonly Span[] };

  constructor(range: readonly [number, number]) {
    this.#range = range;
    [this.cpu, this.gpu, this.clock] = [new Series(range), new Series(range), new Series(range)];
    this.#on(builtinKinds.FlightHeader, (_, header) => (this.header ??= header));
    this.#on(builtinKinds.FlightFooter, (_, footer) => (this.footer = footer));
    this.#on(builtinKinds.ThermalSample, (at, sample) => {
      if (this.#sampledAtS.length < MAX_TIMED_SAMPLES) this.#sampledAtS.push(at);
      this.#measure(at, sample, throttleOf(sample));
    });
    this.#on(builtinKinds.ThermalTransition, (at, flip) => {
      const isBlind = (flip.cpu_temp_c ?? flip.gpu_temp_c ?? flip.measured_clock_mhz) === null;
      this.#measure(at, flip, flip.new_state ? 'throttled' : isBlind ? 'unknown' : 'clear');
    });
    this.#on(
      builtinKinds.ThermalAvailability,
      (at, { is_telemetry_available }) => is_telemetry_available || this.#heard.push([at, 'unknown']),
    );
    this.#on(builtinKinds.LinkTransition, (at, { to }) => this.#link.push([at, LINK_TONES[to], to]));
    this.#on(builtinKinds.WorkerTransition, (at, { worker, to, outcome }) => {
      if (!this.#workers.has(worker) && this.#workers.size < MAX_WORKER_LANES) this.#workers.set(worker, []);
      const tone =
        to === 'FAULT' || outcome === 'failed'
          ? 'bad'
          : to === 'PAUSE'
            ? 'warn'
            : to === 'EXEC'
              ? 'ok'
              : 'unknown';
      this.#workers.get(worker)?.push([at, tone, outcome ? `${to}, ${outcome}` : to]);
    });
    this.#on(builtinKinds.WorkerExit, (at_s, { worker, fault, exit_code, signal, last_lines }) => {
      if (fault !== null)
        this.faults.add({ at_s, name: worker, reason: fault, exit_code, signal, last_lines });
    });
    this.#on(builtinKinds.ModuleFault, (at_s, { module, message }) =>
      this.faults.add({ at_s, name: module, reason: message }),
    );
    this.#on(builtinKinds.BatchHealth, (at_s, { processor, event, detail }) => {
      if (event === 'down') this.faults.add({ at_s, name: processor, reason: detail });
    });
    this.#on(builtinKinds.Overrun, (at, { dropped_count }) => this.#lose(at, dropped_count, 'overrun'));
    this.#on(builtinKinds.RecordsRefused, (at, { refused_count }) =>
      this.#lose(at, refused_count, 'refused'),
    );
    this.#on(builtinKinds.KindSilent, (at, notice) => this.silences.begin(at, notice));
    this.#on(builtinKinds.KindResumed, (at, notice) => this.silences.end(at, notice));
    this.#on(builtinKinds.RecorderFault, (_, { fault, detail }) => {
      if (fault === 'ring_unreadable' && this.unreadRings.length < MAX_UNREAD_RINGS)
        this.unreadRings.push(detail);
    });
    this.#on(builtinKinds.Log, (seconds, { level, kind, msg }) => {
      this.#mark('Warnings', seconds, level === 'ERROR' ? 'bad' : 'warn', level);
      if (this.warnings++ < MAX_LISTED_WARNINGS)
        this.listedWarnings.push({
          seconds,
          level,
          kind: kind.slice(0, 100),
          msg: msg.slice(0, MAX_MESSAGE_LENGTH),
        });
    });
  }

  wants(kind: string): boolean {
    return this.#handlers.has(kind);
  }

  /** False if the payload is not what its kind says. */
  add(kind: string, seconds: number, payload: unknown): boolean {
    return this.#handlers.get(kind)?.(seconds, payload) ?? true;
  }

  throttle(): ThrottleTimeline {
    const gaps = Float64Array.from(
      this.#sampledAtS.slice(1),
      (at, index) => at - (this.#sampledAtS[index] ?? 0),
    ).sort();
    return new ThrottleTimeline(this.#heard, gaps[(gaps.length - 1) >> 1] ?? 1, this.#range);
  }

  lanes(throttle: ThrottleTimeline): Swimlane[] {
    const endS = this.#range[1];
    const lanes: Swimlane[] = [
      { name: 'Throttle', spans: throttle.spans },
      ...(this.#link.length > 0 ? [{ name: 'Link', spans: spansOf(this.#link, endS) }] : []),
      ...[...this.#workers].map(([worker, changes]) => ({
        name: `Worker ${worker.slice(0, 100)}`,
        spans: spansOf(changes, endS),
      })),
      ...this.silences.lanes(endS),
      ...Object.entries(this.#marks).map(([name, spans]) => ({
        name: spans.length > 0 ? name : `${name}: none marked`,
        spans,
      })),
    ];
    const limit = Math.min(MAX_LANE_SPANS, Math.floor(MAX_SPANS / lanes.length));
    const rounded = ([fromS, toS, tone, label]: Span): Span => [
      Number(fromS.toFixed(3)),
      Number(toS.toFixed(3)),
      tone,
      label,
    ];
    return lanes.map(({ name, spans }) => ({ name, spans: coarsen(spans, this.#range, limit).map(rounded) }));
  }

  #on<K extends RecordKind>(kind: K, handle: (seconds: number, payload: PayloadOf<K>) => unknown): void {
    // A later release may add fields to a kind.
    const validator = compileValidator({ ...kind.schema, additionalProperties: true });
    this.#handlers.set(
      kind.name,
      (seconds, payload) => validator.is(payload) && (handle(seconds, payload), true),
    );
  }

  #measure(
    at: number,
    values: Record<'cpu_temp_c' | 'gpu_temp_c' | 'measured_clock_mhz', number | null>,
    state: Throttle,
  ): void {
    // Of a fast run of equal states, about one a second is enough to show that there was no gap.
    const [before, last] = this.#heard.slice(-2);
    if (
      before?.[1] === state &&
      last?.[1] === state &&
      before[0] <= last[0] &&
      last[0] <= at &&
      at - before[0] < 1
    )
      this.#heard.pop();
    this.#heard.push([at, state]);
    if (values.measured_clock_mhz !== null) this.clock.add(at, values.measured_clock_mhz);
    for (const part of ['cpu', 'gpu'] as const) {
      const value = values[`${part}_temp_c`];
      if (value === null) continue;
      this[part].add(at, value);
      this.peaks[part] = Math.max(value, this.peaks[part] ?? value);
    }
  }

  #lose(at: number, count: number, how: string): void {
    this.lost += count;
    this.#mark('Records lost', at, 'bad', how);
  }

  #mark(lane: 'Records lost' | 'Warnings', at: number, tone: Tone, label: string): void {
    const marks = this.#marks[lane] as Span[];
    if (marks.push([at, at, tone, label]) > 10 * MAX_LANE_SPANS)
      this.#marks[lane] = coarsen(marks, this.#range, MAX_LANE_SPANS);
  }
}
