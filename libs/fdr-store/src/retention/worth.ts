/** What decides how soon a stored flight goes. */
export interface FlightFacts {
  readonly number: number;
  readonly bytes: number;
  /** Null for a flight that is not sealed. */
  readonly durationS: number | null;
  /** It crashed, was aborted, lost data, or was never sealed. */
  readonly hasEndedBadly: boolean;
  readonly isUploaded: boolean;
}

const SHORT_S = 60;
/** A flight whose length is not known is short if it is smaller than this. */
const SHORT_BYTES = 64 * 1024;
/** A restart loop is this many short flights in a row or more, counting those already deleted. */
const MIN_LOOP_FLIGHTS = 3;
/** Each within this factor of the size of the one before. */
const LOOP_SIZE_FACTOR = 4;

/**
 * The flights, oldest first, in the order in which they go: those that the fleet has, those of restart
 * loops, the ordinary ones, and then apart those that ended badly. Within each, the oldest goes first.
 */
export function byWorth<F extends FlightFacts>(flights: readonly F[]): { lesser: F[]; bad: F[] } {
  const looping = loopsIn(flights).flatMap((loop) => {
    // How a loop began and how it ended are evidence, and the flights in between repeat it.
    const bad = loop.filter((flight) => flight.hasEndedBadly);
    return [...loop.filter((flight) => !flight.hasEndedBadly), ...bad.slice(1, -1)];
  });
  const lesser = new Set([
    ...flights.filter((flight) => flight.isUploaded),
    ...looping,
    ...flights.filter((flight) => !flight.hasEndedBadly),
  ]);
  return { lesser: [...lesser], bad: flights.filter((flight) => !lesser.has(flight)) };
}

/** The longest first, and of equal ones the newest, which is the one that may still be going on. */
function loopsIn<F extends FlightFacts>(flights: readonly F[]): F[][] {
  const runs: F[][] = [];
  let before: F | undefined;
  for (const flight of flights) {
    const isShort = flight.durationS === null ? flight.bytes < SHORT_BYTES : flight.durationS < SHORT_S;
    const ratio = before ? flight.bytes / before.bytes : Infinity;
    if (isShort && Math.max(ratio, 1 / ratio) <= LOOP_SIZE_FACTOR) runs.at(-1)?.push(flight);
    else if (isShort) runs.push([flight]);
    before = isShort ? flight : undefined;
  }
  // Flights that were deleted just before a run were most likely its own.
  const previous = new Map(flights.map((flight, at) => [flight, flights[at - 1]?.number]));
  const lengthOf = (run: F[]) => {
    const [first] = run;
    return first ? (run.at(-1)?.number ?? 0) - (previous.get(first) ?? first.number - 1) : 0;
  };
  return runs
    .filter((run) => lengthOf(run) >= MIN_LOOP_FLIGHTS)
    .reverse()
    .sort((a, b) => lengthOf(b) - lengthOf(a));
}
