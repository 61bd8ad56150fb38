import { FLIGHT_FORMAT_VERSION } from '@flight-companion/contracts';
import { buildRecords } from '../mcap/segment-file.js';
import { viewerSchema } from '../mcap/viewer-schema.js';

const SEQUENCE_SPAN = 2 ** 32;
/** Past this many kinds in one flight, every further topic names its producer. */
const MAX_TOPIC_OWNERS = 60_000;

export interface KindOnDisk {
  readonly name: string;
  readonly schemaText: string;
  readonly latched?: boolean;
  /** Its records are set apart, because their clock is not the flight's. */
  readonly isOtherClock?: boolean;
  readonly isViewerCopy?: boolean;
}

export interface SegmentChannel {
  readonly id: number;
  readonly producerId: string;
  /** MCAP's sequence has 32 bits, so a channel covers that many seqs. */
  readonly seqBase: number;
  /** Its Schema and Channel records. */
  readonly definitions: Uint8Array;
  definedInChunk: number;
}

/**
 * Viewers take one channel's count for its topic's, so no two producers share a topic. The first to
 * publish a kind has the kind's name for the rest of the flight, and the others have `kind@producer`.
 */
export class Topics {
  readonly #owners = new Map<string, string>();

  topicOf(producerId: string, { name, isOtherClock }: KindOnDisk): string {
    if (isOtherClock) return `${name}@${producerId}@other_clock`;
    if (!this.#owners.has(name) && this.#owners.size < MAX_TOPIC_OWNERS) this.#owners.set(name, producerId);
    return this.#owners.get(name) === producerId ? name : `${name}@${producerId}`;
  }
}

/** One segment's channels. docs/flight-format.md describes their metadata. */
export class SegmentChannels {
  readonly #topics: Topics;
  readonly #epochOffsetNs: bigint;
  readonly #startedNs: number;
  readonly #channels = new Map<string, SegmentChannel>();
  readonly #lastChannelOf = new WeakMap<KindOnDisk, SegmentChannel>();
  readonly #schemas = new Map<string, { id: number; record: Uint8Array }>();

  constructor(topics: Topics, epochOffsetNs: bigint, startedNs: number) {
    this.#topics = topics;
    this.#epochOffsetNs = epochOffsetNs;
    this.#startedNs = startedNs;
  }

  get size(): number {
    return this.#channels.size;
  }

  channelFor(producerId: string, kind: KindOnDisk, seq: number): SegmentChannel {
    const last = this.#lastChannelOf.get(kind);
    if (last?.producerId === producerId && seq >= last.seqBase && seq - last.seqBase < SEQUENCE_SPAN)
      return last;
    const channel = this.#define(producerId, kind, seq - (seq % SEQUENCE_SPAN));
    this.#lastChannelOf.set(kind, channel);
    return channel;
  }

  #define(producerId: string, kind: KindOnDisk, seqBase: number): SegmentChannel {
    const schema = this.#schemaFor(kind);
    const topic = this.#topics.topicOf(producerId, kind);
    const key = `${topic} ${schema.id} ${seqBase} ${kind.latched === true}`;
    const known = this.#channels.get(key);
    if (known) return known;
    const id = this.#channels.size;
    const metadata = new Map(
      Object.entries({
        format_version: String(FLIGHT_FORMAT_VERSION),
        producer_id: producerId,
        seq_base: String(seqBase),
        epoch_offset_ns: String(this.#epochOffsetNs),
        ...(kind.isViewerCopy ? { viewer_copy: 'true' } : { exact_schema: kind.schemaText }),
        ...(topic !== kind.name && { kind: kind.name }),
        ...(kind.latched && { repeat_mono_ns: BigInt(this.#startedNs).toString() }),
        ...(kind.isOtherClock && { other_clock: 'true' }),
      }),
    );
    const record = buildRecords((builder) =>
      builder.writeChannel({ id, schemaId: schema.id, topic, messageEncoding: 'json', metadata }),
    );
    const definitions = Buffer.concat([schema.record, record]);
    const channel = { id, producerId, seqBase, definitions, definedInChunk: -1 };
    this.#channels.set(key, channel);
    return channel;
  }

  #schemaFor(kind: KindOnDisk): { id: number; record: Uint8Array } {
    const key = `${kind.name} ${kind.schemaText}`;
    const known = this.#schemas.get(key);
    if (known) return known;
    const id = this.#schemas.size + 1;
    // A ring's schema has been checked to be an object.
    const exact = JSON.parse(kind.schemaText) as { title?: unknown };
    // Viewers choose the panel for a log or an image by the schema's name.
    const name =
      typeof exact.title === 'string' && /^foxglove\.\w+$/.test(exact.title) ? exact.title : kind.name;
    const data = Buffer.from(JSON.stringify(viewerSchema(exact)));
    const record = buildRecords((builder) => builder.writeSchema({ id, name, encoding: 'jsonschema', data }));
    this.#schemas.set(key, { id, record });
    return { id, record };
  }
}
