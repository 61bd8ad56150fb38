import { Sortie, Type, type Manifest } from '@flight-companion/contracts';
import type { Static } from '@sinclair/typebox';

/** Past this many, the last one takes in all that follow. */
const MAX_SORTIES = 500;
/** Time for an autopilot to boot. In longer, the aircraft may have flown unheard. */
const MAX_UNHEARD_S = 60;
const MAX_LAG_S = 1;

/** When the aircraft was armed. */
export const Arming = Type.Object({
  sorties: Type.Array(Sortie),
  /** Null while the autopilot is not heard. */
  is_armed: Type.Union([Type.Boolean(), Type.Null()]),
  since_s: Type.Number(),
  /** In all, up to `since_s`. */
  unheard_s: Type.Number(),
});
export type Arming = Static<typeof Arming>;

/**
 * A state counts from when it was published, so that a sortie holds both of its records. If its producer has stood
 * still, it counts from when it was heard.
 */
export const stateTimeS = (publishedS: number, capturedS: number): number =>
  publishedS - capturedS > MAX_LAG_S ? Math.max(capturedS, Math.min(0, publishedS)) : publishedS;

export const unheardS = (arming: Arming | undefined, endS: number): number =>
  (arming?.unheard_s ?? 0) +
  (typeof arming?.is_armed === 'boolean' ? 0 : Math.max(0, endS - (arming?.since_s ?? 0)));

export const isNeverArmed = (arming: Arming | undefined, endS: number): boolean =>
  arming?.sorties.length === 0 && unheardS(arming, endS) < MAX_UNHEARD_S;

/**
 * After one more `autopilot.state`, from any producer, `atS` seconds into the flight. It is undefined until an autopilot
 * has been heard, and the same object if nothing has changed. The sorties' times are rounded outwards.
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
  return { sorties, is_armed, since_s: atS, unheard_s: unheardS(before, atS) };
}

export const armingToManifest = (arming: Arming, durationS: number): Partial<Manifest> => ({
  sorties: arming.sorties,
  is_armed_at_end: arming.is_armed,
  autopilot_unheard_s: Math.round(unheardS(arming, durationS) * 10) / 10,
});

export const armingOfManifest = ({
  sorties,
  is_armed_at_end = null,
  autopilot_unheard_s = 0,
  duration_s,
}: Manifest): Arming | undefined =>
  sorties && { sorties, is_armed: is_armed_at_end, since_s: duration_s ?? 0, unheard_s: autopilot_unheard_s };
