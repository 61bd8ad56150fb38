import type { RecordKind } from '@flight-companion/contracts';

/** Those past the limit are counted in an overrun. */
const MAX_WAITING = 10_000;

export interface Note {
  readonly kind: RecordKind;
  readonly payload: unknown;
  readonly atNs: number;
}

/** The recorder's own records. They have no ring, so they stay here until a commit, also through a rollback. */
export class NoteQueue {
  readonly #notes: Note[] = [];
  #taken = 0;
  #lost = 0;

  get isEmpty(): boolean {
    return this.#notes.length === 0;
  }

  add(note: Note): void {
    if (this.#notes.length < MAX_WAITING) this.#notes.push(note);
    else this.#lost++;
  }

  /** Those that are not in the open segment yet. */
  take(): Note[] {
    const notes = this.#notes.slice(this.#taken);
    this.#taken = this.#notes.length;
    return notes;
  }

  /** Returns how many have been lost since the last commit. */
  commit(): number {
    const lost = this.#lost;
    this.#notes.splice(0, this.#taken);
    this.#lost = 0;
    this.#taken = 0;
    return lost;
  }

  rollBack(): void {
    this.#taken = 0;
  }
}
