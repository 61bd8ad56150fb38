import { Type, type Static, type TProperties } from '@sinclair/typebox';
import { Count, Exact, KindName, Nullable } from './fields.js';
import { ThermalState } from './thermal-state.js';

/** The `protocol_version` that a worker must give in its {@link WorkerHello}. */
export const WORKER_PROTOCOL_VERSION = 1;

const Index = Type.Integer({ minimum: 0, maximum: Number.MAX_SAFE_INTEGER });
const Size = Type.Integer({ minimum: 0, maximum: 2 ** 32 - 1 });
const Vector = Type.Array(Type.Number());

const Space = Exact({
  kind: Type.String({ description: 'Such as box, discrete or multi_binary' }),
  shape: Type.Array(Size),
  dtype: Type.Optional(Type.String()),
  low: Type.Optional(Vector),
  high: Type.Optional(Vector),
});

const Described = {
  schema_version: Type.Optional(Type.Literal(1)),
  terminated: Type.Optional(Type.Boolean()),
  truncated: Type.Optional(Type.Boolean()),
  space_signature: Type.Optional(Exact({ observation: Type.Optional(Space), action: Type.Optional(Space) })),
  vector_metadata: Type.Optional(
    Exact({ num_envs: Size, env_index: Size, autoreset: Type.Optional(Type.Boolean()) }),
  ),
  metrics: Type.Optional(Type.Record(Type.String(), Type.Number())),
};

/**
 * One step of a worker's control or learning loop, which the supervisor stores and streams to its clients.
 */
export const RunStep = Exact({
  episode_index: Type.Optional(Index),
  step_index: Index,
  reward: Type.Optional(Type.Number()),
  observation: Type.Optional(Vector),
  action: Type.Optional(Vector),
  ...Described,
});
export type RunStep = Static<typeof RunStep>;

/** The totals of one episode, which is a series of steps such as one attempt at a task. */
export const RunEpisode = Exact({
  episode_index: Index,
  total_reward: Type.Optional(Type.Number()),
  steps: Type.Optional(Index),
  ...Described,
});
export type RunEpisode = Static<typeof RunEpisode>;

const Message = <T extends string, P extends TProperties>(type: T, properties: P) =>
  Type.Object({ type: Type.Literal(type), ...properties });

/** The first message of a worker, in which it gives its protocol version and says what it supports. */
export const WorkerHello = Message('hello', {
  protocol_version: Type.Integer(),
  pool_owner_pid: Type.Optional(
    Type.Integer({ description: 'Its process id, if it stops the copies of itself that it starts' }),
  ),
  capabilities: Type.Optional(
    Type.Object({
      pause: Type.Optional(Type.Boolean()),
      checkpoint: Type.Optional(Type.Boolean()),
      thermal: Type.Optional(Type.Boolean({ description: 'It wants `thermal` commands' })),
      telemetry_schema: Type.Optional(
        Type.Integer({ description: 'The `schema_version` of its steps and episodes' }),
      ),
    }),
  ),
});
export type WorkerHello = Static<typeof WorkerHello>;

/** What a worker sends to the supervisor, as one line of JSON on its standard output. */
export const WorkerMessage = Type.Union([
  WorkerHello,
  Message('heartbeat', {}),
  Message('record', { kind: KindName, payload: Type.Unknown() }),
  Exact({ type: Type.Literal('step'), ...RunStep.properties }),
  Exact({ type: Type.Literal('episode'), ...RunEpisode.properties }),
  Message('checkpoint', {
    ref: Type.String({ maxLength: 4096, pattern: '^[^\\u0000]+$', description: 'Comes back after a reset' }),
  }),
  Message('ack', { correlation_id: Type.String() }),
  Message('refused', {
    reason: Type.String({ description: 'Why the worker could not send a record, which is counted as lost' }),
  }),
]);
export type WorkerMessage = Static<typeof WorkerMessage>;

const Order = <T extends string>(type: T) => Message(type, { correlation_id: Type.String() });

/**
 * What the supervisor sends to a worker, as one line of JSON on its standard input. A worker must ignore the
 * types that it does not know.
 */
export const WorkerCommand = Type.Union([
  Message('welcome', {
    protocol_version: Type.Literal(WORKER_PROTOCOL_VERSION),
    token: Type.String(),
    run_id: Type.String(),
    seed: Count(),
    checkpoint: Nullable(Type.String()),
    heartbeat_timeout_s: Type.Number(),
    credit_limit: Count(),
  }),
  Order('start'),
  Order('pause'),
  Order('resume'),
  Order('stop'),
  Message('credit', { credit_limit: Count('How many steps and episodes this process may have sent in all') }),
  Message('flow', { signal: Type.Union([Type.Literal('STARVED'), Type.Literal('RESUMED')]) }),
  Message('thermal', { state: ThermalState, valid_until_ns: Count('On CLOCK_MONOTONIC') }),
]);
export type WorkerCommand = Static<typeof WorkerCommand>;
