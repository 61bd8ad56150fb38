// What goes first, since the link may last a minute.
import type { StoredFlight } from '@flight-companion/contracts';
import { HASHES, MANIFEST } from '../server/names.js';

const urgencyOf = ({ urgency = 0 }: StoredFlight): number => urgency;

/** Takes them oldest first. The most urgent go first, and of equals the newest. */
export const byUrgency = (flights: readonly StoredFlight[]): StoredFlight[] =>
  [...flights].reverse().sort((a, b) => urgencyOf(b) - urgencyOf(a));

/** The manifest and the last segment, which the sending order starts with. */
export const HEAD_FILES = 2;

const placeOf = (name: string) =>
  name === MANIFEST ? 0 : name === HASHES ? 3 : name.endsWith('.damaged') ? 2 : 1;

/** The manifest, the segments from the last back to the first, the originals that recovery kept, and the hashes. */
export const inSendingOrder = <F extends { readonly name: string }>(files: readonly F[]): F[] =>
  [...files].sort(
    (a, b) =>
      placeOf(a.name) - placeOf(b.name) || b.name.length - a.name.length || (a.name < b.name ? 1 : -1),
  );
