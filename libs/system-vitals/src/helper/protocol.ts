// Between the library and its helper process. The settings are its argument, and each message is one line of JSON.
import type {
  builtinKinds,
  PayloadOf,
  ProcessVitals,
  SystemBoot,
  SystemEvent,
  VitalsSample,
} from '@flight-companion/contracts';
import type { FileResult } from '../files/files.js';
import type { Watched } from '../proc/groups.js';

export interface HelperSettings {
  readonly procRoot: string;
  readonly sysfsRoot: string;
  readonly systemRoot: string;
  readonly kernelLog: string;
  readonly hasLogFd: boolean;
  readonly diskPath: string | undefined;
  /** What the kernel has logged from then on is new. */
  readonly sinceMs: number;
  /** The last record that an earlier helper has read. */
  readonly afterSequence: number | undefined;
  /** It keeps what it reads, for `stopped`. */
  readonly isCapturing: boolean;
}

export interface ProcessEnd {
  readonly pid: number;
  readonly exit_code: number | null;
  readonly signal: string | null;
}

export type OomAnswer = 'certain' | 'likely' | undefined;

export type KernelMessage = PayloadOf<typeof builtinKinds.SystemKernelMessage>;

export type Order =
  | { readonly type: 'watch'; readonly processes: readonly Watched[] }
  | { readonly type: 'ask_oom'; readonly id: number; readonly end: ProcessEnd }
  | { readonly type: 'align'; readonly atMs: number }
  | { readonly type: 'stop' };

/** What cannot be read: an error code for the log, and a path for the others. */
export interface Obstacles {
  readonly logError?: string | undefined;
  readonly deniedRail?: string | undefined;
  readonly deniedPstore?: string | undefined;
  readonly failedSensor?: { readonly path: string; readonly error: string } | undefined;
}

export type Capture = Record<'sysfs' | 'proc', Record<string, FileResult>>;

export type Report =
  | {
      readonly type: 'sample';
      readonly sample: VitalsSample;
      readonly processes: ProcessVitals[];
      readonly obstacles: Obstacles;
      /** Records of the kernel's log, since the sample before. */
      readonly lost: number;
    }
  | { readonly type: 'boot'; readonly boot: SystemBoot }
  | { readonly type: 'event' | 'earlier_event'; readonly event: SystemEvent }
  | { readonly type: 'message'; readonly message: KernelMessage }
  | { readonly type: 'oom'; readonly id: number; readonly answer: OomAnswer }
  | { readonly type: 'stopped'; readonly lost: number; readonly capture: Capture };

/** A report as it is sent. Its host may read it much later, if it has been paused. */
export type SentReport = Report & {
  readonly atMs: number;
  /** Of the last record that was read from the kernel's log. */
  readonly sequence: number | undefined;
};
