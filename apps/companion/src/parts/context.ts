import type { CompanionConfig, CompanionStatus, Logger, RecordSink } from '@flight-companion/contracts';
import type { RecorderProcess } from '@flight-companion/fdr-store/recorder';
import type { EndRequest } from './ending.js';
import type { Hosted } from './hosted.js';

/** What a part gives back. It does so at once, so that it can be stopped while it is still starting. */
export interface Part {
  /** Resolves once it is up, or has reported that it will not be. A rejection aborts the flight. */
  readonly started?: Promise<unknown>;
  /** Its fields of the status, from this process's memory alone. */
  readonly status?: () => Partial<CompanionStatus>;
  /** Its entries in the status's `hosted`. */
  readonly hosted?: () => Hosted[];
  /** Time that the config adds to its limit in the table, and to the shutdown's if it is used. */
  readonly extraStopMs?: number;
  /** `graceMs` comes from its row of the table. Resolves to false if it had to leave a thread behind. */
  readonly stop: (graceMs: number) => unknown;
}

/** Returns undefined when the config leaves the part out. */
export type StartPart<P extends Part | undefined = Part | undefined> = (context: PartContext) => P;

/** What every part is started with. */
export interface PartContext {
  readonly config: CompanionConfig;
  readonly flags: { readonly simulate?: boolean; readonly duration?: number };
  readonly logger: Logger;
  readonly recorder: RecorderProcess;
  /** The companion's own ring. */
  readonly fdr: RecordSink;
  /** The size of each worker's and module's ring. */
  readonly hostedRingBytes: number;
  /** The kernel's log, if it took a capability to open it. */
  readonly kernelLogFd: number | undefined;
  readonly end: EndRequest;
  readonly statusNow: () => CompanionStatus;
  /** What a part that stands earlier in the table gave back, as in `use(startLink).view`. */
  readonly use: <P extends Part | undefined>(start: StartPart<P>) => P;
}
