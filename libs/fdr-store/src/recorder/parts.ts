import type { Clock } from '@flight-companion/contracts';
import type { Disk } from '../disk.js';
import type { Limits } from '../retention/limits.js';
import type { Reserve } from '../retention/reserve.js';
import type { OpenFlight } from './open-flight.js';
import type { HandoverState, RecorderSettings, Report } from './protocol.js';
import type { RecoveryQueue } from './recovery-queue.js';
import type { RuntimeClaim } from './runtime-claim.js';

/** What one flight's recorder is made from. */
export interface RecorderParts {
  readonly disk: Disk;
  readonly clock: Clock;
  readonly settings: RecorderSettings;
  readonly limits: Limits;
  readonly claim: RuntimeClaim;
  readonly flight: OpenFlight;
  readonly reserve?: Reserve;
  /** From the recorder that this one takes over from. */
  readonly handoverState?: HandoverState | undefined;
  readonly recoveryQueue: RecoveryQueue;
  readonly report: Report;
}
