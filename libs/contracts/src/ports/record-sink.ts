import type { Static, TSchema } from '@sinclair/typebox';
import type { RecordKind } from '../kinds/record-kind.js';
import type { ModuleRef } from './module-ref.js';

export type PublishFailure =
  /** Refused: the payload does not fit the kind's schema. */
  | 'invalid_payload'
  /** Refused: the packed record is over the ring's limit. */
  | 'too_large'
  /** Refused: the ring has no room to describe one more kind. */
  | 'too_many_kinds'
  /** Dropped: the ring is full. The flight gets an `overrun`. */
  | 'ring_full'
  /** The sink is closed, or the recorder has set its ring aside as damaged. */
  | 'closed';

export type PublishResult =
  { readonly ok: true } | { readonly ok: false; readonly code: PublishFailure; readonly message: string };

export interface RecordSink {
  /** Never blocks and never throws. */
  publish<S extends TSchema>(kind: RecordKind<S>, payload: NoInfer<Static<S>>): PublishResult;
  close(): void;
}

export interface RecordSinkFactory {
  /** A sink of its own for `producerId`, to be opened on the thread that will publish. */
  sinkFor(producerId: string): ModuleRef<RecordSink>;
}
