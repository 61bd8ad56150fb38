import { CompanionError, type FdrRecord, type FlightGap } from '@flight-companion/contracts';
import { ByteWriter } from '@flight-companion/fdr-client/internal';
import type { Message, RecordChannel } from '../flight/messages.js';
import { offsetsAfterMessage, trueOffsetS } from '../flight/true-time.js';
import { readBlocks, type BlockOptions } from './blocks.js';
import { manifestOf } from './catalog.js';
import { describeGaps, describeLosses } from './losses.js';
import { overviewOf } from './overview.js';
import { LatchedFilter } from './repeats.js';
import { Selection } from './selection.js';

/** Which of a flight's records to read, and what to do about damage and loss. By default all records are read. */
export interface ReadOptions extends Partial<BlockOptions> {
  /** Reads only the records whose kind has one of these names. */
  kinds?: readonly string[] | undefined;
  /** Reads only the records with one of these producer ids. */
  producers?: readonly string[] | undefined;
  /**
   * The earliest time to read: a date, or seconds since the flight began (for a single file, since its first
   * record).
   */
  from?: Date | number | undefined;
  /** The latest time to read, given like `from`. Both are inclusive. */
  to?: Date | number | undefined;
  /**
   * Called with a sentence for each loss that may concern the chosen records: what retention deleted, what a ring
   * dropped or refused, and what a crash cost. Default: a Node warning.
   */
  onLoss?: ((description: string) => void) | undefined;
  /** Adds `schema` to each producer's first record of a kind, and to a record whose schema differs from the last. */
  schemas?: boolean | undefined;
}

const FLUSH_BYTES = 256 * 1024;
const FOLLOW_TELLS_EVERY_MS = 1000;
const MAX_REMEMBERED_SCHEMAS = 4096;
const NS_A_MS = 1_000_000n;
const nanosecondsOf = (offsetS: number) => BigInt(Math.round(offsetS * 1000)) * NS_A_MS;

/**
 * Streams a flight, or one `.mcap` file, as lines of JSON with one record each. Each buffer holds whole
 * lines.
 *
 * @throws The same errors as {@link readFlight}.
 */
export async function* exportJsonLines(
  path: string,
  options: ReadOptions = {},
): AsyncGenerator<Buffer, void> {
  const manifest = manifestOf(path);
  let { offsets } = overviewOf(path, manifest);
  const isOpen = manifest?.clock_offset_s === undefined;
  const selection = new Selection(options, manifest);
  const latched = new LatchedFilter();
  const lines = new LineWriter(options.schemas === true);
  lines.offsetNs = nanosecondsOf(trueOffsetS(offsets));
  const onDamage = options.onDamage ?? throwDamage;
  const onLoss = options.onLoss ?? warnOfLoss;
  const tell = (descriptions: string[]) => descriptions.forEach((description) => onLoss(description));
  const onDeleted = (gaps: readonly FlightGap[]) =>
    manifest && tell(describeGaps(path, manifest, gaps, selection.range(lines.offsetNs)));
  let toldAtMs = -Infinity;
  for await (const block of readBlocks(path, { ...options, onDamage, onDeleted })) {
    block((message) => {
      // An open flight may get its clock while it is being followed.
      const now = isOpen && options.follow ? offsetsAfterMessage(offsets, message) : offsets;
      if (now !== offsets) {
        offsets = now;
        lines.offsetNs = nanosecondsOf(trueOffsetS(now));
      }
      if (selection.takes(message, lines.offsetNs) && latched.isNew(message)) lines.write(message);
    });
    if (lines.length >= (options.follow ? 1 : FLUSH_BYTES)) yield lines.take();
    if (!options.follow || performance.now() < toldAtMs + FOLLOW_TELLS_EVERY_MS) continue;
    toldAtMs = performance.now();
    tell(selection.takeDrops());
  }
  if (lines.length > 0) yield lines.take();
  tell(selection.takeDrops());
  // A flight that was followed has been sealed meanwhile.
  const final = manifestOf(path);
  if (final) tell(describeLosses(path, final, selection.range(lines.offsetNs)));
}

/**
 * Streams the records of a flight's folder, or of one `.mcap` file, in the order in which they were recorded.
 * Its memory use does not grow with the flight.
 *
 * @throws `flight_damaged` at the first part that cannot be read, unless you pass `onDamage`.
 * @throws `unsupported_version` if a newer release wrote the flight in a newer format.
 */
