import type { Manifest } from '../schemas/manifest.js';

export interface StoredFlight {
  readonly flightId: string;
  readonly number: number;
  /** Files that will not change: finished segments, and once it is sealed all the rest, the hashes last. */
  readonly files: readonly { readonly name: string; readonly bytes: number }[];
  /** Each file's SHA-256 in hex, or null while the flight is not sealed. */
  readonly hashes: ReadonlyMap<string, string> | null;
  /** Why it can never count as uploaded, such as a damaged seal. Its `files` are still worth sending. */
  readonly problem?: string | undefined;
  /** A higher one is uploaded first, and of equals the newest. Default: 0, for a flight that ended well. */
  readonly urgency?: number | undefined;
  /** What the fleet lists of it. `started_at` is the true time, as far as that is known. */
  readonly summary?: Pick<Manifest, 'started_at' | 'outcome' | 'exit_reason' | 'is_armed_at_end'> | undefined;
  /** The same for all flights that one counter has numbered, so that the fleet can tell when numbers restart. */
  readonly numbering?: string | undefined;
}

export interface FlightStore {
  /** The flights that are not marked as uploaded, oldest first. */
  pending(): Promise<StoredFlight[]>;
  read(flight: StoredFlight, file: string): AsyncIterable<Uint8Array>;
  markUploaded(flight: StoredFlight): Promise<void>;
}
