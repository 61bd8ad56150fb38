// One file's way to the server. The server alone holds the progress, so a restart needs no state. It rests on these:
// - Chunks are sent in order, to a run whose name every sender derives alike.
// - A chunk's id stands for the whole file up to it. If the run has n chunks and the last has the id of the file's
//   nth, the run is the start of the file. If not, it is left for the next attempt's run.
// - The server drops a chunk whose id it has seen within two minutes. A duplicate acknowledgement means that another
// process is uploading this file, so this one stops.
// - A run becomes a file only after its chunks have been counted.
import { CompanionError, type StoredFlight } from '@flight-companion/contracts';
import type { StreamInfo } from '@nats-io/jetstream';
import type { Bucket, NewFile, RemoteFile } from '../server/bucket.js';
import { objectName, REPLACED_SUFFIX } from '../server/names.js';
import { asRefusal } from '../server/refusal.js';
import { checkAccountRoom, lackOfRoom, makeRoom } from '../server/streams.js';
import { CHUNK_BYTES } from '../server/window.js';
import { cutIntoChunks, runName } from './chunks.js';
import { RunWriter, type Transfer } from './run-writer.js';

/** What another sender stored longer ago than two minutes would be stored again. */
const LOOK_FRESH_MS = 20_000;
/** What the server stores beside each chunk, and for a file's description, at most. */
const CHUNK_OVERHEAD_BYTES = 200;
const FILE_OVERHEAD_BYTES = 2048;
const MAX_MISCOUNTS = 2;
/** The server's default, which a bucket that an operator made may lack. */
const REMEMBERS_IDS_NS = 120e9;

export interface Source {
  readonly content: () => AsyncIterable<Uint8Array>;
  readonly labels: NewFile['labels'];
  /** Called once the last chunk is on its way, so that the next file can follow it. */
  readonly onSent: () => void;
  /** Asked when the chunks have arrived. */
  readonly mayCommit: () => Promise<boolean>;
}

interface Found {
  readonly whole: RemoteFile | undefined;
  readonly sequence: number;
  readonly held: number;
  readonly lastId: string | undefined;
  readonly info: StreamInfo;
}

interface Writing {
  readonly writer: RunWriter;
  readonly found: Found;
}

export class FileUpload {
  /** The server's whole copy, once it has been seen or made. */
  stored: NewFile | undefined;
  /** The server has another copy, which only one that matches the seal may replace. */
  hasLowerPriority = false;
  /** As of the last scan. */
  urgency = 0;
  readonly file: string;
  readonly bytes: number;
  readonly name: string;
  readonly #flightId: string;
  #attempt = 0;
  #isBegun = false;
  #miscounts = 0;
  /** Set while another process is uploading this file: how many chunks the run had when last seen. */
  #otherSender: { held: number | undefined } | undefined;
  #cutOff: Writing | undefined;
  #look: { bucket: Bucket; atMs: number; found: Promise<Found> } | undefined;

  constructor({ number, flightId }: StoredFlight, { name, bytes }: StoredFlight['files'][number]) {
    this.file = name;
    this.bytes = bytes;
    this.name = objectName(number, flightId, name);
    this.#flightId = flightId;
  }

  /** Before the seal there is only the size to go by. */
  isStoredAs(sha256: string | undefined, copy = this.stored): boolean {
    return sha256 === undefined ? copy?.bytes === this.bytes : copy?.sha256 === sha256;
  }

