// A sequence lock over JSON. Every word is read and written with Atomics, which are sequentially consistent on arm64
// too, so a reader that sees the same even count before and after has seen no word of another write.
import { NOT_CONNECTED } from '@flight-companion/autopilot-link/internal';
import { systemClock, type AutopilotSnapshot } from '@flight-companion/contracts';

const COUNT = 0;
const LENGTH = 1;
const TEXT = 2;
/** A snapshot takes about a quarter of this. */
const TEXT_BYTES = 4096;
/** The writer writes each second at least, so after this it is stuck. */
const STALE_NS = 5e9;

const UNKNOWN: AutopilotSnapshot = Object.freeze({
  ...NOT_CONNECTED,
  battery: null,
  position: null,
  gps: null,
  attitude: null,
});

interface Stamped {
  readonly atNs: number;
  readonly snapshot: AutopilotSnapshot;
}

/** The autopilot's latest state, which the hosting process's main thread writes and any other reads without waiting. */
export class SharedSnapshot {
  readonly memory: SharedArrayBuffer;
  readonly #words: Int32Array;
  readonly #scratch = new Int32Array(TEXT_BYTES / 4);
  readonly #text = Buffer.from(this.#scratch.buffer);
  #last: Stamped = { atNs: -Infinity, snapshot: UNKNOWN };
  #lastCount = 0;

  constructor(memory = new SharedArrayBuffer(4 * TEXT + TEXT_BYTES)) {
    this.memory = memory;
    this.#words = new Int32Array(memory);
  }

  write(snapshot: AutopilotSnapshot, atNs = systemClock.monotonicNs()): void {
    const words = this.#words;
    const length = this.#text.write(JSON.stringify({ atNs, snapshot } satisfies Stamped));
    Atomics.add(words, COUNT, 1);
    Atomics.store(words, LENGTH, length);
    for (let at = 0; at < length / 4; at++) Atomics.store(words, TEXT + at, this.#scratch[at] ?? 0);
    Atomics.add(words, COUNT, 1);
  }

  /** In the middle of a write, it gives what it read last. */
  read(): AutopilotSnapshot {
    const words = this.#words;
    const count = Atomics.load(words, COUNT);
    if (count !== this.#lastCount && count % 2 === 0) {
      const length = Atomics.load(words, LENGTH);
      for (let at = 0; at < length / 4; at++) this.#scratch[at] = Atomics.load(words, TEXT + at);
      if (Atomics.load(words, COUNT) === count) {
        const frozen = (_: string, value: unknown) => Object.freeze(value);
        // `write` has made this text.
        this.#last = JSON.parse(this.#text.toString('utf8', 0, length), frozen) as Stamped;
        this.#lastCount = count;
      }
    }
    return systemClock.monotonicNs() - this.#last.atNs < STALE_NS ? this.#last.snapshot : UNKNOWN;
  }
}
