import type { Run, RunEpisode, RunState, RunStep, WorkerCommand } from '@flight-companion/contracts';
import type * as pb from '../generated/flight_companion/workers/v1/workers.js';

type Described = Pick<
  RunStep,
  'terminated' | 'truncated' | 'space_signature' | 'vector_metadata' | 'metrics'
>;
type Space = NonNullable<NonNullable<RunStep['space_signature']>['action']>;

export const toWireState = (state: RunState | null): pb.RunState => `RUN_STATE_${state ?? 'UNSPECIFIED'}`;
// The wire's names are the states' with a prefix, and its outcomes are the supervisor's own strings.
const fromWireState = (state: pb.RunState) => state.slice('RUN_STATE_'.length) as RunState;
const fromWireOutcome = (outcome: string | undefined) => (outcome ?? null) as Run['outcome'];

export function toWireRun(run: Run): pb.Run {
  return {
    ...run,
    state: toWireState(run.state),
    outcome: run.outcome ?? undefined,
    pid: run.pid ?? undefined,
    checkpoint: run.checkpoint ?? undefined,
    dropped: run.dropped ?? 0,
    timeline: run.timeline.map(({ at, from, to, reason, outcome, correlation_id }) => ({
      at,
      reason,
      from_state: toWireState(from),
      to_state: toWireState(to),
      outcome: outcome ?? undefined,
      correlation_id: correlation_id ?? undefined,
    })),
  };
}

export function fromWireRun(run: pb.Run): Run {
  return {
    ...run,
    state: fromWireState(run.state),
    outcome: fromWireOutcome(run.outcome),
    pid: run.pid ?? null,
    checkpoint: run.checkpoint ?? null,
    timeline: run.timeline.map(({ at, from_state, to_state, reason, outcome, correlation_id }) => ({
      at,
      from: from_state === 'RUN_STATE_UNSPECIFIED' ? null : fromWireState(from_state),
      to: fromWireState(to_state),
      reason,
      outcome: fromWireOutcome(outcome),
      correlation_id: correlation_id ?? null,
    })),
  };
}

/** Stored JSON has NaN and the infinities as strings, which `Number` turns back. */
const number = (value: unknown) => Number(value);
const optionalNumber = (value: unknown) => (value === undefined ? undefined : number(value));
const vector = (values: readonly unknown[] | undefined) => values?.map(number) ?? [];
const toWireSpace = (space: Space | undefined): pb.Space | undefined =>
  space && { ...space, low: vector(space.low), high: vector(space.high) };

function toWireDescribed({
  terminated = false,
  truncated = false,
  space_signature: spaces,
  vector_metadata,
  metrics,
}: Described) {
  return {
    terminated,
    truncated,
    space_signature: spaces && {
      observation: toWireSpace(spaces.observation),
      action: toWireSpace(spaces.action),
    },
    vector_metadata: vector_metadata && { autoreset: false, ...vector_metadata },
    metrics: metrics
      ? Object.fromEntries(Object.entries(metrics).map(([name, value]) => [name, number(value)]))
      : {},
  };
}

/** `body` was checked against the contract before it was stored. */
export function toWireStep(body: string, seq: number): pb.RunStep {
  const step = JSON.parse(body) as RunStep;
  const { terminated, truncated, space_signature, vector_metadata, metrics } = toWireDescribed(step);
  return {
    seq,
    schema_version: 1,
    episode_index: step.episode_index ?? 0,
    step_index: step.step_index,
    reward: optionalNumber(step.reward),
    observation: vector(step.observation),
    action: vector(step.action),
    terminated,
    truncated,
    space_signature,
    vector_metadata,
    metrics,
  };
}

export function toWireEpisode(body: string, seq: number): pb.RunEpisode {
  const episode = JSON.parse(body) as RunEpisode;
  const { episode_index, steps = 0 } = episode;
  return {
    seq,
    schema_version: 1,
    episode_index,
    steps,
    total_reward: optionalNumber(episode.total_reward),
    ...toWireDescribed(episode),
  };
}

/** As the line that would say the same, to be checked like one. */
export function fromWireTelemetry(type: 'step' | 'episode', item: pb.RunStep | pb.RunEpisode): unknown {
  const fields: Partial<typeof item> = { ...item, schema_version: item.schema_version || 1 };
  delete fields.seq;
  return { type, ...fields };
}

export function toWireCommand(command: WorkerCommand): pb.ControlStreamResponse {
  if (command.type !== 'thermal') return { ...command, thermal: undefined };
  const { state, valid_until_ns } = command;
  const { cpu_temp_c, gpu_temp_c, measured_clock_mhz } = state;
  const measured = {
    cpu_temp_c: cpu_temp_c ?? undefined,
    gpu_temp_c: gpu_temp_c ?? undefined,
    measured_clock_mhz: measured_clock_mhz ?? undefined,
  };
  return { type: 'thermal', thermal: { ...state, ...measured, valid_until_ns } };
}
