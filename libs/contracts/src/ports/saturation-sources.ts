/** A bounded channel whose producer can be made to wait. */
export interface BridgeSaturation {
  readonly resourceId: string;
  /** When its live producer began to wait for space, or null when none is waiting. */
  readonly blockedSinceNs: number | null;
}

export interface WriterSaturation {
  /** Records accepted and not yet synced to disk. */
  readonly depth: number;
  /** When the writer last made something durable, or null if it never has. */
  readonly lastAcceptNs: number | null;
  /** When the oldest unsynced record was accepted. Without it, the monitor uses when it first saw work. */
  readonly pendingSinceNs?: number | null;
}

export interface SaturationReading {
  readonly bridges: readonly BridgeSaturation[];
  readonly writer: WriterSaturation | null;
}

export interface SaturationSource {
  /** Changes nothing, and never waits on the disk that it watches. */
  read(): SaturationReading;
}
