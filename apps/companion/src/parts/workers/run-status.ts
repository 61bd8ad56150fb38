import type { Hosted } from '../hosted.js';
import type { RunSummary } from './supervisor-thread.js';

const STATES = {
  INIT: 'starting',
  HSHK: 'starting',
  RDY: 'starting',
  EXEC: 'running',
  PAUSE: 'running',
  FAULT: 'restarting',
  TERM: 'stopped',
} as const;

export function hostedOf({ worker, state, outcome, reason, waits_for, resets }: RunSummary): Hosted {
  const about = { type: 'worker', name: worker, restarts: resets } as const;
  if (waits_for !== undefined) return { ...about, state: 'waiting', reason: waits_for };
  if (outcome === 'failed') return { ...about, state: 'given_up', reason };
  return { ...about, state: STATES[state], reason: state === 'FAULT' ? reason : null };
}

/** A run as it is shown between the death of its supervisor and the first report of the next. */
export const interrupted = (run: RunSummary, reason: string): RunSummary =>
  run.state === 'TERM'
    ? run
    : { ...run, state: 'FAULT', reason, pid: null, is_starved: false, waits_for: undefined };
