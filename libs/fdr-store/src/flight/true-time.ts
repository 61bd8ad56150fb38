import { builtinKinds, compileValidator, type PayloadOf } from '@flight-companion/contracts';
import { RECORDER_PRODUCER_ID } from '@flight-companion/fdr-client/internal';
import type { Message } from './messages.js';

type ClockStep = PayloadOf<typeof builtinKinds.ClockStep>;

/** A clock that shows an earlier time has not been set. */
const EARLIEST_TRUE_MS = Date.UTC(2020, 0);
const stepValidator = compileValidator(builtinKinds.ClockStep.schema);

/**
 * What to add to a flight's stored times, once this step is known. The latest setting of the clock holds for the
 * whole flight, unless it took a true time back to one that cannot be, as a receiver without a fix does.
 */
export function offsetAfter(offsetS: number, { offset_s, wall_time }: ClockStep): number {
  const setToMs = Date.parse(wall_time);
  const wouldBeMs = setToMs + (offsetS - offset_s) * 1000;
  return setToMs < EARLIEST_TRUE_MS && wouldBeMs >= EARLIEST_TRUE_MS ? offsetS : offset_s;
}

/** The same, for any message of a flight. */
export function offsetAfterMessage(offsetS: number, message: Message): number {
  const { kind, producerId, isOwn } = message.channel;
  if (kind !== builtinKinds.ClockStep.name || producerId !== RECORDER_PRODUCER_ID || !isOwn) return offsetS;
  const step: unknown = JSON.parse(message.payload().toString());
  return stepValidator.is(step) ? offsetAfter(offsetS, step) : offsetS;
}

export const shiftedTime = (isoTime: string, offsetS: number): string =>
  offsetS === 0 ? isoTime : new Date(Date.parse(isoTime) + Math.round(offsetS * 1000)).toISOString();
