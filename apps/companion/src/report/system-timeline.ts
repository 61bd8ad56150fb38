import { builtinKinds, type PayloadOf, type Sortie } from '@flight-companion/contracts';
import type { Timed } from '../verdict/finding.js';
import { KindHandlers } from '../verdict/kind-handlers.js';
import { silenceName } from '../verdict/silences.js';
import type { Tone } from '../web/health.js';
import { throttleOf, type Throttle } from '../web/history.js';
import type { Swimlane, Span } from '../web/report-data.js';
import { eventLabel, levelWord, STATE_WORDS } from '../web/words.js';
import { AutopilotTimeline } from './autopilot-timeline.js';
import { BoardSeries } from './board-series.js';
import { coarsen, spansFrom, spansOf, ThrottleTimeline, type Change } from './spans.js';

const MAX_LISTED = 200;
/** The most that the logger writes. */
const MAX_MESSAGE_LENGTH = 4200;
const MAX_UNREAD_RINGS = 20;
const MAX_WORKER_LANES = 64;
const MAX_SILENCE_LANES = 16;
const MAX_LANE_SPANS = 2000;
/** Enough to find the poll period. */
const MAX_TIMED_SAMPLES = 10_000;
const MAX_ENDS = 10_000;
const MAX_SPANS = 12_000;
const LINK_TONES = { online: 'ok', degraded: 'warn', offline: 'bad', unknown: 'unknown' } as const;

type TickLane = 'Faults' | 'Kernel events' | 'Records lost' | 'Warnings';

