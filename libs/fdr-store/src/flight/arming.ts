import { Sortie, Type } from '@flight-companion/contracts';
import type { Static } from '@sinclair/typebox';

/** Past this many, the last one takes in all that follow. */
const MAX_SORTIES = 500;

/** When the aircraft was armed. `is_armed` is null while the autopilot is not heard. */
export const Arming = Type.Object({
  sorties: Type.Array(Sortie),
  is_armed: Type.Union([Type.Boolean(), Type.Null()]),
});
export type Arming = Static<typeof Arming>;

/**
 * After one more `autopilot.state`, from any producer, `atS` seconds into the flight. It is undefined until an autopilot
 * has been heard, and the same object if nothing has changed. The times are rounded outwards, so a sortie holds both
 * of its records.
 */
export function armingAfter(before: Arming | undefined, atS: number, state: unknown): Arming | undefined {
  if (typeof state !== 'object' || state === null || !('is_armed' in state)) return before;
  const isLost = 'is_connected' in state && state.is_connected === false;
  const is_armed = typeof state.is_armed === 'boolean' && !isLost ? state.is_armed : null;
  if (is_armed === (before?.is_armed ?? null)) return before;
  const sorties = [...(before?.sorties ?? [])];
  const last = sorties.at(-1);
  const isOpen = last?.disarmed_at_s === null;
  if (is_armed === false && isOpen)
    sorties.splice(-1, 1, { ...last, disarmed_at_s: Math.ceil(atS * 1000) / 1000 });
  else if (is_armed && last && sorties.length >= MAX_SORTIES)
    sorties.splice(-1, 1, { ...last, disarmed_at_s: null });
  else if (is_armed && !isOpen)
    sorties.push({ armed_at_s: Math.floor(atS * 1000) / 1000, disarmed_at_s: null });
  return { sorties, is_armed };
}
