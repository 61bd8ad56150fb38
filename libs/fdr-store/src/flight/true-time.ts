import {
  builtinKinds,
  compileValidator,
  type FlightIdentity,
  type PayloadOf,
} from '@flight-companion/contracts';
import { RECORDER_PRODUCER_ID } from '@flight-companion/fdr-client/internal';
import type { Message } from './messages.js';

type ClockStep = PayloadOf<typeof builtinKinds.ClockStep>;

/** A clock that shows an earlier time has not been set. */
const EARLIEST_TRUE_MS = Date.UTC(2020, 0);
const LATEST_TRUE_MS = Date.UTC(2100, 0);
/** A board without a clock is always behind: at 1970, or at the time of its last shutdown. */
const MIN_LAG_S = 60;
const stepValidator = compileValidator(builtinKinds.ClockStep.schema);

/** The stored time of a flight's start, from which its seconds count. */
export const originNsOf = ({ started_at }: FlightIdentity): bigint =>
  BigInt(Date.parse(started_at)) * 1_000_000n;

/** What to add to a flight's stored times for the date, by the board's clock and by the autopilot's. */
export interface Offsets {
  readonly boardS: number;
  readonly autopilotS?: number | undefined;
}

export const isDatedByAutopilot = ({ boardS, autopilotS = -Infinity }: Offsets): boolean =>
  autopilotS - boardS > MIN_LAG_S;

export const trueOffsetS = (offsets: Offsets): number =>
  (isDatedByAutopilot(offsets) ? offsets.autopilotS : undefined) ?? offsets.boardS;

/**
 * The board's offset, once this step is known. The latest setting of the clock holds for the whole flight, unless it
 * took a true time back to one that cannot be, as a receiver without a fix does.
 */
export function offsetAfter(offsetS: number, { offset_s, wall_time }: ClockStep): number {
  const setToMs = Date.parse(wall_time);
  const wouldBeMs = setToMs + (offsetS - offset_s) * 1000;
  return setToMs < EARLIEST_TRUE_MS && wouldBeMs >= EARLIEST_TRUE_MS ? offsetS : offset_s;
}

/** The autopilot's offset, from an `autopilot.clock` whose captured time is stored as `storedMs`. */
export function autopilotOffsetOf(clock: unknown, storedMs: number): number | undefined {
  const utcS = typeof clock === 'object' && clock !== null && 'utc_s' in clock ? clock.utc_s : null;
  const utcMs = typeof utcS === 'number' ? utcS * 1000 : NaN;
  return utcMs >= EARLIEST_TRUE_MS && utcMs < LATEST_TRUE_MS
    ? Math.round(utcMs - storedMs) / 1000
    : undefined;
}

/** Both, after any message of a flight. It is the same object if the message says nothing of them. */
export function offsetsAfterMessage(offsets: Offsets, message: Message): Offsets {
  const { kind, producerId, isOwn, isOtherClock, epochOffsetNs } = message.channel;
  const isStep = kind === builtinKinds.ClockStep.name && producerId === RECORDER_PRODUCER_ID;
  if (!isOwn || isOtherClock || (!isStep && kind !== builtinKinds.AutopilotClock.name)) return offsets;
  const payload: unknown = JSON.parse(message.payload().toString());
  if (isStep)
    return stepValidator.is(payload) ? { ...offsets, boardS: offsetAfter(offsets.boardS, payload) } : offsets;
  const storedMs = Number(message.publishedMonoNs + epochOffsetNs) / 1e6;
  return { ...offsets, autopilotS: autopilotOffsetOf(payload, storedMs) ?? offsets.autopilotS };
}

export const shiftedTime = (isoTime: string, offsetS: number): string =>
  offsetS === 0 ? isoTime : new Date(Date.parse(isoTime) + Math.round(offsetS * 1000)).toISOString();
