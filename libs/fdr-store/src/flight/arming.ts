import { isDeepStrictEqual } from 'node:util';
import { Sortie, Type, type Manifest } from '@flight-companion/contracts';
import type { Static } from '@sinclair/typebox';

/** Past this many, the last one takes in all that follow. */
const MAX_SORTIES = 500;
/** Time for an autopilot to boot. In longer, the aircraft may have flown unheard. */
const MAX_UNHEARD_S = 60;
const MAX_LAG_S = 1;
/** An autopilot also disarms when it detects a crash, and nobody reaches the battery this soon after a landing. */
const MIN_LANDED_S = 3;
/** After a reboot, its first heartbeat says "disarmed" before its clock shows why. */
const REBOOT_NOTICED_S = 10;

/** When the aircraft was armed. */
export const Arming = Type.Object({
  sorties: Type.Array(Sortie),
  /** Null while the autopilot is not heard. */
  is_armed: Type.Union([Type.Boolean(), Type.Null()]),
  since_s: Type.Number(),
  /** In all, up to `since_s`. */
  unheard_s: Type.Number(),
  /** As last heard. */
  is_in_air: Type.Optional(Type.Boolean()),
  reboots: Type.Optional(Type.Number()),
  /** The last sortie was ended by a reboot of the autopilot, and not by a landing. */
  has_rebooted: Type.Optional(Type.Boolean()),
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

/** Not if it may have been armed again unheard, was disarmed in the air, or was disarmed by a reboot. */
export function hasLanded(arming: Arming | undefined, endS: number): boolean {
  const disarmedAtS = arming?.sorties.at(-1)?.disarmed_at_s ?? Infinity;
  const isDown = arming?.is_armed === false && !arming.is_in_air && !arming.has_rebooted;
  return isDown && endS - disarmedAtS >= MIN_LANDED_S;
}

/**
 * After one more `autopilot.state`, from any producer, `atS` seconds into the flight. It is undefined until an autopilot
 * has been heard, and the same object if nothing has changed. The sorties' times are rounded outwards.
 */
export function armingAfter(before: Arming | undefined, atS: number, state: unknown): Arming | undefined {
  if (typeof state !== 'object' || state === null || !('is_armed' in state)) return before;
  const isLost = 'is_connected' in state && state.is_connected === false;
  const is_armed = typeof state.is_armed === 'boolean' && !isLost ? state.is_armed : null;
  const arming = is_armed === (before?.is_armed ?? null) ? before : withArmed(before, atS, is_armed);
  if (!arming || is_armed === null) return arming;
  const is_in_air = 'is_in_air' in state && state.is_in_air === true;
  const reboots = 'reboots' in state && typeof state.reboots === 'number' ? state.reboots : 0;
  const last = arming.sorties.at(-1);
  const isNearSortie = last !== undefined && atS < (last.disarmed_at_s ?? atS) + REBOOT_NOTICED_S;
  const isReboot = reboots > (before?.reboots ?? reboots) && isNearSortie;
  const has_rebooted = !is_armed && (isReboot || arming.has_rebooted === true);
  const after = { ...arming, is_in_air, reboots, has_rebooted };
  return isDeepStrictEqual(after, before) ? before : after;
}

function withArmed(before: Arming | undefined, atS: number, is_armed: boolean | null): Arming {
  const sorties = [...(before?.sorties ?? [])];
  const last = sorties.at(-1);
  const isOpen = last?.disarmed_at_s === null;
  if (is_armed === false && isOpen)
    sorties.splice(-1, 1, { ...last, disarmed_at_s: Math.ceil(atS * 1000) / 1000 });
  else if (is_armed && last && sorties.length >= MAX_SORTIES)
    sorties.splice(-1, 1, { ...last, disarmed_at_s: null });
  else if (is_armed && !isOpen)
    sorties.push({ armed_at_s: Math.floor(atS * 1000) / 1000, disarmed_at_s: null });
  return { ...before, sorties, is_armed, since_s: atS, unheard_s: unheardS(before, atS) };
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