  /** Asks now what the server has, so that `send` need not wait for the answer. */
  lookAhead(transfer: Transfer): void {
    if (!this.#resumable(transfer)) this.#lookUp(transfer.bucket).catch(() => undefined);
  }

  forgetLook(): void {
    this.#look = undefined;
  }

  /**
   * Sets `stored`, unless it was halted, found another sender or must start afresh. It is then to be called again
   * later.
   */
  async send(transfer: Transfer, sealedAs: string | undefined, source: Source): Promise<void> {
    const cutOff = this.#resumable(transfer);
    this.#cutOff = undefined;
    this.stored = undefined;
    this.hasLowerPriority = false;
    const writing = cutOff ?? (await this.#prepare(transfer, sealedAs));
    if (!writing) return;
    const { writer, found } = writing;
    const sendsFirstChunkAlone = transfer.isBackingOff || this.#otherSender !== undefined;
    this.#isBegun = true;
    try {
      const written = await writer.write(
        cutIntoChunks(source.content(), this.bytes),
        transfer,
        sendsFirstChunkAlone,
        source.onSent,
      );
      this.#otherSender = writer.hasOtherSender ? { held: undefined } : undefined;
      if (written.end === 'complete') {
        const { chunks, bytes, sha256 } = written;
        await this.#commit(
          transfer,
          { name: this.name, run: this.#run, chunks, bytes, sha256, labels: source.labels },
          found,
          sealedAs,
          source,
        );
      } else if (written.end === 'mismatch' && cutOff) this.#nextAttempt();
      else if (written.end === 'mismatch') await this.#leaveRunUnlessGrowing(transfer.bucket, found);
    } catch (error) {
      // Only a plain drop is sure to have left no gap, which a chunk that is sent again would fill out of order.
      const { duplicate_window, num_replicas } = found.info.config;
      if (transfer.bucket.session.isClosed && num_replicas === 1 && duplicate_window >= REMEMBERS_IDS_NS)
        this.#cutOff = writing;
      throw error;
    }
  }

  #resumable({ resumesWithoutLookup, isBackingOff }: Transfer): Writing | undefined {
    return resumesWithoutLookup && !isBackingOff && this.#cutOff?.writer.isResumable
      ? this.#cutOff
      : undefined;
  }

  /** Undefined if there is nothing to write, or not now. */
  async #prepare(transfer: Transfer, sealedAs: string | undefined): Promise<Writing | undefined> {
    const { bucket } = transfer;
    if (transfer.isBackingOff) this.#isBegun = false;
    const found = await this.#lookUp(bucket).finally(() => this.forgetLook());
    if (this.isStoredAs(sealedAs, found.whole)) {
      this.stored = found.whole;
      transfer.onProgress();
      return undefined;
    }
    this.hasLowerPriority = found.whole !== undefined && sealedAs === undefined;
    if (this.hasLowerPriority || transfer.halt.aborted || this.#yieldsToOtherSender(found, transfer))
      return undefined;
    await this.#checkRoom(transfer, found);
    const lastId = found.lastId ?? (found.held > 0 ? await bucket.lastChunkId(this.#run) : undefined);
    return { writer: new RunWriter(this.#run, found.held, lastId), found: { ...found, lastId } };
  }

  #lookUp(bucket: Bucket): Promise<Found> {
    if (this.#look?.bucket !== bucket || performance.now() - this.#look.atMs > LOOK_FRESH_MS)
      this.#look = { bucket, atMs: performance.now(), found: this.#find(bucket) };
    return this.#look.found;
  }

  get #run(): string {
    return runName(this.#flightId, this.name, this.bytes, this.#attempt);
  }

  async #find(bucket: Bucket): Promise<Found> {
    const run = this.#run;
    // The last chunk comes whole, so it is asked for only where there is likely to be one.
    const [{ file, sequence }, { counts, info }, lastId] = await Promise.all([
      bucket.describe(this.name),
      bucket.count(run),
      this.#isBegun ? bucket.lastChunkId(run) : undefined,
    ]);
    const held = counts.get(run) ?? 0;
    const itsCounts = file && file.run !== run ? (await bucket.count(file.run)).counts : counts;
    const whole = file && (itsCounts.get(file.run) ?? 0) === file.chunks ? file : undefined;
    return { whole, sequence, held, lastId, info };
  }

  /** The file is left to another sender for as long as its run grows between two lookups. */
  #yieldsToOtherSender({ held }: Found, transfer: Transfer): boolean {
    const otherSender = this.#otherSender;
    if (!otherSender) return false;
    if (held === 0) {
      // There is no other sender. The run was purged, and the server still remembers its ids.
      this.#nextAttempt();
      return true;
    }
    if (otherSender.held === held) return false;
    if (otherSender.held !== undefined) transfer.onProgress();
    otherSender.held = held;
    return true;
  }

  /** Also keeps a bucket that discards its oldest messages from pushing out a flight. */
  async #checkRoom(transfer: Transfer, { held, info }: Found): Promise<void> {
    const { bucket, isBackingOff } = transfer;
    const chunks = Math.max(0, Math.ceil(this.bytes / CHUNK_BYTES) - held);
    const moreBytes =
      Math.min(this.bytes, chunks * CHUNK_BYTES) + chunks * CHUNK_OVERHEAD_BYTES + FILE_OVERHEAD_BYTES;
    const more = { bytes: moreBytes, messages: chunks + 1 };
    const { begun } = transfer;
    // The lookup may be older than the files that went before this one.
    begun.bytes += more.bytes;
    begun.messages += more.messages;
    if (lackOfRoom(info, begun, held + chunks)) {
      await transfer.window.drained();
      await makeRoom(bucket.session, bucket.name, more, held + chunks);
    }
    if (isBackingOff)
      await Promise.all([checkAccountRoom(bucket.session, moreBytes), bucket.checkPermission(this.#run)]);
  }

  /** The count and the last chunk are two answers, which disagree too while another sender adds to the run. */
  async #leaveRunUnlessGrowing(bucket: Bucket, before: Found): Promise<void> {
    const { held, lastId } = await this.#find(bucket);
    if (held === before.held && lastId === before.lastId) this.#nextAttempt();
    else this.#otherSender = { held };
  }

  async #commit(
    { bucket, onProgress }: Transfer,
    file: NewFile,
    found: Found,
    sealedAs: string | undefined,
    source: Source,
  ): Promise<void> {
    const [{ counts }, mayCommit] = await Promise.all([bucket.count(file.run), source.mayCommit()]);
    if ((counts.get(file.run) ?? 0) !== file.chunks) {
      if (this.#otherSender) return;
      this.#nextAttempt();
      this.#miscounts++;
      if (this.#miscounts < MAX_MISCOUNTS) return;
      throw new CompanionError(
        'refused',
        `The fleet's server does not keep all that it is sent. Check the limits of the bucket ${bucket.name}.`,
      );
    }
    this.#otherSender = undefined;
    if (found.whole?.sha256 === file.sha256) {
      this.stored = found.whole;
      return;
    }
    this.hasLowerPriority = found.whole !== undefined && file.sha256 !== sealedAs;
    if (this.hasLowerPriority || !mayCommit) return;
    // Recovery has rebuilt a segment that went up whole, so the first copy may hold more.
    if (found.whole && this.file.endsWith('.mcap'))
      await bucket.commit({ ...found.whole, name: this.name + REPLACED_SUFFIX }, CHUNK_BYTES, 0);
    if (!(await bucket.commit(file, CHUNK_BYTES, found.sequence))) return;
    this.stored = file;
    onProgress();
    // The name had no file until now, so no file is made of the runs that were left.
    for (let attempt = 0; found.sequence === 0 && attempt < this.#attempt; attempt++)
      await bucket.purge(runName(this.#flightId, this.name, this.bytes, attempt)).catch((error: unknown) => {
        if (!asRefusal(error)) throw error;
      });
  }

  #nextAttempt(): void {
    this.#attempt++;
    this.#otherSender = undefined;
  }
}
