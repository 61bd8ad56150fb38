/** Lets a burst through, and then a steady rate. What it holds back is counted in the next item that passes. */
export class BurstLimit<T extends { readonly count: number }> {
  readonly #burst: number;
  readonly #perSecond: number;
  readonly #emit: (item: T) => void;
  #tokens: number;
  #filledAtMs = -Infinity;
  #held: T | undefined;

  constructor(burst: number, perSecond: number, emit: (item: T) => void) {
    this.#burst = burst;
    this.#tokens = burst;
    this.#perSecond = perSecond;
    this.#emit = emit;
  }

  offer(item: T, nowMs: number): void {
    this.#held = { ...item, count: item.count + (this.#held?.count ?? 0) };
    this.release(nowMs);
  }

  /** Emits what is held, if the rate allows. With `Infinity`, it always does. */
  release(nowMs: number): void {
    if (!this.#held) return;
    const gained = nowMs === Infinity ? 1 : ((nowMs - this.#filledAtMs) / 1000) * this.#perSecond;
    this.#tokens = Math.min(this.#burst, this.#tokens + gained);
    if (nowMs !== Infinity) this.#filledAtMs = nowMs;
    if (this.#tokens < 1) return;
    this.#tokens--;
    this.#emit(this.#held);
    this.#held = undefined;
  }
}
