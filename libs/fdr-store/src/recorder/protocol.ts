import type {
  ErrorCode,
  FdrConfig,
  LogLevel,
  Outcome,
  ProducerTotals,
  RecorderStatus,
} from '@flight-companion/contracts';
import type { FlightEnding } from '../flight/progress.js';

/** The recorder process's one argument, as JSON. */
export interface RecorderSettings {
  readonly config: FdrConfig & { readonly runtime_dir: string };
  /** The same for each restart, which is how a new process knows the flight as its own. */
  readonly flightId: string;
  readonly simulated: boolean;
  readonly replayed: boolean;
}

export type RecorderEvent =
  | { type: 'status'; status: RecorderStatus }
  | { type: 'log'; level: LogLevel; kind: string; msg: string; kv: Record<string, unknown> }
  | { type: 'failed'; code: ErrorCode; message: string }
  | { type: 'sealed'; dir: string; outcome: Outcome; producers: readonly ProducerTotals[] }
  /** The disk does not take writes. The process stays behind and seals the flight when it does. */
  | { type: 'unsealed'; message: string };

export interface StopCommand {
  readonly ending: FlightEnding;
}

export type Report = (level: LogLevel, kind: string, msg: string, kv?: Record<string, unknown>) => void;
