export interface StoredFlight {
  readonly flightId: string;
  readonly number: number;
  /** Files that will not change: finished segments, and once it is sealed all the rest, the hashes last. */
  readonly files: readonly { readonly name: string; readonly bytes: number }[];
  /** Each file's SHA-256 in hex, or null while the flight is not sealed. */
  readonly hashes: ReadonlyMap<string, string> | null;
  /** Why it can never count as uploaded, such as a damaged seal. Its `files` are still worth sending. */
  readonly problem?: string | undefined;
}

export interface FlightStore {
  /** The flights that are not marked as uploaded, oldest first. */
  pending(): Promise<StoredFlight[]>;
  read(flight: StoredFlight, file: string): AsyncIterable<Uint8Array>;
  markUploaded(flight: StoredFlight): Promise<void>;
}