/** What the built-in records say of the whole of a flight. Times are seconds from its start. */
export class SystemTimeline {
  readonly handlers = new KindHandlers();
  readonly board: BoardSeries;
  readonly autopilot: AutopilotTimeline;
  /** The first and the last of them. */
  readonly listedWarnings: { seconds: number; level: string; kind: string; msg: string }[] = [];
  /** The last of them. */
  readonly kernelMessages: Timed<PayloadOf<typeof builtinKinds.SystemKernelMessage>>[] = [];
  readonly link: Change[] = [];
  /** When each worker and module ended. */
  readonly endsS = new Map<string, number[]>();
  /** The recorder's message for each ring that it could not read. What those held is not in any count. */
  readonly unreadRings: string[] = [];
  warnings = 0;
  kernelMessageCount = 0;
  readonly #range: readonly [number, number];
  readonly #heard: [number, Throttle][] = [];
  readonly #sampledAtS: number[] = [];
  readonly #workers = new Map<string, Change[]>();
  readonly #silences = new Map<string, Change[]>();
  readonly #ticks: Record<TickLane, readonly Span[]> = {
    Faults: [],
    'Kernel events': [],
    'Records lost': [],
    Warnings: [],
  };

  constructor(range: readonly [number, number], sorties: readonly Sortie[] = []) {
    this.#range = range;
    this.board = new BoardSeries(range, this.handlers);
    this.autopilot = new AutopilotTimeline(this.handlers, sorties);
    this.#followThermal();
    this.#followHosted();
    this.#followRecording();
    this.handlers
      .on(builtinKinds.LinkTransition, (at, { to }) => this.link.push([at, LINK_TONES[to], to]))
      .on(builtinKinds.SystemEventRecord, (at, { type }) =>
        this.#tick('Kernel events', at, 'bad', eventLabel(type)),
      )
      .on(builtinKinds.SystemKernelMessage, (at_s, message) => {
        this.kernelMessageCount += message.count;
        if (this.kernelMessages.push({ at_s, ...message }) > MAX_LISTED) this.kernelMessages.shift();
      });
  }

  throttle(): ThrottleTimeline {
    const gaps = Float64Array.from(
      this.#sampledAtS.slice(1),
      (at, index) => at - (this.#sampledAtS[index] ?? 0),
    ).sort();
    return new ThrottleTimeline(this.#heard, gaps[(gaps.length - 1) >> 1] ?? 1, this.#range);
  }

  /** A lane with nothing in it is left out, but for the throttle's. */
  lanes(throttle: ThrottleTimeline, marks: readonly Span[]): Swimlane[] {
    const [startS, endS] = this.#range;
    const ticks = (name: TickLane) => ({
      name,
      spans: this.#ticks[name].toSorted((a, b) => a[0] - b[0]),
      hasTicks: true,
    });
    const lanes: Swimlane[] = [
      ...this.autopilot.lanes(endS),
      { name: 'Marks', spans: marks, hasTicks: true },
      ticks('Faults'),
      ticks('Kernel events'),
      ...[...this.#silences].map(([name, changes]) => ({
        name: `Silent: ${name}`,
        spans: spansOf(changes, endS).filter(([, , tone]) => tone === 'bad'),
      })),
      { name: 'Link', spans: spansOf(this.link, endS) },
      { name: 'Throttle', spans: throttle.spans },
      ...[...this.#workers].map(([worker, changes]) => ({
        name: `Worker ${worker.slice(0, 100)}`,
        spans: spansOf(changes, endS),
      })),
      ticks('Records lost'),
      ticks('Warnings'),
    ]
      .map((lane) => ({ ...lane, spans: spansFrom(lane.spans, startS) }))
      .filter(({ spans }) => spans.length > 0);
    const limit = Math.min(MAX_LANE_SPANS, Math.floor(MAX_SPANS / lanes.length));
    const rounded = ([fromS, toS, tone, label]: Span): Span => [
      Number(fromS.toFixed(3)),
      Number(toS.toFixed(3)),
      tone,
      label,
    ];
    return lanes.map((lane) => ({ ...lane, spans: coarsen(lane.spans, this.#range, limit).map(rounded) }));
  }

  #followThermal(): void {
    this.handlers
      .on(builtinKinds.ThermalSample, (at, sample) => {
        if (this.#sampledAtS.length < MAX_TIMED_SAMPLES) this.#sampledAtS.push(at);
        this.board.addThermal(at, sample);
        this.#hear(at, throttleOf(sample));
      })
      .on(builtinKinds.ThermalTransition, (at, flip) => {
        const hasNoReadings = (flip.cpu_temp_c ?? flip.gpu_temp_c ?? flip.measured_clock_mhz) === null;
        this.board.addThermal(at, flip);
        this.#hear(at, flip.new_state ? 'throttled' : hasNoReadings ? 'unknown' : 'clear');
      })
      .on(
        builtinKinds.ThermalAvailability,
        (at, { is_telemetry_available }) => is_telemetry_available || this.#heard.push([at, 'unknown']),
      );
  }

  #followHosted(): void {
    const end = (name: string, at: number, isFault: boolean) => {
      const ends = listIn(this.endsS, name, 2 * MAX_WORKER_LANES);
      if (ends.length < MAX_ENDS) ends.push(at);
      if (isFault) this.#tick('Faults', at, 'bad', name);
    };
    this.handlers
      .on(builtinKinds.WorkerTransition, (at, { worker, to, outcome }) => {
        const tone =
          to === 'FAULT' || outcome === 'failed'
            ? 'bad'
            : to === 'PAUSE'
              ? 'warn'
              : to === 'EXEC'
                ? 'ok'
                : 'unknown';
        listIn(this.#workers, worker, MAX_WORKER_LANES).push([
          at,
          tone,
          outcome === 'failed' ? outcome : STATE_WORDS[to],
        ]);
      })
      .on(builtinKinds.WorkerExit, (at, { worker, fault }) => end(worker, at, fault !== null))
      .on(builtinKinds.ModuleFault, (at, { module }) => end(module, at, true))
      .on(
        builtinKinds.BatchHealth,
        (at, { processor, event }) => event === 'down' && this.#tick('Faults', at, 'bad', processor),
      );
  }

  #followRecording(): void {
    const silence = (at: number, notice: PayloadOf<typeof builtinKinds.KindSilent>) => {
      const changes = listIn(this.#silences, silenceName(notice), MAX_SILENCE_LANES);
      // A silence that ends may have begun in a segment that is not here.
      if (changes.at(-1)?.[1] !== 'bad') changes.push([at - notice.silent_s, 'bad', 'silent']);
      return changes;
    };
    this.handlers
      .on(builtinKinds.Overrun, (at) => this.#tick('Records lost', at, 'bad', 'dropped'))
      .on(builtinKinds.RecordsRefused, (at) => this.#tick('Records lost', at, 'bad', 'refused'))
      .on(builtinKinds.KindSilent, silence)
      .on(builtinKinds.KindResumed, (at, notice) => silence(at, notice).push([at, 'ok', '']))
      .on(builtinKinds.RecorderFault, (_, { fault, detail }) => {
        if (fault === 'ring_unreadable' && this.unreadRings.length < MAX_UNREAD_RINGS)
          this.unreadRings.push(detail);
      })
      .on(builtinKinds.Log, (seconds, { level, kind, msg }) => {
        this.#tick('Warnings', seconds, level === 'ERROR' ? 'bad' : 'warn', levelWord(level));
        this.listedWarnings.push({
          seconds,
          level,
          kind: kind.slice(0, 100),
          msg: msg.slice(0, MAX_MESSAGE_LENGTH),
        });
        this.warnings++;
        if (this.warnings > MAX_LISTED) this.listedWarnings.splice(MAX_LISTED / 2, 1);
      });
  }

  #hear(at: number, state: Throttle): void {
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
  }

  #tick(lane: TickLane, at: number, tone: Tone, label: string): void {
    const ticks = this.#ticks[lane] as Span[];
    if (ticks.push([at, at, tone, label]) > 10 * MAX_LANE_SPANS)
      this.#ticks[lane] = coarsen(ticks, this.#range, MAX_LANE_SPANS);
  }
}

/** Beyond the limit, it returns a list that is thrown away. */
function listIn<T>(lists: Map<string, T[]>, name: string, limit: number): T[] {
  if (!lists.has(name) && lists.size < limit) lists.set(name, []);
  return lists.get(name) ?? [];
}
