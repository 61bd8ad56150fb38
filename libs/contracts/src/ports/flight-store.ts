import type { ListedIncident } from '../schemas/incident.js';
import type { Manifest } from '../schemas/manifest.js';

/**
 * A recorded flight on the vehicle, as an uploader sees it. It is sealed once its files are finished and
 * their hashes are written.
 */
export interface StoredFlight {
  readonly flightId: string;
  readonly number: number;
  /**
   * The files that will not change: the finished MCAP files, and once it is sealed the rest, the hashes last.
   */
  readonly files: readonly { readonly name: string; readonly bytes: number }[];
  /** Each file's SHA-256 in hex, or null while the flight is not sealed. */
  readonly hashes: ReadonlyMap<string, string> | null;
  /** Why it can never count as uploaded, such as a damaged seal. Its `files` are still worth sending. */
  readonly problem?: string | undefined;
  /**
   * A flight with a higher one is uploaded first, and of equals the newest. Default: 0, as without an incident.
   */
  readonly urgency?: number | undefined;
  /** In place of `urgency`, by name, for the files that must go before the rest of the flight. */
  readonly urgentFiles?: ReadonlyMap<string, number> | undefined;
  /**
   * What the ground station's list shows of it. `started_at` is corrected for a wrong clock, where possible.
   */
  readonly summary?: Pick<Manifest, 'started_at' | 'outcome' | 'exit_reason' | 'is_armed_at_end'> | undefined;
  /** Its incidents so far, a bad ending among them. The ground station's list shows them. */
  readonly incidents?: readonly ListedIncident[] | undefined;
  /**
   * Identifies the counter that numbered this flight, so that the fleet can tell when numbers start again.
   */
  readonly numbering?: string | undefined;
}

/**
 * Where an uploader finds flights. `openFlightStore` in `@flight-companion/fdr-store` makes one for a folder.
 */
export interface FlightStore {
  /** Lists the flights that are not marked as uploaded, oldest first. */
  pending(): Promise<StoredFlight[]>;
  /** Streams one of the flight's `files` from its start. */
  read(flight: StoredFlight, file: string): AsyncIterable<Uint8Array>;
  /** Notes that the server has the whole flight, so that `pending` no longer lists it. */
  markUploaded(flight: StoredFlight): Promise<void>;
}
