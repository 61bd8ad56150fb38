import { builtinKinds, type PayloadOf } from '@flight-companion/contracts';
import type { RingDrain } from '../flight/ring-drain.js';
import type { FlightWriter } from '../flight/writer.js';
import type { Report, WatchedKind } from './protocol.js';

const { KindResumed, KindSilent } = builtinKinds;
const SILENT_PERIODS = 3;
/** A shorter gap is the scheduler's or the garbage collector's. */
const MIN_SILENCE_NS = 250e6;
const MAX_WATCHED = 1024;
/** For each kind. The records have every gap. */
const WARN_EVERY_NS = 10e9;

type Drain = Pick<RingDrain, 'ringId' | 'producerId' | 'filledAtNs' | 'isBehind' | 'isClosed' | 'lastDropNs'>;

interface Watched extends WatchedKind {
  warnedAtNs: number;
  /** The present silence has been logged, so its end is too. */
  isLogged: boolean;
}

const limitNsOf = ({ periodMs }: Watched) => Math.max(MIN_SILENCE_NS, SILENT_PERIODS * periodMs * 1e6);

/** Notices when a kind with an expected period goes quiet, and when it comes back. It goes by the records' own times. */
export class SilenceWatch {
  readonly #note: FlightWriter['note'];
  readonly #report: Report;
  readonly #watched = new Map<string, Watched>();
  #revision = 0;

  constructor(note: FlightWriter['note'], report: Report) {
    this.#note = note;
    this.#report = report;
  }

  get watched(): readonly WatchedKind[] {
    return [...this.#watched.values()];
  }

  /** Rises whenever `watched` gains or loses a kind, or one falls silent or resumes. */
  get revision(): number {
    return this.#revision;
  }

  /** When the next kind would be overdue. */
  get dueNs(): number {
    let dueNs = Infinity;
    for (const watched of this.#watched.values())
      if (!watched.isSilent) dueNs = Math.min(dueNs, watched.lastNs + limitNsOf(watched));
    return dueNs;
  }

  /** Carries on from an earlier recorder, which may have had records since it last told of these. */
  takeOver(kinds: readonly WatchedKind[], nowNs: number): void {
    for (const { ringId, producerId, kind, periodMs, lastNs, isSilent } of kinds) {
      const watched = this.#add({ ringId, producerId }, kind, periodMs, isSilent ? lastNs : nowNs);
      if (!watched) continue;
      watched.isSilent = isSilent;
      watched.isLogged = isSilent;
    }
  }

  noteRecord(drain: Drain, kind: string, periodMs: number, atNs: number): void {
    const watched =
      this.#watched.get(`${drain.producerId} ${kind}`) ?? this.#add(drain, kind, periodMs, atNs);
    // After a failed write, records are read again.
    if (!watched || atNs <= watched.lastNs) return;
    watched.periodMs = periodMs;
    watched.ringId = drain.ringId;
    // A gap that ended before the recorder looked.
    if (this.#isOverdue(watched, [drain], atNs)) this.#fallSilent(watched);
    if (watched.isSilent) this.#resume(watched, atNs);
    watched.lastNs = atNs;
  }

  /** Call it when the drains have been read. */
  check(drains: readonly Drain[], nowNs: number): void {
    // At once, since its ring may be gone or in use again by the time that a kind is overdue.
    if (this.#watched.size > 0)
      for (const drain of drains) if (!drain.isBehind && drain.isClosed) this.#forget(drain.ringId);
    for (const watched of this.#watched.values()) {
      if (nowNs <= watched.lastNs + limitNsOf(watched)) continue;
      const own = drains.filter((drain) => drain.producerId === watched.producerId);
      if (own.some((drain) => drain.isBehind)) continue;
      if (watched.isSilent) {
        this.#warn(watched, nowNs);
      } else if (this.#isOverdue(watched, own, Math.min(nowNs, ...own.map((drain) => drain.filledAtNs)))) {
        this.#fallSilent(watched);
      }
    }
  }

  silences(nowNs: number): PayloadOf<typeof KindSilent>[] {
    return this.watched.filter(({ isSilent }) => isSilent).map((watched) => payloadOf(watched, nowNs));
  }

  #forget(closedRingId: string): void {
    for (const [key, watched] of this.#watched) {
      if (watched.ringId !== closedRingId) continue;
      this.#watched.delete(key);
      this.#revision++;
    }
  }

  #add(
    { ringId, producerId }: Pick<Drain, 'ringId' | 'producerId'>,
    kind: string,
    periodMs: number,
    lastNs: number,
  ): Watched | undefined {
    if (this.#watched.size >= MAX_WATCHED) return undefined;
    const watched = {
      ringId,
      producerId,
      kind,
      periodMs,
      lastNs,
      isSilent: false,
      warnedAtNs: -Infinity,
      isLogged: false,
    };
    this.#watched.set(`${producerId} ${kind}`, watched);
    this.#revision++;
    return watched;
  }

  #isOverdue(watched: Watched, drains: readonly Drain[], asOfNs: number): boolean {
    if (watched.isSilent) return false;
    // A record that its ring dropped was still published, so the silence can only have begun after that.
    for (const { lastDropNs } of drains)
      watched.lastNs = Math.max(watched.lastNs, Math.min(lastDropNs, asOfNs));
    return asOfNs > watched.lastNs + limitNsOf(watched);
  }

  #fallSilent(watched: Watched): void {
    const atNs = Math.round(watched.lastNs + limitNsOf(watched));
    watched.isSilent = true;
    this.#revision++;
    watched.isLogged = false;
    this.#note(KindSilent, payloadOf(watched, atNs), atNs);
    this.#warn(watched, atNs);
  }

  /** A silence that begins too soon after the last warning gets its own once it has lasted until then. */
  #warn(watched: Watched, atNs: number): void {
    if (watched.isLogged || atNs - watched.warnedAtNs < WARN_EVERY_NS) return;
    watched.warnedAtNs = atNs;
    watched.isLogged = true;
    const message = `${watched.kind} from ${watched.producerId} has gone quiet. It is expected every ${watched.periodMs} ms.`;
    this.#report('WARN', 'recorder.kind_silent', message, payloadOf(watched, atNs));
  }

  #resume(watched: Watched, atNs: number): void {
    const payload = payloadOf(watched, atNs);
    watched.isSilent = false;
    this.#revision++;
    this.#note(KindResumed, payload, atNs);
    const message = `${watched.kind} from ${watched.producerId} is back, after ${payload.silent_s.toFixed(1)} s.`;
    if (watched.isLogged) this.#report('INFO', 'recorder.kind_resumed', message, payload);
  }
}

const payloadOf = ({ producerId, kind, periodMs, lastNs }: WatchedKind, atNs: number) => ({
  producer_id: producerId,
  kind,
  expected_period_ms: periodMs,
  silent_s: (atNs - lastNs) / 1e9,
});
