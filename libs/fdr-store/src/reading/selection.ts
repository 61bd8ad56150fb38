import type { Manifest } from '@flight-companion/contracts';
import type { Span } from '../flight/incidents.js';
import type { Message } from '../flight/messages.js';
import { originNsOf } from '../flight/true-time.js';
import { DropCounter, type Place } from './losses.js';
import type { ReadOptions } from './records.js';

const NS_A_MS = 1_000_000n;

type RecordChoice = Pick<ReadOptions, 'kinds' | 'producers' | 'from' | 'to'>;

/** Picks the chosen records, and counts those that would have been chosen if their ring had not lost them. */
export class Selection {
  readonly #choice: RecordChoice;
  readonly #drops = new DropCounter((epochNs) => epochNs > (this.#window?.toNs ?? epochNs));
  /** Those that have a chosen kind. A ring does not say of which kinds its lost records were. */
  readonly #producersOfKinds = new Set<string>();
  #startNs: bigint | undefined;
  #window: { offsetNs: bigint; fromNs: bigint; toNs: bigint } | undefined;

  constructor(choice: RecordChoice, manifest: Manifest | undefined) {
    this.#choice = choice;
    this.#startNs = manifest && originNsOf(manifest);
  }

  /** `offsetNs` is what to add to the stored times: a date is a true time, and seconds count from the stored start. */
  takes(message: Message, offsetNs: bigint): boolean {
    const { kinds, producers } = this.#choice;
    const { kind, producerId } = message.channel;
    const place = this.#placeOf(message, offsetNs);
    this.#drops.add(message, place);
    if (kinds?.includes(kind) === false) return false;
    if (kinds) this.#producersOfKinds.add(producerId);
    return place === 'within' && (producers?.includes(producerId) ?? true);
  }

  /** The range of time, in seconds from the flight's start. */
  range(offsetNs: bigint): Span {
    const startNs = this.#startNs ?? 0n;
    const { fromNs, toNs } = this.#windowFor(startNs, offsetNs);
    return [Number(fromNs - startNs) / 1e9, Number(toNs - startNs) / 1e9];
  }

  /** A sentence for each producer that has lost records since this was last asked. */
  takeDrops(): string[] {
    const { producers } = this.#choice;
    const known = this.#producersOfKinds;
    return this.#drops.take((id) => producers?.includes(id) ?? (known.size === 0 || known.has(id)));
  }

  #placeOf(message: Message, offsetNs: bigint): Place {
    if (this.#choice.from === undefined && this.#choice.to === undefined) return 'within';
    const { epochNs } = message;
    this.#startNs ??= epochNs;
    const { fromNs, toNs } = this.#windowFor(this.#startNs, offsetNs);
    return epochNs < fromNs ? 'before' : epochNs > toNs ? 'after' : 'within';
  }

  #windowFor(startNs: bigint, offsetNs: bigint): { fromNs: bigint; toNs: bigint } {
    if (this.#window?.offsetNs === offsetNs) return this.#window;
    const { from, to } = this.#choice;
    const instant = (bound: Date | number) =>
      typeof bound === 'number'
        ? startNs + BigInt(Math.round(bound * 1e9))
        : BigInt(bound.getTime()) * NS_A_MS - offsetNs;
    // `ts` is printed in milliseconds, so a date takes in all of its millisecond.
    const slackNs = typeof to === 'number' ? 0n : NS_A_MS - 1n;
    this.#window = {
      offsetNs,
      fromNs: from === undefined ? -(2n ** 64n) : instant(from),
      toNs: to === undefined ? 2n ** 64n : instant(to) + slackNs,
    };
    return this.#window;
  }
}
