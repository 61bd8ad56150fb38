// A frame's length can be trusted only once its checksum is good, and that of an unknown message cannot be checked.
// So the parser never jumps over anything but a good frame: it looks for a start byte inside all the rest. Claimed
// lengths only decide what those bytes are counted as.
import { checksum, CHECKSUM_BYTES, HEADER_BYTES, START, type Frame } from './frame.js';
import { isCarrier, MESSAGE_BY_ID, type MessageType } from './messages.js';

const SIGNED = 1;
const SIGNATURE_BYTES = 13;
const NOTHING = new Uint8Array(0);

export interface ParserCounts {
  frames: number;
  signed_frames: number;
  unknown_frames: number;
  bad_frames: number;
  noise_bytes: number;
}

/** What starts at some byte. A message type means a good frame. */
type Candidate = MessageType | 'noise' | 'incomplete' | 'incomplete_carrier' | 'unknown' | 'bad';

const headerBytesAt = (bytes: Uint8Array, at: number) => HEADER_BYTES[bytes[at] === START[1] ? 1 : 2];
const payloadEndAt = (bytes: Uint8Array, at: number) => at + headerBytesAt(bytes, at) + (bytes[at + 1] ?? 0);
const isSignedAt = (bytes: Uint8Array, at: number) => bytes[at] === START[2] && bytes[at + 2] === SIGNED;
const claimedEndAt = (bytes: Uint8Array, at: number) =>
  payloadEndAt(bytes, at) + CHECKSUM_BYTES + (isSignedAt(bytes, at) ? SIGNATURE_BYTES : 0);
const wordAt = (bytes: Uint8Array, at: number) => (bytes[at] ?? 0) | ((bytes[at + 1] ?? 0) << 8);

function candidateAt(bytes: Uint8Array, at: number): Candidate {
  const isVersion2 = bytes[at] === START[2];
  if (!isVersion2 && bytes[at] !== START[1]) return 'noise';
  if (at + headerBytesAt(bytes, at) > bytes.length) return 'incomplete';
  const id = isVersion2 ? wordAt(bytes, at + 7) | ((bytes[at + 9] ?? 0) << 16) : (bytes[at + 5] ?? 0);
  const type = MESSAGE_BY_ID.get(id);
  // An incompatible flag that we do not know may change the layout.
  if (!type || (isVersion2 && (bytes[at + 2] ?? 0) > SIGNED)) return 'unknown';
  const end = payloadEndAt(bytes, at);
  if (end + CHECKSUM_BYTES > bytes.length) return isCarrier(type) ? 'incomplete_carrier' : 'incomplete';
  return wordAt(bytes, end) === checksum(bytes, at + 1, end, type.crcExtra) ? type : 'bad';
}

function hasFrameAfter(bytes: Uint8Array, start: number): boolean {
  for (let at = start + 1; at < bytes.length; at++)
    if (typeof candidateAt(bytes, at) === 'object') return true;
  return false;
}

/** Finds the frames in one stream of bytes. It holds less than one frame, 267 bytes, between calls. */
export class FrameParser {
  readonly #counts: ParserCounts;
  readonly #onFrame: (frame: Frame) => void;
  #held: Uint8Array = NOTHING;
  /** Where the last frame says that the next begins, from the first held byte. Negative once that was not so. */
  #boundary = 0;

  /** It adds to `counts`, which several parsers may share. */
  constructor(counts: ParserCounts, onFrame: (frame: Frame) => void) {
    this.#counts = counts;
    this.#onFrame = onFrame;
  }

  push(chunk: Uint8Array): void {
    const joined = this.#held.length === 0 ? chunk : Buffer.concat([this.#held, chunk]);
    // Not a Buffer, whose `slice` makes no copy.
    const bytes = new Uint8Array(joined.buffer, joined.byteOffset, joined.length);
    let at = 0;
    while (at < bytes.length) {
      const found = candidateAt(bytes, at);
      if (found === 'incomplete_carrier' && at === this.#boundary) break;
      // A torn frame must not hold up a whole one behind it, which on a quiet link could take many seconds.
      if ((found === 'incomplete' || found === 'incomplete_carrier') && !hasFrameAfter(bytes, at)) break;
      if (typeof found === 'object') at = this.#accept(bytes, at, found);
      else if (at < this.#boundary) at++;
      else {
        this.#reject(bytes, at, found);
        at++;
      }
    }
    this.#held = at < bytes.length ? bytes.slice(at) : NOTHING;
    this.#boundary = Math.max(-1, this.#boundary - at);
  }

  /** The stream has ended, so what is held will never be a frame. */
  end(): void {
    if (this.#boundary === 0 && this.#held.length > 0) this.#counts.bad_frames++;
    else this.#counts.noise_bytes += Math.max(0, this.#held.length - Math.max(0, this.#boundary));
    this.#held = NOTHING;
    this.#boundary = 0;
  }

  /** Returns where to go on: at the signature, which may be torn like anything else. */
  #accept(bytes: Uint8Array, at: number, type: MessageType): number {
    const version = bytes[at] === START[1] ? 1 : 2;
    const senderAt = at + (version === 1 ? 3 : 5);
    const end = payloadEndAt(bytes, at);
    this.#counts[isCarrier(type) ? 'unknown_frames' : 'frames']++;
    this.#boundary = claimedEndAt(bytes, at);
    if (isCarrier(type)) return end + CHECKSUM_BYTES;
    if (isSignedAt(bytes, at)) this.#counts.signed_frames++;
    this.#onFrame({
      version,
      type,
      system: bytes[senderAt] ?? 0,
      component: bytes[senderAt + 1] ?? 0,
      payload: bytes.subarray(at + HEADER_BYTES[version], end),
    });
    return end + CHECKSUM_BYTES;
  }

  #reject(bytes: Uint8Array, at: number, found: Exclude<Candidate, MessageType>): void {
    const end = claimedEndAt(bytes, at);
    // After noise, an unknown frame is believed if it ends where the bytes do, or where another begins.
    const fits = found === 'unknown' && (end === bytes.length || bytes[end] === bytes[at]);
    const isNoise = found === 'noise' || (at !== this.#boundary && !fits);
    this.#counts[isNoise ? 'noise_bytes' : found === 'unknown' ? 'unknown_frames' : 'bad_frames']++;
    if (!isNoise) this.#boundary = end;
  }
}
