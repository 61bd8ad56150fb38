import { CompanionError, errorMessage } from '@flight-companion/contracts';
import { JetStreamApiError } from '@nats-io/jetstream';
import {
  AuthorizationError,
  ClosedConnectionError,
  ConnectionError,
  InvalidArgumentError,
  PermissionViolationError,
  RequestError,
  TimeoutError,
} from '@nats-io/transport-node';
import { SilenceError } from './session.js';

/** The server's error codes that are handled by name. */
export const ApiCode = {
  accountFull: 10_002,
  noPeers: 10_005,
  clusterUnavailable: 10_008,
  notLeader: 10_009,
  serverFull: 10_023,
  storageTaken: 10_047,
  streamExists: 10_058,
  streamNotFound: 10_059,
  wrongLastSequence: 10_071,
  streamFull: 10_077,
  maxBytesRequired: 10_113,
  streamOffline: 10_118,
  duplicateInProgress: 10_158,
  /** In a cluster, another write to that name is still under way. */
  writeInProgress: 10_164,
  tooManyRequests: 10_167,
} as const;

const PASSING: readonly number[] = [
  ApiCode.clusterUnavailable,
  ApiCode.notLeader,
  ApiCode.streamNotFound,
  ApiCode.streamOffline,
  ApiCode.writeInProgress,
  ApiCode.tooManyRequests,
];
const FULL: readonly number[] = [
  ApiCode.accountFull,
  ApiCode.serverFull,
  ApiCode.storageTaken,
  ApiCode.streamFull,
];

/** The client wraps what the server said. */
function causeOf(error: unknown): unknown {
  return error instanceof Error && error.cause !== undefined ? causeOf(error.cause) : error;
}

export function apiCode(error: unknown): number | undefined {
  const cause = causeOf(error);
  return cause instanceof JetStreamApiError ? cause.code : undefined;
}

/** Whether it is the link's fault, or that of a server that is busy or is electing a leader. */
export function isPassing(error: unknown): boolean {
  const ofLink = [SilenceError, ConnectionError, ClosedConnectionError, RequestError, TimeoutError];
  if (ofLink.some((kind) => error instanceof kind) || PASSING.includes(apiCode(error) ?? 0)) return true;
  return error instanceof Error && error.cause !== undefined && isPassing(error.cause);
}

export const isOutOfRoom = (error: unknown): boolean => FULL.includes(apiCode(error) ?? 0);

export const fullError = (detail: string): CompanionError =>
  new CompanionError(
    'refused',
    `The fleet's server is full (${detail}). Raise the limit, or delete flights there to make room.`,
  );

/** The error as `refused` if the server was reached and said no, so that trying again at once would not help. */
export function asRefusal(error: unknown): CompanionError | undefined {
  if (error instanceof CompanionError && error.code === 'refused') return error;
  const cause = causeOf(error);
  const code = apiCode(error);
  if (isOutOfRoom(error)) return fullError(errorMessage(cause));
  const refusal = (fix: string) =>
    new CompanionError('refused', `The fleet's server refuses (${errorMessage(cause)}). ${fix}`);
  if (cause instanceof AuthorizationError) return refusal('Check the credentials.');
  if (cause instanceof PermissionViolationError) return refusal("Check this user's permissions there.");
  if (/maximum .*connections/i.test(errorMessage(cause))) return refusal('Raise its limit on connections.');
  const isTooLarge = cause instanceof InvalidArgumentError && cause.message.includes('max_payload');
  return isTooLarge || (code !== undefined && !PASSING.includes(code))
    ? refusal("Check JetStream's limits for the account and the bucket.")
    : undefined;
}
