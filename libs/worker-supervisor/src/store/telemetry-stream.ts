import { CompanionError } from '@flight-companion/contracts';
import { MAX_BATCH_ROWS, rowsInBatch } from './batch-limit.js';
import type { Rows, StreamName } from './database.js';
import { bytesOf, type Store } from './store.js';

const RECENT_BYTES = 4 * 1024 * 1024;
const RECENT_BATCHES = 64;

/**
 * One run's steps, or its episodes. A subscriber is only a cursor that pulls what has been stored: from memory
 * when it keeps up, and from the database when it does not. So it holds nobody up, and replay and live cannot overlap.
 */
export class TelemetryStream {
  /** The last seq given out. */
  count: number;
  readonly #runId: string;
  readonly #name: StreamName;
  readonly #store: Pick<Store, 'append' | 'read'>;
  #storedSeq: number;
  #hasEnded: boolean;
  #recent: Rows[] = [];
  #recentBytes = 0;
  readonly #wakers = new Set<() => void>();

  /** `finalCount` is for a run of an earlier flight. */
  constructor(runId: string, name: StreamName, store: Pick<Store, 'append' | 'read'>, finalCount?: number) {
    this.#runId = runId;
    this.#name = name;
    this.#store = store;
    this.#storedSeq = finalCount ?? 0;
    this.count = this.#storedSeq;
    this.#hasEnded = finalCount !== undefined;
  }

  append(body: string): void {
    this.count++;
    this.#store.append(this.#runId, this.#name, this.count, body);
  }

  onStored(rows: Rows): void {
    this.#storedSeq = rows.firstSeq + rows.bodies.length - 1;
    if (!this.#hasEnded) {
      this.#recent.push(rows);
      this.#recentBytes += bytesOf(rows.bodies);
    }
    while (this.#recentBytes > RECENT_BYTES || this.#recent.length > RECENT_BATCHES)
      this.#recentBytes -= bytesOf(this.#recent.shift()?.bodies ?? []);
    this.#wake();
  }

  end(): void {
    this.#hasEnded = true;
    this.#recent = [];
    this.#recentBytes = 0;
    this.#wake();
  }

  /** Throws `history_pruned` rather than skip anything. From 0, it starts at the oldest that is kept. */
  async *follow(sinceSeq: number, signal?: AbortSignal): AsyncGenerator<Rows, void> {
    for (let cursor = sinceSeq; !signal?.aborted;) {
      if (cursor >= this.#storedSeq) {
        if (this.#hasEnded && this.#storedSeq >= this.count) return;
        await this.#changed(signal);
        continue;
      }
      const storedSeq = this.#storedSeq;
      const rows = this.#fromMemory(cursor) ?? (await this.#store.read(this.#runId, this.#name, cursor));
      const nextKept = rows.bodies.length === 0 ? storedSeq + 1 : rows.firstSeq;
      if (nextKept > cursor + 1 && (cursor > 0 || rows.bodies.length === 0)) {
        const message = `The ${this.#name}s from ${cursor + 1} to ${nextKept - 1} were deleted to keep the database's size, or were in one that was damaged. Ask again with since_seq ${nextKept - 1}, or raise max_database_bytes.`;
        throw new CompanionError('history_pruned', message);
      }
      cursor = rows.firstSeq + rows.bodies.length - 1;
      yield rows;
    }
  }

  #fromMemory(cursor: number): Rows | undefined {
    const rows = this.#recent.find(
      ({ firstSeq, bodies }) => firstSeq <= cursor + 1 && cursor + 1 < firstSeq + bodies.length,
    );
    if (!rows) return undefined;
    const start = cursor + 1 - rows.firstSeq;
    const next = rows.bodies.slice(start, start + MAX_BATCH_ROWS);
    const bodies = next.slice(0, rowsInBatch(next.map(({ length }) => length)));
    return { ...rows, firstSeq: cursor + 1, bodies };
  }

  #changed(signal: AbortSignal | undefined): Promise<void> {
    return new Promise((done) => {
      const wake = () => {
        this.#wakers.delete(wake);
        signal?.removeEventListener('abort', wake);
        done();
      };
      this.#wakers.add(wake);
      signal?.addEventListener('abort', wake);
    });
  }

  #wake(): void {
    for (const wake of [...this.#wakers]) wake();
  }
}
