import type { RunTransition } from '@flight-companion/contracts';

const MAX_TIMELINE = 100;

/** Keeps the first transition and the newest ones. */
export function withTransition(
  timeline: readonly RunTransition[],
  transition: RunTransition,
): RunTransition[] {
  return [...timeline, transition].filter(
    (_, index, all) => index === 0 || index > all.length - MAX_TIMELINE,
  );
}