export async function* readFlight(path: string, options: ReadOptions = {}): AsyncGenerator<FdrRecord, void> {
  for await (const lines of exportJsonLines(path, options)) {
    for (let start = 0; start < lines.length;) {
      const end = lines.indexOf(0x0a, start);
      // LineWriter has just made this line.
      yield JSON.parse(lines.toString('utf8', start, end)) as FdrRecord;
      start = end + 1;
    }
  }
}

const warnOfLoss = (description: string) => process.emitWarning(description, { code: 'flight_has_losses' });

function throwDamage(description: string): never {
  throw new CompanionError('flight_damaged', `${description}. Pass onDamage to read past it.`);
}

const PAYLOAD_KEY = Buffer.from(',"payload":');

/** Writes lines around the recorded JSON, without parsing it. */
class LineWriter {
  /** From the stored times to the true ones. */
  offsetNs = 0n;
  #out = new ByteWriter(2 * FLUSH_BYTES);
  readonly #openings = new WeakMap<RecordChannel, Buffer>();
  #millisecond: bigint | undefined;
  #timeText = Buffer.alloc(0);
  /** The last that was written for each producer and kind, if schemas are wanted. */
  readonly #schemas: Map<string, string> | undefined;

  constructor(hasSchemas: boolean) {
    this.#schemas = hasSchemas ? new Map() : undefined;
  }

  get length(): number {
    return this.#out.length;
  }

  take(): Buffer {
    const lines = Buffer.from(this.#out.written);
    this.#out.length = 0;
    return lines;
  }

  write(message: Message): void {
    const out = this.#out;
    const { channel, epochNs } = message;
    const millisecond = (this.offsetNs === 0n ? epochNs : epochNs + this.offsetNs) / NS_A_MS;
    if (millisecond !== this.#millisecond) {
      this.#millisecond = millisecond;
      this.#timeText = Buffer.from(
        `,"ts":"${new Date(Number(this.#millisecond)).toISOString()}","ts_mono_ns":`,
      );
    }
    out.append(this.#openings.get(channel) ?? this.#opening(channel));
    out.number(message.seq);
    out.append(this.#timeText);
    const monotonicNs = BigInt.asUintN(64, epochNs - channel.epochOffsetNs);
    if (monotonicNs < 1e15) out.number(Number(monotonicNs));
    else out.ascii(monotonicNs.toString());
    if (message.isRepeat) out.ascii(',"is_repeat":true');
    else if (channel.isOwn && message.hasPublishTime)
      out.ascii(
        `,"${channel.isOtherClock ? 'other_clock_ns' : 'captured_mono_ns'}":${message.publishedMonoNs}`,
      );
    if (this.#schemas && channel.schemaText !== '') this.#writeSchema(this.#schemas, channel);
    out.append(PAYLOAD_KEY);
    if (channel.isOwn) out.append(message.payload());
    else out.text(foreignPayload(message));
    out.byte(0x7d);
    out.byte(0x0a);
  }

  #writeSchema(written: Map<string, string>, { producerId, kind, schemaText }: RecordChannel): void {
    const key = `${producerId} ${kind}`;
    if (written.get(key) === schemaText) return;
    if (written.size >= MAX_REMEMBERED_SCHEMAS) written.clear();
    written.set(key, schemaText);
    this.#out.text(`,"schema":${schemaText}`);
  }

  #opening(channel: RecordChannel): Buffer {
    const { kind, producerId } = channel;
    const opening = Buffer.from(
      `{"schema_version":1,"kind":${JSON.stringify(kind)},"producer_id":${JSON.stringify(producerId)},"seq":`,
    );
    this.#openings.set(channel, opening);
    return opening;
  }
}

/** A message that another program wrote: its JSON on one line, or else its bytes. */
function foreignPayload(message: Message): string {
  const { encoding } = message.channel;
  try {
    if (encoding === 'json') {
      const text = message.payload().toString();
      JSON.parse(text);
      // Line breaks in valid JSON are only spacing. Printing it anew would round its 64-bit numbers.
      return text.replace(/[\r\n]/g, '');
    }
  } catch {
    // Not JSON after all.
  }
  return JSON.stringify({ encoding, base64: message.payload().toString('base64') });
}
