import { CompanionError, errorMessage, type ErrorCode } from '@flight-companion/contracts';
import { status } from '@grpc/grpc-js';

const STATUSES: readonly (readonly [ErrorCode, status])[] = [
  ['not_found', status.NOT_FOUND],
  ['already_running', status.ALREADY_EXISTS],
  ['illegal_transition', status.FAILED_PRECONDITION],
  ['bad_token', status.UNAUTHENTICATED],
  ['invalid_value', status.INVALID_ARGUMENT],
  ['history_pruned', status.OUT_OF_RANGE],
  ['queue_full', status.RESOURCE_EXHAUSTED],
  ['timeout', status.DEADLINE_EXCEEDED],
  ['unreachable', status.UNAVAILABLE],
  ['shutdown', status.UNAVAILABLE],
];

export function toStatus(error: unknown): { code: status; details: string } {
  const code = STATUSES.find(([own]) => error instanceof CompanionError && error.code === own)?.[1];
  return { code: code ?? status.INTERNAL, details: errorMessage(error) };
}

export function fromStatus(error: unknown, socketPath: string): unknown {
  const { code, details } = error as { code?: status; details?: string };
  const own = STATUSES.find(([, wire]) => wire === code)?.[0];
  const gone = `No supervisor answers on ${socketPath}. Start a companion that has [[workers]], or name its folder with --runtime-dir.`;
  return own === undefined
    ? error
    : new CompanionError(own, own === 'unreachable' ? gone : (details ?? ''), { cause: error });
}
