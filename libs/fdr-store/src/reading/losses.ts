// What a reader is not given, because it is no longer in the flight or never reached it.
import {
  builtinKinds,
  compileValidator,
  Type,
  type FlightGap,
  type Manifest,
} from '@flight-companion/contracts';
import { attempt } from '@flight-companion/runtime';
import { realDisk as disk } from '../disk.js';
import { overlaps, type Span } from '../flight/incidents.js';
import { isSealed } from '../flight/manifest-file.js';
import type { Message } from '../flight/messages.js';
import { spanOf } from '../flight/segment-span.js';
import { isHeld } from './catalog.js';
import { overviewOf } from './overview.js';

const { Overrun, RecordsRefused } = builtinKinds;
const overrunValidator = compileValidator(Type.Object(Overrun.schema.properties));
const refusalValidator = compileValidator(Type.Object(RecordsRefused.schema.properties));
/** These losses are of a flight's last records. The others may be of any time. */
const AT_THE_END = ['unsynced_tail', 'left_in_rings'];
const MAX_PRODUCERS = 10_000;

const seconds = (value: number) => `${Math.max(0, value).toFixed(1)} s`;

/** The times of the records that went with a gap. Where a flight did not note their end, the next segment has it. */
const spanOfGap = (dir: string, manifest: Manifest, gap: FlightGap): Span => [
  gap.from_s,
  gap.to_s ?? spanOf(disk, dir, manifest, gap.last_segment + 1)?.[0] ?? Infinity,
];

/** A sentence for each of these gaps that reaches into the range. */
export const describeGaps = (
  dir: string,
  manifest: Manifest,
  gaps: readonly FlightGap[],
  range: Span,
): string[] =>
  gaps
    .map((gap) => spanOfGap(dir, manifest, gap))
    .filter((span) => overlaps(span, range))
    .map(([fromS, toS]) => {
      const until = toS < Infinity ? `to ${seconds(toS)}` : 'on';
      return `Retention deleted the records from ${seconds(fromS)} ${until}, to make room.`;
    });

/** A sentence for each loss that may be of the range, apart from gaps and what rings have dropped. */
export function describeLosses(dir: string, manifest: Manifest, [, toS]: Span): string[] {
  const reachesTheEnd = toS >= (manifest.duration_s ?? 0);
  const details = overviewOf(dir, manifest)
    .losses.filter(({ cause }) => cause !== 'ring_overrun' && (reachesTheEnd || !AT_THE_END.includes(cause)))
    .map(({ detail }) => detail);
  const isInterrupted = !isSealed(manifest) && !isHeld(dir);
  const unsealed =
    'The flight was interrupted, so its last records may be missing. Run "companion flights recover".';
  return isInterrupted ? [...details, unsealed] : details;
}

/** Where a message lies, in relation to the range that is read. */
export type Place = 'before' | 'within' | 'after';

/** Adds up the records that rings dropped or refused in a range of time. Give it every message, in order. */
export class DropCounter {
  readonly #totals = new Map<string, { dropped: number; refused: number }>();
  /** An overrun is dated by the record that follows it, so one past the range may still be of the range. */
  readonly #firstSeqAfter = new Map<string, number>();
  readonly #isPastTheRange: (epochNs: bigint) => boolean;

  constructor(isPastTheRange: (epochNs: bigint) => boolean) {
    this.#isPastTheRange = isPastTheRange;
  }

  add(message: Message, place: Place): void {
    if (place === 'before') return;
    const { kind, producerId, isOwn } = message.channel;
    if (place === 'after' && !this.#firstSeqAfter.has(producerId) && !message.isRepeat)
      this.#firstSeqAfter.set(producerId, message.seq);
    if (!isOwn || (kind !== Overrun.name && kind !== RecordsRefused.name)) return;
    const payload = attempt((): unknown => JSON.parse(message.payload().toString()));
    if (refusalValidator.is(payload) && place === 'within')
      this.#count(payload.producer_id, 0, payload.refused_count);
    if (!overrunValidator.is(payload)) return;
    const { producer_id, first_seq, within_s } = payload;
    const followsLaterRecord = first_seq >= (this.#firstSeqAfter.get(producer_id) ?? Infinity);
    const beganLater =
      within_s !== undefined && this.#isPastTheRange(message.epochNs - BigInt(Math.round(within_s * 1e9)));
    if (!followsLaterRecord && !beganLater) this.#count(producer_id, payload.dropped_count, 0);
  }

  get records(): number {
    return [...this.#totals.values()].reduce((sum, { dropped, refused }) => sum + dropped + refused, 0);
  }

  /** A sentence for each of these producers, whose count then starts again. */
  take(isWanted: (producerId: string) => boolean): string[] {
    const sentences: string[] = [];
    for (const [producerId, { dropped, refused }] of this.#totals) {
      if (!isWanted(producerId)) continue;
      this.#totals.delete(producerId);
      const causes = [dropped > 0 && `${dropped} dropped from its ring`, refused > 0 && `${refused} refused`];
      sentences.push(`Records of ${producerId} were lost: ${causes.filter(Boolean).join(', ')}.`);
    }
    return sentences;
  }

  #count(producerId: string, dropped: number, refused: number): void {
    const before = this.#totals.get(producerId) ?? { dropped: 0, refused: 0 };
    if (this.#totals.has(producerId) || this.#totals.size < MAX_PRODUCERS)
      this.#totals.set(producerId, { dropped: before.dropped + dropped, refused: before.refused + refused });
  }
}
