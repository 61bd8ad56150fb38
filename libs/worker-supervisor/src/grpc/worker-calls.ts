import { CompanionError, WORKER_PROTOCOL_VERSION } from '@flight-companion/contracts';
import type { handleClientStreamingCall } from '@grpc/grpc-js';
import type { Engine } from '../engine.js';
import type * as pb from '../generated/flight_companion/workers/v1/workers.js';
import { checkMessage } from '../lines/message.js';
import { refusal } from '../run/lifecycle.js';
import { LiveRun } from '../run/live-run.js';
import type { CommandChannel } from '../run/outbox.js';
import type { Session } from '../run/session.js';
import { unary } from './calls.js';
import { fromWireTelemetry, toWireCommand, toWireState } from './convert.js';
import { toStatus } from './status.js';

type WorkerCalls = Pick<
  pb.WorkerServiceServer,
  'registerWorker' | 'heartbeat' | 'controlStream' | 'publishRunSteps' | 'publishRunEpisodes'
>;

/** Any call that carries the token counts as a heartbeat. */
function authenticate(engine: Engine, token: string): { run: LiveRun; session: Session } {
  const run = engine.registry.live().find(({ session }) => session?.welcome?.token === token);
  if (!run?.session)
    throw new CompanionError(
      'bad_token',
      'The token is not that of a running worker. Call RegisterWorker first, and again after a reset.',
    );
  run.machine.onHeard();
  return { run, session: run.session };
}

function take(run: LiveRun, type: string, message: unknown): void {
  const problem = run.take(checkMessage(type, message));
  if (problem !== undefined) throw new CompanionError('invalid_value', `A ${type} was rejected: ${problem}`);
}

/** The calls that a worker makes. */
export function workerCalls(engine: Engine): WorkerCalls {
  return {
    registerWorker: unary(
      ({ run_id, protocol_version, can_pause, can_checkpoint, wants_thermal, telemetry_schema }) => {
        const run = engine.registry.get(run_id);
        if (!run)
          throw new CompanionError('not_found', 'There is no such run. Pass the value of COMPANION_RUN_ID.');
        const capabilities = {
          pause: can_pause,
          checkpoint: can_checkpoint,
          thermal: wants_thermal,
          telemetry_schema: telemetry_schema || 1,
        };
        const welcome =
          run instanceof LiveRun
            ? run.greet({ type: 'hello', protocol_version, capabilities }, 'grpc')
            : undefined;
        if (!welcome) throw refusal('The run has ended.');
        return {
          ...welcome,
          protocol_version: WORKER_PROTOCOL_VERSION,
          checkpoint: welcome.checkpoint ?? undefined,
        };
      },
    ),
    heartbeat: unary(({ token }) => ({ state: toWireState(authenticate(engine, token).run.machine.state) })),
    publishRunSteps: publishing(engine, 'step', (request) => request.steps),
    publishRunEpisodes: publishing(engine, 'episode', (request) => request.episodes),
    controlStream(call) {
      // The welcome was the answer to RegisterWorker.
      const channel: CommandChannel = {
        send: (command) => command.type === 'welcome' || call.write(toWireCommand(command)),
      };
      let connected: Session | undefined;
      const end = () => call.end();
      const disconnect = () => {
        connected?.ended.signal.removeEventListener('abort', end);
        if (connected?.outbox.isConnectedTo(channel)) connected.outbox.connect(undefined);
      };
      call
        .on('cancelled', disconnect)
        .on('finish', disconnect)
        .on('drain', () => connected?.outbox.flush());
      call.on('data', ({ token, ack, checkpoint }: pb.ControlStreamRequest) => {
        try {
          const { run, session } = authenticate(engine, token);
          if (!connected) {
            connected = session;
            session.outbox.connect(channel);
            session.ended.signal.addEventListener('abort', end);
          }
          if (ack !== undefined) take(run, 'ack', { type: 'ack', correlation_id: ack });
          if (checkpoint !== undefined) take(run, 'checkpoint', { type: 'checkpoint', ref: checkpoint });
        } catch (error) {
          disconnect();
          call.emit('error', toStatus(error));
        }
      });
    },
  };
}

function publishing<Request extends { token: string }>(
  engine: Engine,
  type: 'step' | 'episode',
  itemsOf: (request: Request) => readonly (pb.RunStep | pb.RunEpisode)[],
): handleClientStreamingCall<Request, { accepted: number }> {
  return (call, callback) => {
    let accepted = 0;
    let run: LiveRun | undefined;
    let isOver = false;
    // With the stream unread, HTTP/2's own flow control blocks the worker.
    const followCredit = (): void => {
      if (run?.credits.isStarved && !isOver) call.pause();
      else call.resume();
    };
    const finish = (error?: unknown) => {
      run?.flowListeners.delete(followCredit);
      if (!isOver) callback(error === undefined ? null : toStatus(error), { accepted });
      isOver = true;
    };
    call.on('end', () => finish()).on('cancelled', () => finish());
    call.on('data', (request: Request) => {
      let unread = itemsOf(request).length;
      try {
        if (isOver) return;
        ({ run } = authenticate(engine, request.token));
        run.flowListeners.add(followCredit);
        for (const item of itemsOf(request)) {
          unread--;
          take(run, type, fromWireTelemetry(type, item));
          accepted++;
        }
        followCredit();
      } catch (error) {
        finish(
          error instanceof CompanionError
            ? new CompanionError(error.code, `${error.message} (${accepted} were accepted before it)`)
            : error,
        );
      } finally {
        // The worker has also spent credit on the items that follow a rejected one.
        run?.returnCredit(unread);
      }
    });
  };
}
