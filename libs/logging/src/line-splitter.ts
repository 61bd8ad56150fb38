const LF = 0x0a;
const CR = 0x0d;
const EXCERPT_BYTES = 256;

/**
 * What a `LineSplitter` calls with its lines.
 *
 * @inline
 */
export interface LineHandlers {
  /**
   * Called with each line that is not empty. Invalid UTF-8 becomes U+FFFD, and a byte-order mark is removed.
   */
  readonly onLine: (line: string) => void;
  /** Called with the length of a line that is over the limit. `excerpt` is its first and last 256 bytes. */
  readonly onTooLong: (bytes: number, excerpt?: string) => void;
}

/** Cuts a byte stream into lines at LF, CRLF or a bare CR, wherever the chunks happen to end. */
export class LineSplitter {
  readonly #maxBytes: number;
  readonly #handlers: LineHandlers;
  #parts: Buffer[] = [];
  #bytes = 0;

  /** @param maxBytes - The longest line that is passed to `onLine`. A longer one goes to `onTooLong`. */
  constructor(maxBytes: number, handlers: LineHandlers) {
    this.#maxBytes = maxBytes;
    this.#handlers = handlers;
  }

  /** Takes the stream's next bytes, and calls a handler for each line that they complete. */
  push(chunk: Buffer): void {
    let start = 0;
    for (let lf = chunk.indexOf(LF), cr = chunk.indexOf(CR); lf >= 0 || cr >= 0;) {
      const end = cr < 0 || (lf >= 0 && lf < cr) ? lf : cr;
      if (this.#bytes === 0 && end - start <= this.#maxBytes) {
        this.#emit(chunk.toString('utf8', start, end));
      } else {
        this.#keep(chunk.subarray(start, end));
        this.end();
      }
      start = end + 1;
      if (end === lf) lf = chunk.indexOf(LF, start);
      else cr = chunk.indexOf(CR, start);
    }
    if (start < chunk.length) this.#keep(chunk.subarray(start));
  }

  /** Passes on a last line that has no line ending. Call it when the stream ends. */
  end(): void {
    const parts = this.#parts;
    const bytes = this.#bytes;
    this.#parts = [];
    this.#bytes = 0;
    if (bytes > this.#maxBytes) this.#handlers.onTooLong(bytes, parts.join('…'));
    else this.#emit(Buffer.concat(parts).toString());
  }

  #keep(part: Buffer): void {
    this.#bytes += part.length;
    // A copy, so that a few bytes do not keep a whole chunk alive.
    this.#parts.push(Buffer.from(part));
    if (this.#bytes <= this.#maxBytes) return;
    const [head, tail] = this.#parts;
    const wasCut = this.#bytes - part.length > this.#maxBytes && head && tail;
    const all = Buffer.concat(wasCut ? [tail, part] : this.#parts);
    const first = wasCut ? head : all;
    this.#parts = [first.subarray(0, EXCERPT_BYTES), all.subarray(-EXCERPT_BYTES)].map((end) =>
      Buffer.from(end),
    );
  }

  #emit(text: string): void {
    const line = text.charCodeAt(0) === 0xfeff ? text.slice(1) : text;
    if (line !== '') this.#handlers.onLine(line);
  }
}
