import { chmodSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { CompanionError } from '@flight-companion/contracts';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import type { Engine, RunCommand } from '../engine.js';
import {
  WorkerServiceService,
  type WorkerServiceServer,
} from '../generated/flight_companion/workers/v1/workers.js';
import { streaming, unary } from './calls.js';
import { toWireEpisode, toWireRun, toWireState, toWireStep } from './convert.js';
import { workerCalls } from './worker-calls.js';

const MAX_SOCKET_PATH_BYTES = 107;
const MAX_LISTED_RUNS = 100;
const MAX_ID_LENGTH = 128;
const CLOSE_GRACE_MS = 200;

function correlationId(given: string): string | undefined {
  if (given.length > MAX_ID_LENGTH)
    throw new CompanionError('invalid_value', `A correlation id has at most ${MAX_ID_LENGTH} characters.`);
  return given === '' ? undefined : given;
}

function service(engine: Engine): WorkerServiceServer {
  const command = (name: RunCommand) =>
    unary(async ({ run, correlation_id }: { run: string; correlation_id: string }) => ({
      run: toWireRun(await engine.command(name, run, correlationId(correlation_id))),
    }));
  return {
    ...workerCalls(engine),
    submitRun: unary(({ worker, seed, correlation_id }) => ({
      run: toWireRun(engine.submit(worker, seed, correlationId(correlation_id))),
    })),
    cancelRun: command('cancel'),
    pauseRun: command('pause'),
    resumeRun: command('resume'),
    resetRun: command('reset'),
    listRuns: unary(({ limit, states }) => {
      const runs = engine.registry
        .all()
        .filter(({ state }) => states.length === 0 || states.includes(toWireState(state)));
      return {
        runs: runs.slice(-Math.min(MAX_LISTED_RUNS, limit || Infinity)).map(toWireRun),
        workers: engine.workers.map(({ name }) => name),
      };
    }),
    health: unary(() => ({
      is_healthy: engine.store.problem === undefined,
      problem: engine.store.problem ?? '',
      live_runs: engine.registry.live().length,
    })),
    watchRuns: streaming(async function* (_, signal) {
      for await (const run of engine.registry.watch(signal)) yield { run: toWireRun(run) };
    }),
    streamRunSteps: streaming(async function* ({ run, since_seq }, signal) {
      for await (const { firstSeq, bodies } of engine.stream(run, 'step').follow(since_seq, signal)) {
        yield { steps: bodies.map((body, index) => toWireStep(body, firstSeq + index)) };
      }
    }),
    streamRunEpisodes: streaming(async function* ({ run, since_seq }, signal) {
      for await (const { firstSeq, bodies } of engine.stream(run, 'episode').follow(since_seq, signal)) {
        yield { episodes: bodies.map((body, index) => toWireEpisode(body, firstSeq + index)) };
      }
    }),
  };
}

function isAnswering(path: string): Promise<boolean> {
  return new Promise((done) => {
    const socket = connect(path, () => done(socket.destroy().destroyed)).on('error', () => done(false));
  });
}

/** Listens on a Unix socket for its owner and group. Returns the function that closes it. */
export async function serve(engine: Engine, path: string): Promise<() => void> {
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES) {
    throw new CompanionError(
      'runtime_dir_unusable',
      `${path} is too long for a Unix socket. Choose a shorter runtime directory.`,
    );
  }
  if (await isAnswering(path))
    throw new CompanionError(
      'already_running',
      `Another supervisor listens on ${path}. Stop it, or choose another runtime directory.`,
    );
  rmSync(path, { force: true });
  const server = new Server({ 'grpc.enable_channelz': 0 });
  server.addService(WorkerServiceService, service(engine));
  await new Promise((done, fail) =>
    server.bindAsync(`unix:${path}`, ServerCredentials.createInsecure(), (error, port) =>
      error ? fail(error) : done(port),
    ),
  );
  chmodSync(path, 0o660);
  return () => {
    // Streams of runs that have just ended get a moment to deliver their last rows.
    const timer = setTimeout(() => server.forceShutdown(), CLOSE_GRACE_MS);
    server.tryShutdown(() => clearTimeout(timer));
  };
}
