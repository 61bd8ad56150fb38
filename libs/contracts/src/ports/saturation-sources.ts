/** The state of one bounded buffer whose producer can be made to wait for space. */
export interface BridgeSaturation {
  /** Names the buffer in the monitor's report. For a ring, it is the producer id. */
  readonly resourceId: string;
  /** When its producer began to wait, on the monotonic clock. Null if no live producer is waiting. */
  readonly blockedSinceNs: number | null;
}

/** The backlog and progress of whatever writes records to disk. Its times are on the monotonic clock. */
export interface WriterSaturation {
  /** How many records have been accepted and are not yet synced to disk. */
  readonly depth: number;
  /** When the writer last synced something to disk, or null if it never has. */
  readonly lastAcceptNs: number | null;
  /** When the oldest unsynced record was accepted. Without it, the monitor uses when it first saw work. */
  readonly pendingSinceNs?: number | null;
}

/** One look at the path from the producers to the disk, from which the saturation monitor detects a stall. */
export interface SaturationReading {
  /** The buffers between the producers and the writer. */
  readonly bridges: readonly BridgeSaturation[];
  /** Null if there is no writer to watch. */
  readonly writer: WriterSaturation | null;
}

/** What the saturation monitor polls. `RingWatch` in `@flight-companion/fdr-client` is one. */
export interface SaturationSource {
  /** Returns the state now. It must change nothing, and never wait for the disk that it watches. */
  read(): SaturationReading;
}
