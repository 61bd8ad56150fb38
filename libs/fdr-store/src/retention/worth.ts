import { isNeverArmed, type Arming } from '../flight/arming.js';

/** What the autopilot said of a flight. Undefined if it never said "armed", and went unheard for too long to be sure. */
export type Flown = 'never_armed' | 'disarmed_again' | 'ended_armed' | undefined;

export function flownOf(arming: Arming | undefined, endS: number): Flown {
  const last = arming?.sorties.at(-1);
  if (last) return last.disarmed_at_s === null ? 'ended_armed' : 'disarmed_again';
  return isNeverArmed(arming, endS) ? 'never_armed' : undefined;
}

export const wasArmed = ({ flown }: FlightFacts): boolean =>
  flown === 'disarmed_again' || flown === 'ended_armed';

/** What decides how soon a stored flight goes. */
export interface FlightFacts {
  readonly number: number;
  readonly bytes: number;
  /** Null for a flight that is not sealed. */
  readonly durationS: number | null;
  /** It crashed, was aborted, lost data, or was never sealed. */
  readonly hasEndedBadly: boolean;
  readonly isUploaded: boolean;
  readonly flown?: Flown;
}

const SHORT_S = 60;
/** A flight whose length is not known is short if it is smaller than this. */
const SHORT_BYTES = 64 * 1024;
/** A few seconds of the companion's own records. */
const EMPTY_BYTES = 16 * 1024;
/** A restart loop is this many short flights in a row or more, counting those already deleted. */
const MIN_LOOP_FLIGHTS = 5;
/** Short crashes that do not follow one another directly are taken for a loop only from this many. */
const MIN_SCATTERED_CRASHES = 10;
/** A flight that is this many times larger than the others holds something that they do not. */
const SIZE_STEP = 2;

const isShort = ({ durationS, bytes }: FlightFacts) =>
  durationS === null ? bytes < SHORT_BYTES : durationS < SHORT_S;

/**
 * Takes the flights oldest first, and gives the order in which they go: those that the fleet has, those that are
 * empty or of a restart loop, those never armed, the ordinary ones, those flown, and then apart those that ended badly.
 * Of equals, the oldest is first.
 */
export function byWorth<F extends FlightFacts>(flights: readonly F[]): { lesser: F[]; bad: F[] } {
  const those = (flown: Flown, hasEndedBadly: boolean) =>
    flights.filter((flight) => flight.flown === flown && flight.hasEndedBadly === hasEndedBadly);
  const lesser = new Set([
    ...flights.filter((flight) => flight.isUploaded),
    ...bySize(emptyFlights(flights).filter((flight) => !wasArmed(flight))).flatMap((sameSize) => [
      ...sameSize.filter((flight) => !flight.hasEndedBadly),
      ...repeats(sameSize.filter((flight) => flight.hasEndedBadly)),
    ]),
    ...those('never_armed', false),
    ...those(undefined, false),
    // A flight that was never armed usually ends by unplugging the board, which is no crash.
    ...those('never_armed', true),
    ...flights.filter((flight) => !flight.hasEndedBadly),
  ]);
  const bad = [...those(undefined, true), ...those('disarmed_again', true), ...those('ended_armed', true)];
  return { lesser: [...lesser], bad: bad.filter((flight) => !lesser.has(flight)) };
}

function emptyFlights<F extends FlightFacts>(flights: readonly F[]): F[] {
  let run = { after: (flights[0]?.number ?? 0) - 1, members: [] as F[] };
  const runs = [run];
  for (const flight of flights) {
    if (isShort(flight)) run.members.push(flight);
    else {
      run = { after: flight.number, members: [] };
      runs.push(run);
    }
  }
  return runs.flatMap(({ after, members }) =>
    (members.at(-1)?.number ?? 0) - after >= MIN_LOOP_FLIGHTS
      ? members
      : members.filter(({ bytes }) => bytes < EMPTY_BYTES),
  );
}

/** In groups of like size, the smallest first, each oldest first. */
function bySize<F extends FlightFacts>(flights: F[]): F[][] {
  const groups: F[][] = [];
  let bytesBefore = -1;
  for (const flight of flights.sort((a, b) => a.bytes - b.bytes)) {
    if (flight.bytes > bytesBefore * SIZE_STEP) groups.push([]);
    groups.at(-1)?.push(flight);
    bytesBefore = flight.bytes;
  }
  return groups.map((group) => group.sort((a, b) => a.number - b.number));
}

/** How a loop began and how it ended are evidence, and the crashes in between repeat it. */
function repeats<F extends FlightFacts>(crashes: F[]): F[] {
  const isMany = crashes.length >= MIN_SCATTERED_CRASHES;
  return crashes.slice(1, -1).filter(({ number }, at) => isMany || crashes[at + 2]?.number === number + 1);
}
