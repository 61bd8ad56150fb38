import { errorCode, errorMessage } from '@flight-companion/contracts';
import { explainDenial } from '@flight-companion/runtime/denial';

/** The error's message, and if permission was denied, who may do what and how to get it. */
export function describeError(error: unknown): string {
  const message = errorMessage(error);
  const denial = denialBehind(error);
  return denial === undefined || message.includes(denial) ? message : `${message}\n${denial}`;
}

function denialBehind(error: unknown): string | undefined {
  if (!(error instanceof Error)) return undefined;
  const { path } = error as NodeJS.ErrnoException;
  if (errorCode(error) !== 'EACCES' || path === undefined) return denialBehind(error.cause);
  return explainDenial(path, 'read') ?? explainDenial(path, 'write');
}
