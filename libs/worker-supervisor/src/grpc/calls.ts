import { once } from 'node:events';
import { CompanionError } from '@flight-companion/contracts';
import type { handleServerStreamingCall, handleUnaryCall } from '@grpc/grpc-js';
import { toStatus } from './status.js';

const MAX_SUBSCRIBERS = 128;
let subscribers = 0;

export function unary<Request, Response>(
  answer: (request: Request) => Response | Promise<Response>,
): handleUnaryCall<Request, Response> {
  return ({ request }, callback) => {
    new Promise<Response>((done) => done(answer(request))).then(
      (response) => callback(null, response),
      (error: unknown) => callback(toStatus(error)),
    );
  };
}

/** The next response is made only when the subscriber has taken the last, so a slow one costs no memory. */
export function streaming<Request, Response>(
  responses: (request: Request, signal: AbortSignal) => AsyncIterable<Response>,
): handleServerStreamingCall<Request, Response> {
  return (call) => {
    const cancelled = new AbortController();
    call.on('cancelled', () => cancelled.abort());
    const pump = async () => {
      if (subscribers > MAX_SUBSCRIBERS)
        throw new CompanionError(
          'queue_full',
          `There are ${MAX_SUBSCRIBERS} streams open already. Close some.`,
        );
      for await (const response of responses(call.request, cancelled.signal)) {
        if (!call.write(response)) await once(call, 'drain', { signal: cancelled.signal });
      }
      call.end();
    };
    subscribers++;
    void pump()
      .catch((error: unknown) => call.emit('error', toStatus(error)))
      .finally(() => {
        subscribers--;
      });
  };
}
