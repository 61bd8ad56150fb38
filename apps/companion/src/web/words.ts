// The words that people see in place of the names that programs use.
import type { RunState } from '@flight-companion/contracts';

export const STATE_WORDS: Record<RunState, string> = {
  INIT: 'starting',
  HSHK: 'connecting',
  RDY: 'ready',
  EXEC: 'running',
  PAUSE: 'paused',
  FAULT: 'faulty',
  TERM: 'stopped',
};

const SIGNAL_WORDS = new Map([
  ['SIGTERM', 'a request to stop'],
  ['SIGINT', 'an interrupt'],
  ['SIGHUP', 'a hang-up'],
  ['SIGKILL', 'a kill signal'],
  ['SIGSEGV', 'a segmentation fault'],
  ['SIGABRT', 'an abort'],
  ['SIGBUS', 'a bus error'],
  ['SIGFPE', 'an arithmetic error'],
  ['SIGILL', 'an illegal instruction'],
  ['SIGPIPE', 'a broken pipe'],
]);

/** Rewords a message of the companion's own. What it quotes from a program, after "printing:", stays as it is. */
export const inWords = (text: string): string =>
  text.replace(
    /printing: .*|\bis in (INIT|HSHK|RDY|EXEC|PAUSE|FAULT|TERM)\b|\bSIG[A-Z]+\b/gs,
    (found, state?: RunState) => (state ? `is ${STATE_WORDS[state]}` : (SIGNAL_WORDS.get(found) ?? found)),
  );

/** A line of a user's own code is never reworded. */
export const messageOf = ({ kind, msg }: { kind: string; msg: string }): string =>
  /^(worker|companion|fdr|vitals|c7|batch)[._](?!.*output$)/.test(kind) ? inWords(msg) : msg;

export const levelWord = (level: string): string => (level === 'ERROR' ? 'Error' : 'Warning');

export const clockWord = (owner: 'gpu' | 'cpu' | null | undefined): string =>
  `${owner?.toUpperCase() ?? 'GPU or CPU'} clock`;

/** For each type of event, a label and the start of a sentence. The most important is first. */
export const EVENT_WORDS: ReadonlyMap<string, readonly [label: string, happened: string]> = new Map([
  ['under_voltage', ['Supply too low', 'The supply was too low']],
  ['over_temperature', ['Critical heat', 'The board reached its critical temperature']],
  ['kernel_oops', ['Kernel bug', 'The kernel hit a bug']],
  ['oom_kill', ['Killed for memory', 'A process was killed for memory']],
  ['storage_error', ['Disk error', 'A disk reported an error']],
  ['gpu_fault', ['GPU fault', 'The GPU reported a fault']],
  ['usb_error', ['USB failure', 'A USB port failed']],
  ['usb_disconnect', ['USB disconnected', 'A USB device disconnected']],
  ['cpu_stall', ['CPU stalled', 'A CPU core stalled']],
  ['hung_task', ['Process hung', 'A process hung in the kernel']],
  ['over_current', ['Over-current', 'An over-current alarm was set']],
  ['segfault', ['Program crashed', 'A program crashed on a bad address']],
  ['rt_throttling', ['Real-time limit', 'Real-time tasks were held back']],
]);

export const eventLabel = (type: string): string => EVENT_WORDS.get(type)?.[0] ?? type.replaceAll('_', ' ');

const RESET_WORDS = new Map([
  ['power_on', 'power-on'],
  ['software', 'a restart by software'],
  ['software_or_watchdog', 'a restart by software or the watchdog'],
  ['watchdog', 'the watchdog'],
  ['over_temperature', 'overheating'],
  ['supply', 'a fault of the supply'],
  ['wake', 'waking from sleep'],
]);

/** With the board's own name for the reason, which its maker's documents use. */
export function resetInWords({
  reset_reason,
  reset_cause,
}: Record<'reset_reason' | 'reset_cause', string | null>): string {
  const words = RESET_WORDS.get(reset_cause ?? '');
  return words === undefined ? (reset_reason ?? 'unknown') : `${words} (${reset_reason ?? ''})`;
}

export const modeWord = (mode: string): string => (/^\d+$/.test(mode) ? `mode ${mode}` : mode);

/** Such as "armed, in LOITER". */
export function autopilotInWords({
  is_armed,
  mode,
}: {
  is_armed: boolean | null;
  mode: string | null;
}): string {
  if (is_armed === null) return 'not heard';
  return `${is_armed ? 'armed' : 'disarmed'}${mode === null ? '' : `, in ${modeWord(mode)}`}`;
}

const FIX_WORDS = ['no receiver', 'no fix', '2D fix', '3D fix', 'DGPS', 'RTK float', 'RTK fixed'];

export const fixWord = (fixType: number): string => FIX_WORDS[fixType] ?? `fix type ${fixType}`;
