import type { Static, TSchema } from '@sinclair/typebox';
import type { RecordKind } from '../kinds/record-kind.js';
import type { ModuleRef } from './module-ref.js';

/** Why a record was not accepted. A ring is the shared-memory buffer between a producer and the recorder. */
export type PublishFailure =
  /** The payload does not fit the kind's schema. Fix: Correct the field that the message names. */
  | 'invalid_payload'
  /** The record is over a quarter of the ring, or over 1 MiB. Fix: Split it, or raise `capacityBytes`. */
  | 'too_large'
  /** The ring's 252 KiB for schemas are used up. Fix: Define each kind once, or use a second producer id. */
  | 'too_many_kinds'
  /**
   * The ring is full, so the record was dropped.
   * Fix: Check that the companion is recording, or raise `capacityBytes`.
   */
  | 'ring_full'
  /** The client is closed, or the recorder has found its ring damaged. Fix: Open the client again. */
  | 'closed';

/** Whether a record was accepted. If it was not, `code` is for programs and `message` is for people. */
export type PublishResult =
  { readonly ok: true } | { readonly ok: false; readonly code: PublishFailure; readonly message: string };

/** What can be recorded with a payload, besides the time at which it was published. */
export interface PublishOptions {
  /** When the sensor took the measurement, on this process's monotonic clock (`process.hrtime.bigint()`). */
  capturedAtNs?: number | bigint | undefined;
}

type NumberArray =
  | Float64Array
  | Float32Array
  | Int32Array
  | Uint32Array
  | Int16Array
  | Uint16Array
  | Int8Array
  | Uint8Array
  | Uint8ClampedArray;

/** A payload in which any array of numbers may also be a typed array. */
export type Publishable<T> = T extends Uint8Array
  ? T
  : T extends readonly (number | null)[]
    ? T | NumberArray
    : T extends readonly bigint[]
      ? T | BigInt64Array | BigUint64Array
      : T extends object
        ? { [K in keyof T]: Publishable<T[K]> }
        : T;

/** Anything that takes records for the flight, such as an `FdrClient` of the flight data recorder (FDR). */
export interface RecordSink {
  /** Adds a record, or returns why it could not. It never blocks and never throws. */
  publish<S extends TSchema>(
    kind: RecordKind<S>,
    payload: NoInfer<Static<S>> | NoInfer<Publishable<Static<S>>>,
    options?: PublishOptions,
  ): PublishResult;
  /** Counts a record that was refused before it came to `publish`, so that the flight shows its loss. */
  countRefusal?(reason: string): void;
  /** Releases the sink. Any later `publish` fails with `closed`. */
  close(): void;
}

/** Provides a {@link RecordSink} for another thread or producer. An `FdrClient` is one. */
export interface RecordSinkFactory {
  /**
   * Describes a sink for `producerId`, which the thread that will publish opens with {@link openModuleRef}.
   * With `isProxy`, that producer must still be able to open a sink of its own.
   */
  sinkFor(producerId: string, capacityBytes?: number, options?: { isProxy?: boolean }): ModuleRef<RecordSink>;
}
