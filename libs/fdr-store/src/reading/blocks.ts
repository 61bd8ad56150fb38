import { basename, join } from 'node:path';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { errorCode, errorMessage, type FlightGap } from '@flight-companion/contracts';
import { realDisk as disk, type ReadableFile } from '../disk.js';
import { isInGap } from '../flight/gaps.js';
import { declaredResumePoint, segmentLimits } from '../flight/history.js';
import { isSealed, tryReadManifest } from '../flight/manifest-file.js';
import { segmentIndexes, segmentName } from '../flight/names.js';
import { Op } from '../mcap/records.js';
import { isOwnSegment, recordsOf, scan } from '../mcap/scan.js';
import { isHeld } from './catalog.js';
import { chosenChunks, type ChunkFacts } from './chunk-choice.js';
import { MessageWalker, type Message } from '../flight/messages.js';
import { overviewOf } from './overview.js';
import { RepeatFilter } from './repeats.js';

const FOLLOW_POLL_MS = 100;

export interface BlockOptions {
  /** Keeps reading a flight that is being recorded, until it is sealed or `signal` aborts. */
  follow?: boolean | undefined;
  /** Ends the reading of a flight's folder early, without an error. */
  signal?: AbortSignal | undefined;
  /** Called for each part that cannot be read. Reading goes on after it. */
  onDamage: (description: string) => void;
  /** Called with the share that has been read, from 0 to 1. */
  onProgress?: ((fraction: number) => void) | undefined;
}

interface ChoosingOptions extends BlockOptions {
  /** Spares the chunks that it refuses, where a segment has an index. Damage in those goes unnoticed. */
  wants?: ((chunk: ChunkFacts) => boolean) | undefined;
  /** Told of the segments that it passes over because retention has deleted them, before or during the reading. */
  onDeleted?: ((gaps: readonly FlightGap[]) => void) | undefined;
}

/** One chunk's worth of messages. Call it once, before asking for the next. */
export type Block = (visit: (message: Message) => void) => void;

/** Streams a flight's folder, open or sealed, or one MCAP file, a chunk at a time. */
export async function* readBlocks(path: string, options: ChoosingOptions): AsyncGenerator<Block, void> {
  const read = disk.sizeOf(path) === undefined ? readFolder : readFile;
  for await (const block of read(path, options)) {
    yield block;
    // The reads are synchronous, so the caller's timers and streams would otherwise wait for the whole flight.
    await nextTurn();
  }
}

function* readFile(path: string, options: ChoosingOptions): Generator<Block, void> {
  const cursor = new SegmentCursor(path, options);
  try {
    yield* cursor.read({
      isOwn: isOwnSegment(cursor.file),
      limit: undefined,
      mayGrow: false,
      onProgress: options.onProgress,
    });
    if (!cursor.hasEnded && !cursor.endsInDamage)
      options.onDamage(`${basename(path)} is unfinished or cut short`);
  } finally {
    cursor.file.close();
  }
}

async function* readFolder(dir: string, options: ChoosingOptions): AsyncGenerator<Block, void> {
  const manifest = tryReadManifest(disk, dir);
  const isOpen = manifest !== undefined && !isSealed(manifest);
  const limits = isOpen ? segmentLimits(disk, dir) : undefined;
  let indexes = segmentIndexes(disk, dir);
  const present = new Set(indexes.map(segmentName));
  for (const { file } of manifest?.segments ?? [])
    if (!present.has(file)) options.onDamage(`${file} is missing`);

  const follows = isOpen && options.follow === true;
  const repeats = follows ? new RepeatFilter() : undefined;
  let unreadFrom = 0;
  for (let done = 0, last = -1; !options.signal?.aborted; done++) {
    let index = indexes.find((each) => each > last);
    for (let isOver = !follows; index === undefined && !isOver;) {
      isOver = await pauseUnlessOver(dir, options);
      indexes = segmentIndexes(disk, dir);
      index = indexes.find((each) => each > last);
    }
    if (index === undefined) return tellOfAbsent(dir, [unreadFrom, last], isOpen, present, options);
    last = index;
    const cursor = openIfPresent(join(dir, segmentName(index)), options);
    if (!cursor) continue;
    cursor.repeats = repeats;
    try {
      tellOfAbsent(dir, [unreadFrom, index - 1], isOpen, present, options);
      unreadFrom = index + 1;
      const onProgress = (fraction: number) =>
        options.onProgress?.(Math.min(1, (done + fraction) / indexes.length));
      const mayGrow = isOpen && !limits?.has(index) && (follows || isHeld(dir));
      yield* cursor.read({ isOwn: true, limit: limits?.get(index)?.bytes, mayGrow, onProgress });
      if (follows && mayGrow) yield* followSegment(cursor, dir, index, options);
      else if (!isOpen && !cursor.hasEnded && !cursor.endsInDamage)
        options.onDamage(`${segmentName(index)} is cut short`);
    } finally {
      cursor.file.close();
    }
  }
}

