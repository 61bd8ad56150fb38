/** The ways in which an item ends. Its feed decides which, once, and counts it. */
export const ENDINGS = [
  'completed',
  'failed',
  'timed_out',
  'aborted',
  'rejected_queue_full',
  'rejected_in_flight_cap',
  'shut_down',
] as const;
export type Ending = (typeof ENDINGS)[number];
export type ItemCounts = Record<Ending | 'submitted', number>;

const COUNTERS = ['submitted', ...ENDINGS] as const;
const FLAGS_OFFSET = COUNTERS.length * 8;
const IS_REGISTERED = 0;
const IS_SHUT_DOWN = 1;
const FIRST_SLOT = 2;

/** What a feed, its processor and its coordinator share. Every access is atomic, so all three see one order. */
export class FeedMemory {
  readonly buffer: SharedArrayBuffer;
  readonly #counters: BigInt64Array;
  readonly #ints: Int32Array;

  static create(slots: number): FeedMemory {
    return new FeedMemory(new SharedArrayBuffer(FLAGS_OFFSET + (FIRST_SLOT + slots) * 4));
  }

  constructor(buffer: SharedArrayBuffer) {
    this.buffer = buffer;
    this.#counters = new BigInt64Array(buffer, 0, COUNTERS.length);
    this.#ints = new Int32Array(buffer, FLAGS_OFFSET);
  }

  get isRegistered(): boolean {
    return Atomics.load(this.#ints, IS_REGISTERED) === 1;
  }

  set isRegistered(value: boolean) {
    Atomics.store(this.#ints, IS_REGISTERED, value ? 1 : 0);
  }

  get isShutDown(): boolean {
    return Atomics.load(this.#ints, IS_SHUT_DOWN) === 1;
  }

  shutDown(): void {
    Atomics.store(this.#ints, IS_SHUT_DOWN, 1);
  }

  count(counter: keyof ItemCounts): void {
    Atomics.add(this.#counters, COUNTERS.indexOf(counter), 1n);
  }

  /** `submitted` is read last, so it is never less than the sum of the endings. */
  counts(): ItemCounts {
    const entries = COUNTERS.map((name, index) => [name, index] as const).reverse();
    return Object.fromEntries(
      entries.map(([name, index]) => [name, Number(Atomics.load(this.#counters, index))]),
    ) as ItemCounts;
  }

  /** A slot holds the id of an item that is waiting. */
  offer(slot: number, id: number): void {
    Atomics.store(this.#ints, FIRST_SLOT + slot, id);
  }

  isOffered(slot: number, id: number): boolean {
    return Atomics.load(this.#ints, FIRST_SLOT + slot) === id;
  }

  /** The processor claims an item to run it, and the feed to withdraw it. Exactly one of them gets it. */
  claim(slot: number, id: number): boolean {
    return Atomics.compareExchange(this.#ints, FIRST_SLOT + slot, id, 0) === id;
  }
}

export const pendingOf = (counts: ItemCounts): number =>
  ENDINGS.reduce((left, ending) => left - counts[ending], counts.submitted);

const STATS = [
  'batches',
  'items',
  'errors',
  'consecutiveErrors',
  'minSize',
  'maxSize',
  'formationNs',
  'processingNs',
  'busySinceNs',
  'aliveAtNs',
] as const;
type Stat = (typeof STATS)[number];

/** Written by the processor's thread, and kept across its restarts. */
export class ProcessorStats {
  readonly #values: BigInt64Array<SharedArrayBuffer>;

  constructor(buffer = new SharedArrayBuffer(STATS.length * 8)) {
    this.#values = new BigInt64Array(buffer);
  }

  get buffer(): SharedArrayBuffer {
    return this.#values.buffer;
  }

  get(stat: Stat): number {
    return Number(Atomics.load(this.#values, STATS.indexOf(stat)));
  }

  set(stat: Stat, value: number): void {
    Atomics.store(this.#values, STATS.indexOf(stat), BigInt(value));
  }

  add(stat: Stat, value: number): void {
    Atomics.add(this.#values, STATS.indexOf(stat), BigInt(value));
  }
}
