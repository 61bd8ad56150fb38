// A rate belongs to the autopilot's port, and not to whoever asked for it. Behind a router, asking for a stream that is
// already arriving would slow it down for the navigation code.
import type { AutopilotState } from '@flight-companion/contracts';
import { MESSAGES } from '../codec/messages.js';

const {
  ATTITUDE,
  BATTERY_STATUS,
  EXTENDED_SYS_STATE,
  GLOBAL_POSITION_INT,
  GPS_RAW_INT,
  SYS_STATUS,
  SYSTEM_TIME,
} = MESSAGES;

/** The period at which each stream is recorded, and so asked for. The most important is first. */
export const PERIODS_MS: ReadonlyMap<number, number> = new Map([
  [GLOBAL_POSITION_INT.id, 200],
  [SYS_STATUS.id, 500],
  [SYSTEM_TIME.id, 1000],
  [GPS_RAW_INT.id, 1000],
  [ATTITUDE.id, 200],
  [EXTENDED_SYS_STATE.id, 1000],
  [BATTERY_STATUS.id, 1000],
]);

/** PX4's slowest stream comes every 2 s. */
const LISTEN_MS = 3000;
const STOPPED_MS = 5000;
const FIRST_RETRY_MS = 8000;
const MAX_RETRY_MS = 64_000;
/** PX4 sends no position until its estimator has one, whatever the stream's rate is. */
const PX4_POSITION_AFTER_FIX_MS = 30_000;
const FIX_3D = 3;

interface Stream {
  heardMs: number;
  askMs: number;
  retryMs: number;
}

/** Decides which stream to ask for. */
export class StreamRequests {
  readonly #streams = new Map<number, Stream>(
    [...PERIODS_MS.keys()].map((id) => [
      id,
      { heardMs: -Infinity, askMs: Infinity, retryMs: FIRST_RETRY_MS },
    ]),
  );
  #withoutFixMs = -Infinity;

  /** The autopilot has just been found, or has rebooted. */
  listenFrom(nowMs: number): void {
    for (const stream of this.#streams.values())
      Object.assign(stream, { heardMs: -Infinity, askMs: nowMs + LISTEN_MS, retryMs: FIRST_RETRY_MS });
  }

  hear(messageId: number, nowMs: number): void {
    const stream = this.#streams.get(messageId);
    if (!stream) return;
    stream.heardMs = nowMs;
    stream.askMs = nowMs + STOPPED_MS;
    stream.retryMs = FIRST_RETRY_MS;
  }

  hearFix(fixType: number, nowMs: number): void {
    if (fixType < FIX_3D || this.#withoutFixMs === -Infinity) this.#withoutFixMs = nowMs;
  }

  /** The message to ask for now, if any. It counts as asked once `ask` has returned true. */
  next(state: AutopilotState, nowMs: number, ask: (messageId: number, periodMs: number) => boolean): void {
    // Its own streams have not started yet.
    if (state.system_status === 'booting' || state.system_status === 'calibrating')
      return this.listenFrom(nowMs);
    for (const [id, stream] of this.#streams) {
      if (nowMs < stream.askMs || (state.firmware === 'px4' && this.#lacksOnlyAFix(id, stream, nowMs)))
        continue;
      if (!ask(id, PERIODS_MS.get(id) ?? 1000)) return;
      stream.askMs = nowMs + stream.retryMs;
      stream.retryMs = Math.min(MAX_RETRY_MS, 2 * stream.retryMs);
      return;
    }
  }

  #lacksOnlyAFix(id: number, { heardMs }: Stream, nowMs: number): boolean {
    const isSettling = nowMs - this.#withoutFixMs < PX4_POSITION_AFTER_FIX_MS;
    return id === GLOBAL_POSITION_INT.id && (heardMs > -Infinity || isSettling);
  }
}
