import type { SystemEvent, VitalsSample } from '@flight-companion/contracts';
import { BurstLimit } from '../kernel-log/burst-limit.js';
import { eventTypeOf, victimOf } from '../kernel-log/event-types.js';
import type { LogRecord } from '../kernel-log/record.js';
import type { KernelMessage, Report } from './protocol.js';

/** Each event is urgent, and so costs a write to a disk that may be the very thing that is failing. */
const EVENT_RATE = [20, 1] as const;
/** A kernel's dump has about a hundred lines. */
const MESSAGE_RATE = [200, 10] as const;
const WARNING_LEVEL = 4;
/** The log and a sensor are taken to tell of the same thing if they are at most this far apart. */
const SAME_MS = 3000;
/** The log names a victim, so the counter waits for it this long. */
const OOM_WAIT_MS = 150;
const MAX_EARLIER = 20;
const MAX_UNMATCHED = 1000;

const FLAGS = [
  ['is_under_voltage', 'under_voltage', "The board's under-voltage alarm is set."],
  ['is_over_current', 'over_current', "The board's over-current counters have risen."],
] as const;

export interface EventHooks {
  readonly report: (report: Report) => void;
  /** Called for each kill, whatever the rate limit. Returns the name of the victim's group, if it has one. */
  readonly onOomKill: (pid: number | null, atMs: number) => string | undefined;
}

function eventOf({ isFromKernel, text, timeS }: LogRecord): SystemEvent | undefined {
  const type = isFromKernel ? eventTypeOf(text) : undefined;
  if (type === undefined) return undefined;
  return {
    type,
    text,
    kernel_time_s: timeS,
    count: 1,
    pid: null,
    name: null,
    group: null,
    ...victimOf(text),
  };
}

/** Makes one event of each fault, whether the kernel's log, a sensor or both tell of it. It reads no clock. */
export class EventFilter {
  readonly #hooks: EventHooks;
  readonly #limits = new Map<string, BurstLimit<SystemEvent>>();
  readonly #messages: BurstLimit<KernelMessage>;
  readonly #flags = new Map<string, boolean>();
  /** When each source last told of a type, for as long as the other has not. */
  #unmatched: { type: string; source: 'log' | 'sensor'; atMs: number }[] = [];
  #earlier: SystemEvent[] = [];
  #oomKills: number | undefined;
  #unnamedKillsAtMs: number[] = [];

  constructor(hooks: EventHooks) {
    this.#hooks = hooks;
    this.#messages = new BurstLimit(...MESSAGE_RATE, (message) => hooks.report({ type: 'message', message }));
  }

  /** The counter has risen, and the log has not yet said for whom. */
  get awaitsVictim(): boolean {
    return this.#unnamedKillsAtMs.length > 0;
  }

  onEarlier(record: LogRecord): void {
    const event = eventOf(record);
    if (event) this.#earlier = [...this.#earlier.slice(1 - MAX_EARLIER), event];
  }

  onCaughtUp(): void {
    for (const event of this.#earlier.splice(0)) this.#hooks.report({ type: 'earlier_event', event });
  }

  onRecord(record: LogRecord, nowMs: number): void {
    const event = eventOf(record);
    const group = event?.type === 'oom_kill' ? this.#hooks.onOomKill(event.pid, nowMs) : undefined;
    const isAwaited = event?.type === 'oom_kill' && this.#unnamedKillsAtMs.shift() !== undefined;
    // A USB port's over-current is not the module's.
    const hasTwin =
      event?.type === 'oom_kill' || event?.type === 'under_voltage' || record.text.includes('OC ALARM');
    if (event && (isAwaited || !hasTwin || this.#isFirst(event.type, 'log', nowMs)))
      return this.#emit({ ...event, group: group ?? null }, nowMs);
    const { isFromKernel, level, text, timeS } = record;
    if (isFromKernel && level <= WARNING_LEVEL)
      this.#messages.offer({ level, text, kernel_time_s: timeS, count: 1 }, nowMs);
  }

  onSample(sample: Pick<VitalsSample, (typeof FLAGS)[number][0]>, nowMs: number): void {
    for (const [field, type, text] of FLAGS) {
      const isSet = sample[field];
      if (isSet && !this.#flags.get(type) && this.#isFirst(type, 'sensor', nowMs))
        this.#emitOwn(type, text, nowMs);
      if (isSet !== null) this.#flags.set(type, isSet);
    }
  }

  /** `oom_kill` of /proc/vmstat. It needs no privilege, and names no victim. */
  onOomCount(total: number | undefined, nowMs: number): void {
    const rise = Math.min(MAX_UNMATCHED, (total ?? 0) - (this.#oomKills ?? Infinity));
    this.#oomKills = total ?? this.#oomKills;
    for (let left = rise; left > 0; left--)
      if (!this.#takeTwin('oom_kill', 'sensor', nowMs)) this.#unnamedKillsAtMs.push(nowMs);
  }

  /** Emits what has been held for long enough. `isLast` emits everything. */
  release(nowMs: number, { hasLog, isLast = false }: { hasLog: boolean; isLast?: boolean }): void {
    const dueMs = hasLog && !isLast ? nowMs - OOM_WAIT_MS : nowMs;
    while ((this.#unnamedKillsAtMs[0] ?? Infinity) <= dueMs) {
      const atMs = this.#unnamedKillsAtMs.shift() ?? nowMs;
      this.#hooks.onOomKill(null, atMs);
      this.#unmatched.push({ type: 'oom_kill', source: 'sensor', atMs });
      this.#emitOwn(
        'oom_kill',
        'The kernel has killed a process for memory. Its log would say which.',
        nowMs,
      );
    }
    for (const limit of [...this.#limits.values(), this.#messages]) limit.release(isLast ? Infinity : nowMs);
  }

  #takeTwin(type: string, source: 'log' | 'sensor', nowMs: number): boolean {
    this.#unmatched = this.#unmatched.filter(({ atMs }) => nowMs - atMs <= SAME_MS).slice(-MAX_UNMATCHED);
    const twin = this.#unmatched.findIndex((each) => each.type === type && each.source !== source);
    return twin >= 0 && this.#unmatched.splice(twin, 1).length > 0;
  }

  #isFirst(type: string, source: 'log' | 'sensor', nowMs: number): boolean {
    if (this.#takeTwin(type, source, nowMs)) return false;
    this.#unmatched.push({ type, source, atMs: nowMs });
    return true;
  }

  #emitOwn(type: string, text: string, nowMs: number): void {
    this.#emit({ type, text, kernel_time_s: null, count: 1, pid: null, name: null, group: null }, nowMs);
  }

  #emit(item: SystemEvent, nowMs: number): void {
    const limit =
      this.#limits.get(item.type) ??
      new BurstLimit<SystemEvent>(...EVENT_RATE, (event) => this.#hooks.report({ type: 'event', event }));
    this.#limits.set(item.type, limit);
    limit.offer(item, nowMs);
  }
}
