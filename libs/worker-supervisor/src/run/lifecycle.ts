import { CompanionError, type RunState } from '@flight-companion/contracts';

/** Every legal edge. A reset starts the new process while still in FAULT, and its handshake leads to RDY. */
export const EDGES: Readonly<Record<RunState, readonly RunState[]>> = {
  INIT: ['HSHK', 'TERM'],
  HSHK: ['RDY', 'FAULT', 'TERM'],
  RDY: ['EXEC', 'FAULT', 'TERM'],
  EXEC: ['PAUSE', 'FAULT', 'TERM'],
  PAUSE: ['EXEC', 'FAULT', 'TERM'],
  FAULT: ['RDY', 'TERM'],
  TERM: [],
};

/** The stable log kind for entering each state. */
export const LOG_KINDS = {
  INIT: 'worker.submitted',
  HSHK: 'worker.handshaking',
  RDY: 'worker.ready',
  EXEC: 'worker.executing',
  PAUSE: 'worker.paused',
  FAULT: 'worker.faulted',
  TERM: 'worker.terminated',
} as const satisfies Readonly<Record<RunState, string>>;

export const refusal = (message: string): CompanionError => new CompanionError('illegal_transition', message);

export function requireEdge(from: RunState, to: RunState): void {
  if (!EDGES[from].includes(to))
    throw refusal(
      `A run in ${from} cannot go to ${to}. From there it can go to: ${EDGES[from].join(', ') || 'nowhere'}.`,
    );
}
