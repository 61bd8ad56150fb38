import type { KindOnDisk } from './channels.js';
import { MessageWalker } from './messages.js';

const MAX_RECORDS = 1024;
export const MAX_LATCHED_BYTES = 8 * 1024 * 1024;

export interface LatchedRecord {
  readonly producerId: string;
  readonly kind: KindOnDisk;
  readonly seq: number;
  /** Monotonic: the captured time if it has one, or else when it was published. */
  readonly publishedNs: bigint;
  readonly payload: Uint8Array;
}

export const latchedKey = (producerId: string, kindName: string): string => `${producerId} ${kindName}`;
export const keyOfLatched = ({ producerId, kind }: LatchedRecord): string =>
  latchedKey(producerId, kind.name);

/** The latest record of each producer's latched kinds, which every new segment repeats. */
export class LatchedRecords {
  #records = new Map<string, LatchedRecord>();
  /** As of the last commit, while that differs. */
  #committed: Map<string, LatchedRecord> | undefined;

  get all(): LatchedRecord[] {
    return [...this.#records.values()];
  }

  /** Returns false when it is over the limits. The kind is then not repeated, since its earlier record is stale. */
  set(record: LatchedRecord): boolean {
    this.#committed ??= new Map(this.#records);
    this.#records.delete(keyOfLatched(record));
    return this.#add(record);
  }

  /** Adds those of an earlier recorder or flight that nothing here has replaced, for good, and returns them. */
  inherit(records: readonly LatchedRecord[]): LatchedRecord[] {
    const added = records.filter((record) => !this.#records.has(keyOfLatched(record)) && this.#add(record));
    for (const record of added) this.#committed?.set(keyOfLatched(record), record);
    return added;
  }

  commit(): void {
    this.#committed = undefined;
  }

  rollBack(): void {
    this.#records = this.#committed ?? this.#records;
    this.#committed = undefined;
  }

  #add(record: LatchedRecord): boolean {
    let bytes = record.payload.length;
    for (const { payload } of this.#records.values()) bytes += payload.length;
    if (this.#records.size >= MAX_RECORDS || bytes > MAX_LATCHED_BYTES) return false;
    this.#records.set(keyOfLatched(record), record);
    return true;
  }
}

/** The latest latched records in these chunks of one segment. */
export function latchedIn(chunks: Iterable<Buffer>, subject: string): LatchedRecord[] {
  const walker = new MessageWalker(subject);
  const found = new Map<string, LatchedRecord>();
  for (const records of chunks) {
    walker.walk(records, (message) => {
      const { producerId, kind: name, schemaText, repeatTimeNs } = message.channel;
      if (repeatTimeNs === undefined) return;
      found.set(latchedKey(producerId, name), {
        producerId,
        kind: { name, schemaText, latched: true },
        seq: message.seq,
        publishedNs: message.publishedMonoNs,
        payload: Uint8Array.from(message.payload()),
      });
    });
  }
  return [...found.values()];
}
