import { builtinKinds, CompanionError, type Sortie } from '@flight-companion/contracts';
import { armingAfter, overviewOf, type Arming } from '@flight-companion/fdr-store/internal';
import { counted } from '../web/units.js';
import type { FlightReader, Stretch } from './flight-reader.js';
import { payloadOf } from './kind-handlers.js';

/** A flight knows its sorties, also those of deleted segments. A lone file has only its records, and its own times. */
export async function armingOf(reader: FlightReader): Promise<Arming | undefined> {
  if (reader.manifest) return overviewOf(reader.path, reader.manifest).arming;
  let arming: Arming | undefined;
  await reader.walk((message, seconds) => {
    const { kind, isOtherClock } = message.channel;
    if (kind === builtinKinds.AutopilotStateRecord.name && !isOtherClock)
      arming = armingAfter(arming, reader.happenedAtS(message, seconds), payloadOf(message));
  });
  return arming;
}

export const isInSortie = (sorties: readonly Sortie[], atS: number): boolean =>
  sorties.some(({ armed_at_s, disarmed_at_s }) => atS >= armed_at_s && atS <= (disarmed_at_s ?? atS));

/** `number` counts from 1. A sortie without a disarming lasts to the flight's end. */
export function stretchOfSortie(sorties: readonly Sortie[] | undefined, number: number): Stretch {
  const sortie = sorties?.[number - 1];
  if (sortie) return [sortie.armed_at_s, sortie.disarmed_at_s ?? Infinity];
  const has = !sorties
    ? 'no autopilot was heard in this flight'
    : sorties.length === 0
      ? 'the aircraft was never heard to be armed in this flight'
      : `this flight has ${counted(sorties.length, 'sortie')}`;
  throw new CompanionError(
    'invalid_config',
    `There is no sortie ${number}: ${has}. "companion flights list" shows each flight's.`,
  );
}
