/** A file travels in messages of this size. A drop loses at most one that had partly arrived. */
export const CHUNK_BYTES = 16_384;
const MIN_BYTES = 2 * CHUNK_BYTES;
const FIRST_BYTES = 4 * CHUNK_BYTES;
/** Enough for 55 Mbit/s at a 600 ms round trip. */
export const MAX_WINDOW_BYTES = 4 * 2 ** 20;
const ROUND_TRIPS = 1.25;
const SLACK_MS = 150;

/**
 * How many bytes to keep in flight: as many as were delivered in a little over the last round trip.
 * That grows until the link is full. It then leaves only a short queue, which a status must wait behind and a drop
 * would waste. It reads no clock.
 */
export class WindowSize {
  bytes = FIRST_BYTES;
  #roundTripMs = Infinity;
  #delivered: { bytes: number; atMs: number }[] = [];
  #deliveredBytes = 0;
  #measuringSinceMs: number | undefined;

  /** Nothing was in flight, so the next measurement starts afresh. Until there is one, the size does not shrink. */
  onPause(): void {
    this.#roundTripMs = Infinity;
    this.#measuringSinceMs = undefined;
  }

  onDelivered(bytes: number, sentMs: number, nowMs: number): void {
    // At the smallest size, a longer round trip is the path's and not our own queue's.
    this.#roundTripMs = Math.min(this.bytes > MIN_BYTES ? this.#roundTripMs : Infinity, nowMs - sentMs);
    this.#measuringSinceMs ??= nowMs;
    const fromMs = nowMs - (this.#roundTripMs * ROUND_TRIPS + SLACK_MS);
    this.#delivered.push({ bytes, atMs: nowMs });
    this.#deliveredBytes += bytes;
    while ((this.#delivered[0]?.atMs ?? nowMs) < fromMs || this.#deliveredBytes > 2 * MAX_WINDOW_BYTES)
      this.#deliveredBytes -= this.#delivered.shift()?.bytes ?? 0;
    const leastBytes = this.#measuringSinceMs > fromMs ? this.bytes : MIN_BYTES;
    this.bytes = Math.min(MAX_WINDOW_BYTES, Math.max(leastBytes, this.#deliveredBytes));
  }
}

/** Holds senders back while the window is full. It outlasts a connection, so the next one starts at full speed. */
export class Window {
  /** In all. */
  deliveredBytes = 0;
  readonly #size = new WindowSize();
  readonly #waiting: (() => void)[] = [];
  #inFlightBytes = 0;

  get bytes(): number {
    return this.#size.bytes;
  }

  get hasRoom(): boolean {
    return this.#inFlightBytes < this.#size.bytes;
  }

  /** Runs `request`, which carries about that much one way or the other, once there is room. Callers take turns. */
  async carry<T>(estimatedBytes: number, request: () => Promise<T>): Promise<T> {
    // A sum of fractions would not come back to exactly 0, which is how a pause is noticed.
    const bytes = Math.ceil(estimatedBytes);
    while (!this.hasRoom) await this.room();
    if (this.#inFlightBytes === 0) this.#size.onPause();
    this.#inFlightBytes += bytes;
    const sentMs = performance.now();
    try {
      const reply = await request();
      this.#size.onDelivered(bytes, sentMs, performance.now());
      this.deliveredBytes += bytes;
      return reply;
    } finally {
      this.#inFlightBytes -= bytes;
      for (const wake of this.#waiting.splice(0)) wake();
    }
  }

  async drained(): Promise<void> {
    while (this.#inFlightBytes > 0) await new Promise<void>((wake) => this.#waiting.push(wake));
  }

  async room(): Promise<void> {
    while (!this.hasRoom) await new Promise<void>((wake) => this.#waiting.push(wake));
  }
}
