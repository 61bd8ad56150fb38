import type { CompanionStatus, Logger } from '@flight-companion/contracts';
import { aborted, type EndRequest } from './ending.js';

export type Hosted = NonNullable<CompanionStatus['hosted']>[number];

/** Stops the run if `critical` is set for what has been given up. */
export function stopIfCritical(
  { logger, end }: { logger: Logger; end: EndRequest },
  critical: boolean,
  { type, name, state, reason }: Hosted,
): void {
  if (!critical || state !== 'given_up' || end.isRequested) return;
  const message = `The run stops, because ${name} is critical and has been given up: ${reason ?? ''}`;
  logger.error('companion.critical_given_up', message, { type, name });
  end.request(aborted('critical_given_up'));
}
