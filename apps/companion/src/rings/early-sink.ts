import type { PublishOptions, PublishResult, RecordKind, RecordSink } from '@flight-companion/contracts';

const MAX_WAITING = 100;

/** The recorder starts before the companion's own ring is open. Its warnings wait here until then. */
export class EarlySink implements RecordSink {
  #target: RecordSink | undefined;
  readonly #waiting: [RecordKind, unknown, PublishOptions | undefined][] = [];

  publish(kind: RecordKind, payload: unknown, options?: PublishOptions): PublishResult {
    if (this.#target) return this.#target.publish(kind, payload, options);
    if (this.#waiting.length >= MAX_WAITING)
      return { ok: false, code: 'ring_full', message: 'The ring is not open yet.' };
    this.#waiting.push([kind, payload, options]);
    return { ok: true };
  }

  connect(target: RecordSink): void {
    this.#target = target;
    for (const waiting of this.#waiting.splice(0)) target.publish(...waiting);
  }

  close(): void {
    this.#target?.close();
  }
}
