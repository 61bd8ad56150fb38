import { compileValidator, type PayloadOf, type RecordKind } from '@flight-companion/contracts';
import type { Message } from '@flight-companion/fdr-store/internal';

const validators = new Map<RecordKind, { is: (value: unknown) => boolean }>();

/** Whether a payload is what a built-in kind says. A later release may add fields to a kind. */
export function fits<K extends RecordKind>(kind: K, payload: unknown): payload is PayloadOf<K> {
  const validator = validators.get(kind) ?? compileValidator({ ...kind.schema, additionalProperties: true });
  validators.set(kind, validator);
  return validator.is(payload);
}

export function payloadOf(message: Message): unknown {
  try {
    return message.channel.encoding === 'json' ? JSON.parse(message.payload().toString()) : undefined;
  } catch {
    return undefined;
  }
}

type Handler<Payload> = (seconds: number, payload: Payload, producerId: string) => unknown;

/** Hands the built-in records of a flight to whoever wants their kind. Times are seconds from the flight's start. */
export class KindHandlers {
  readonly #handlers = new Map<string, Handler<unknown>[]>();

  on<K extends RecordKind>(kind: K, handle: Handler<PayloadOf<K>>): this {
    const checked: Handler<unknown> = (seconds, payload, producerId) =>
      fits(kind, payload) && handle(seconds, payload, producerId);
    this.#handlers.set(kind.name, [...(this.#handlers.get(kind.name) ?? []), checked]);
    return this;
  }

  wants(kind: string): boolean {
    return this.#handlers.has(kind);
  }

  /** One that is not what its kind says is passed over. */
  add(kind: string, seconds: number, payload: unknown, producerId: string): void {
    for (const handle of this.#handlers.get(kind) ?? []) handle(seconds, payload, producerId);
  }
}
