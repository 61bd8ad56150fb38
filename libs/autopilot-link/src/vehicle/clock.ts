import type { Emit } from './records.js';

const FIRST_WINDOW_MS = 1000;
const WINDOW_MS = 10_000;
/** More than frames are ever reordered by. */
const REBOOT_MS = 1000;
/** An autopilot without a date sends 0, or counts from 1970. */
const DATES_MS = [Date.UTC(2000, 0), Date.UTC(2100, 0)] as const;
const UTC_STEP_MS = 1000;
/** A frame that seems to be older than this is not on the clock that has been mapped. */
const MAX_AGE_MS = 500;

/**
 * Maps the autopilot's clocks to ours, and sends nothing for it. A frame can only be late, so each window's offset
 * is that of the frame that was least late. What remains is the link's shortest delay.
 */
export class ClockMap {
  readonly #emit: Emit;
  /** By message, since each may be stamped by another part of the autopilot. */
  readonly #lastBootMs = new Map<number, number>();
  /** Our time at its boot, and its latest time. */
  #window: { bootAtMs: number; bootMs: number } | undefined;
  #bootAtMsBefore = Infinity;
  #utcAtBootMs: number | undefined;
  #dueMs: number | undefined;

  constructor(emit: Emit) {
    this.#emit = emit;
  }

  /** Returns whether the autopilot has rebooted since that message last came. */
  add(messageId: number, bootMs: number, atMs: number): boolean {
    const hasRebooted = bootMs < (this.#lastBootMs.get(messageId) ?? 0) - REBOOT_MS;
    if (hasRebooted) {
      this.restart();
      this.#lastBootMs.clear();
    }
    this.#lastBootMs.set(messageId, bootMs);
    // A sender that leaves the time out.
    if (bootMs === 0) return hasRebooted;
    this.#window ??= { bootAtMs: Infinity, bootMs };
    const window = this.#window;
    window.bootAtMs = Math.min(window.bootAtMs, atMs - bootMs);
    window.bootMs = Math.max(window.bootMs, bootMs);
    this.#dueMs ??= atMs + FIRST_WINDOW_MS;
    return hasRebooted;
  }

  /** When a frame was made, on our clock. Frames are read in batches, so the time of reading is coarser. */
  timeOf(bootMs: number, readAtMs: number): number {
    const madeAtMs = bootMs + Math.min(this.#bootAtMsBefore, this.#window?.bootAtMs ?? Infinity);
    return madeAtMs <= readAtMs && readAtMs - madeAtMs <= MAX_AGE_MS ? madeAtMs : readAtMs;
  }

  /** A new date is recorded soon, since the flight may be waiting for it. */
  addUtc(utcMs: number, bootMs: number, atMs: number): void {
    const before = this.#utcAtBootMs;
    this.#utcAtBootMs = utcMs >= DATES_MS[0] && utcMs < DATES_MS[1] ? utcMs - bootMs : undefined;
    if (Math.abs((this.#utcAtBootMs ?? 0) - (before ?? 0)) >= UTC_STEP_MS)
      this.#dueMs = Math.min(this.#dueMs ?? Infinity, atMs + FIRST_WINDOW_MS);
  }

  tick(nowMs: number): void {
    if (!this.#window || nowMs < (this.#dueMs ?? Infinity)) return;
    this.#record();
    this.#dueMs = nowMs + WINDOW_MS;
  }

  /** Records what it has, and forgets the mapping: the autopilot may reboot unheard. */
  restart(): void {
    this.#record();
    this.#utcAtBootMs = undefined;
    this.#dueMs = undefined;
    this.#bootAtMsBefore = Infinity;
  }

  #record(): void {
    if (!this.#window) return;
    const { bootAtMs, bootMs } = this.#window;
    const atMs = bootAtMs + bootMs;
    const utc_s = this.#utcAtBootMs === undefined ? null : Math.round(this.#utcAtBootMs + bootMs) / 1000;
    const payload = { mono_ns: Math.round(atMs * 1e6), boot_time_s: bootMs / 1000, utc_s };
    this.#window = undefined;
    this.#bootAtMsBefore = bootAtMs;
    this.#emit({ kind: 'AutopilotClock', atMs, payload });
  }
}
