import type {
  ErrorCode,
  FdrConfig,
  FlightLoss,
  LogLevel,
  Outcome,
  ProducerTotals,
  RecorderStatus,
} from '@flight-companion/contracts';
import type { HelperChange } from '@flight-companion/runtime';
import type { FlightTail } from '../flight/history.js';
import type { FlightEnding } from '../flight/progress.js';

/** The recorder process's one argument, as JSON. */
export interface RecorderSettings {
  readonly config: FdrConfig & { readonly runtime_dir: string };
  /** The same for each restart, which is how a new process knows the flight as its own. */
  readonly flightId: string;
  readonly simulated: boolean;
  readonly replayed: boolean;
  /** A disk that takes no flight at the start is waited for, and is no failure. */
  readonly waitsForDisk?: boolean;
  /** A `system.boot` record is to come, which may say why the flight before ended. */
  readonly expectsBoot?: boolean;
}

/** A kind with an expected period. */
export interface WatchedKind {
  /** Of its last record. */
  ringId: string;
  readonly producerId: string;
  readonly kind: string;
  periodMs: number;
  lastNs: number;
  isSilent: boolean;
}

/** What is known of the open flight. The companion keeps it for the next recorder, since all else can vanish. */
export interface HandoverState {
  readonly flightId: string;
  readonly mountPoint: string;
  readonly synced: FlightTail['end'];
  readonly status: RecorderStatus;
  readonly watched: readonly WatchedKind[];
  readonly ringIds: readonly string[];
}

export type RecorderEvent =
  /** Without `handoverState`, there is no flight to write to. */
  | { type: 'status'; status: RecorderStatus; handoverState?: HandoverState }
  | { type: 'log'; level: LogLevel; kind: string; msg: string; kv: Record<string, unknown> }
  | { type: 'helper'; change: HelperChange }
  | { type: 'failed'; code: ErrorCode; message: string }
  | {
      type: 'sealed';
      dir: string;
      outcome: Outcome;
      producers: readonly ProducerTotals[];
      losses: readonly FlightLoss[];
    }
  /** The disk does not take writes. If there is a flight, the process stays behind and seals it when it does. */
  | { type: 'unsealed'; message: string };

export type RecorderOrder =
  /** The first to each process. */
  { type: 'begin'; handoverState: HandoverState | undefined } | { type: 'stop'; ending: FlightEnding };

export type Report = (level: LogLevel, kind: string, msg: string, kv?: Record<string, unknown>) => void;

export const statusWithoutDisk = (
  { config }: RecorderSettings,
  handoverState: HandoverState | undefined,
  problem: string,
): RecorderStatus => ({
  flight_number: 0,
  flight_dir: config.flights_dir,
  flight_bytes: 0,
  producers: [],
  ...handoverState?.status,
  disk_free_bytes: null,
  write_error: problem,
});