/** A sealed flight's manifest has told of all that were not `present` at the start, unless retention deleted them. */
function tellOfAbsent(
  dir: string,
  [first, last]: readonly [number, number],
  isOpen: boolean,
  present: ReadonlySet<string>,
  { onDeleted, onDamage }: ChoosingOptions,
): void {
  if (last < first) return;
  const { gaps } = overviewOf(dir, tryReadManifest(disk, dir));
  onDeleted?.(
    gaps.filter(({ first_segment, last_segment }) => first_segment <= last && last_segment >= first),
  );
  for (let index = first; index <= last; index++) {
    const name = segmentName(index);
    if (!isInGap(gaps, index) && (isOpen || present.has(name))) onDamage(`${name} is missing`);
  }
}

/** Reads on until the segment is finished, or a later one says where it ends. */
async function* followSegment(
  cursor: SegmentCursor,
  dir: string,
  index: number,
  options: BlockOptions,
): AsyncGenerator<Block, void> {
  const hasEnded = () => cursor.hasEnded;
  for (let isOver = false; !hasEnded() && !isOver;) {
    isOver = await pauseUnlessOver(dir, options);
    const hasSuccessor = segmentIndexes(disk, dir).some(
      (later) => later > index && declaredResumePoint(disk, dir, later) !== undefined,
    );
    const limit = hasSuccessor ? segmentLimits(disk, dir).get(index)?.bytes : undefined;
    yield* cursor.read({ isOwn: true, limit, mayGrow: !hasSuccessor, onProgress: undefined });
    if (limit !== undefined && !hasEnded()) cursor.repeats?.expectRepeats();
    isOver ||= hasSuccessor;
  }
}

async function pauseUnlessOver(dir: string, { signal }: BlockOptions): Promise<boolean> {
  await sleep(FOLLOW_POLL_MS);
  const manifest = tryReadManifest(disk, dir);
  return signal?.aborted === true || !manifest || isSealed(manifest);
}

function openIfPresent(path: string, options: BlockOptions): SegmentCursor | undefined {
  try {
    return new SegmentCursor(path, options);
  } catch (error) {
    if (errorCode(error) !== 'ENOENT') throw error;
    return undefined;
  }
}

interface Pass {
  readonly isOwn: boolean;
  readonly limit: number | undefined;
  /** A record that is cut short at the end may be in mid-write, and is then no damage. */
  readonly mayGrow: boolean;
  readonly onProgress: ((fraction: number) => void) | undefined;
}

/** A place in one file, which later passes go on from. */
class SegmentCursor {
  readonly file: ReadableFile;
  repeats: RepeatFilter | undefined;
  hasEnded = false;
  endsInDamage = false;
  readonly #name: string;
  readonly #walker: MessageWalker;
  readonly #options: ChoosingOptions;
  #offset = 0;

  constructor(path: string, options: BlockOptions) {
    this.file = disk.open(path);
    this.#name = basename(path);
    this.#walker = new MessageWalker(path);
    this.#options = options;
  }

  *read({ isOwn, limit, mayGrow, onProgress }: Pass): Generator<Block, void> {
    const size = Math.min(this.file.size(), limit ?? Infinity);
    const { wants } = this.#options;
    const chosen = wants && isOwn && size === this.file.size() ? chosenChunks(this.file, wants) : undefined;
    if (chosen) return yield* this.#readChosen(chosen);
    for (const item of scan(this.file, { isOwn, limit: size, from: this.#offset })) {
      if (item.type === 'damage' && mayGrow && item.end >= size) return;
      this.#offset = item.end;
      this.endsInDamage = item.type === 'damage';
      if (item.type === 'damage') this.#report(item.offset, item.reason);
      else if (item.type === 'chunk') yield this.#block(item.records, item.offset);
      else if (item.opcode === Op.channel || item.opcode === Op.message)
        yield this.#block(item.bytes, item.offset);
      else this.hasEnded = item.opcode === Op.dataEnd || item.opcode === Op.footer;
      onProgress?.(item.end / size);
    }
  }

  /** Each chunk defines its own channels. */
  *#readChosen(ranges: readonly (readonly [number, number])[]): Generator<Block, void> {
    this.hasEnded = true;
    for (const [offset, end] of ranges) {
      const records = recordsOf(this.file, { offset, end });
      if (records.length === 0) this.#report(offset, 'a chunk is damaged');
      else yield this.#block(records, offset);
    }
  }

  #block(records: Buffer, offset: number): Block {
    return (visit) => {
      try {
        const { repeats } = this;
        this.#walker.walk(records, (message) => {
          if (!message.channel.isViewerCopy && (repeats?.isNew(message) ?? true)) visit(message);
        });
      } catch (error) {
        if (!(error instanceof RangeError)) throw error;
        this.#report(offset, errorMessage(error));
      }
    };
  }

  #report(offset: number, reason: string): void {
    this.#options.onDamage(`${this.#name} at byte ${offset}: ${reason}`);
  }
}
