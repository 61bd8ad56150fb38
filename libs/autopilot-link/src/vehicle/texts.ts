import type { Messages, Values } from '../codec/messages.js';
import type { Emit } from './records.js';

const WAIT_MS = 1000;
/** Texts that are sent at once, in chunks that take turns. */
const MAX_OPEN = 4;
const GAP = Buffer.from('…');

interface OpenText {
  readonly severity: number;
  readonly atMs: number;
  readonly parts: Buffer[];
  nextChunk: number;
  lastMs: number;
}

/** Joins the chunks of long texts, of which there are at most 256. An ellipsis stands for chunks that never came. */
export class TextJoiner {
  readonly #emit: Emit;
  readonly #open = new Map<number, OpenText>();

  constructor(emit: Emit) {
    this.#emit = emit;
  }

  add({ severity, text, id, chunk_seq }: Values<Messages['STATUSTEXT']>, atMs: number): void {
    const bytes = Buffer.from(Array.from(text));
    const end = bytes.indexOf(0);
    const chunk = id === 0 ? 0 : chunk_seq;
    // The id has been used again.
    if (chunk < (this.#open.get(id)?.nextChunk ?? 0)) this.#close(id);
    const open = this.#open.get(id) ?? { severity, atMs, parts: [], nextChunk: 0, lastMs: atMs };
    if (chunk > open.nextChunk) open.parts.push(GAP);
    open.parts.push(end < 0 ? bytes : bytes.subarray(0, end));
    this.#open.set(id, Object.assign(open, { nextChunk: chunk + 1, lastMs: atMs }));
    const isLast = id === 0 || end >= 0;
    // A text that fills its last chunk has no end mark, and must still come before the next one.
    if (isLast && chunk === 0) for (const other of this.#open.keys()) this.#close(other);
    else if (isLast) this.#close(id);
    const [oldest = id] = this.#open.keys();
    if (this.#open.size > MAX_OPEN) this.#close(oldest);
  }

  /** Gives up waiting for the rest of a text. */
  tick(nowMs: number): void {
    for (const [id, { lastMs }] of this.#open) if (nowMs - lastMs >= WAIT_MS) this.#close(id);
  }

  #close(id: number): void {
    const open = this.#open.get(id);
    if (!open) return;
    this.#open.delete(id);
    // A chunk can end inside a character, so the bytes are joined first.
    const payload = { severity: open.severity, text: Buffer.concat(open.parts).toString() };
    this.#emit({ kind: 'AutopilotText', atMs: open.atMs, payload });
  }
}
