// What goes first when space is short. It touches nothing.
import { overlaps, windowAround, type IncidentLog, type Span } from '../flight/incidents.js';

export interface Sized {
  readonly bytes: number;
}

/** What decides how soon an earlier flight goes. */
export interface FlightFacts extends Sized {
  readonly isUploaded: boolean;
  readonly isKept: boolean;
  /** Of its incidents. */
  readonly signatures: readonly string[];
}

export interface SegmentFacts extends Sized {
  /** Undefined if it is not known, and so may hold anything. */
  readonly span: Span | undefined;
}

export const sumOf = (items: readonly Sized[]): number => items.reduce((sum, item) => sum + item.bytes, 0);

/**
 * Takes the flights oldest first, and gives them in the order in which they go. The `spared` ones have incidents, and
 * fit in `sparedBytes`. Of those with incidents that do not fit, repeats go at once, and the others as ordinary ones.
 */
export function orderFlights<F extends FlightFacts>(
  flights: readonly F[],
  openSignatures: readonly string[],
  sparedBytes: number,
): { unspared: F[]; spared: F[] } {
  const deletable = flights.filter(({ isKept }) => !isKept);
  const local = deletable.filter(({ isUploaded }) => !isUploaded);
  const withIncident = local.filter(({ signatures }) => signatures.length > 0);
  const repeats = repeatsAmong(withIncident, openSignatures);
  const repeatsFirst = [...repeats, ...withIncident.filter((flight) => !repeats.has(flight))];
  const spared = new Set(lastThatFit(repeatsFirst, sparedBytes));
  const others = local.filter((flight) => !spared.has(flight));
  const unspared = [
    ...deletable.filter(({ isUploaded }) => isUploaded),
    ...others.filter((flight) => repeats.has(flight)),
    ...others.filter((flight) => !repeats.has(flight)),
  ];
  return { unspared, spared: [...spared] };
}

/** Those whose every incident has happened again since, oldest first. */
function repeatsAmong<F extends FlightFacts>(
  flights: readonly F[],
  openSignatures: readonly string[],
): Set<F> {
  const later = new Set(openSignatures);
  const repeats: F[] = [];
  for (const flight of flights.toReversed()) {
    if (flight.signatures.every((signature) => later.has(signature))) repeats.push(flight);
    for (const signature of flight.signatures) later.add(signature);
  }
  return new Set(repeats.reverse());
}

function lastThatFit<T extends Sized>(items: readonly T[], roomBytes: number): T[] {
  let bytes = 0;
  const firstOver = items.findLastIndex((item) => {
    bytes += item.bytes;
    return bytes > roomBytes;
  });
  return items.slice(firstOver + 1);
}

const spanOrAll = ({ span }: SegmentFacts): Span => span ?? [-Infinity, Infinity];

export const isEvidence = (segment: SegmentFacts, { windows }: IncidentLog): boolean =>
  windows.some((window) => overlaps(window, spanOrAll(segment)));

/**
 * Takes one flight's segments oldest first, and gives them in the order in which they go: the ordinary ones, those
 * around repeats, and then those around the first of each incident, the nearest to it last.
 */
export function orderSegments<S extends SegmentFacts>(segments: readonly S[], incidents: IncidentLog): S[] {
  const distanceS = (segment: S) => {
    const span = spanOrAll(segment);
    const near = incidents.listed.filter(({ at_s }) => overlaps(windowAround(at_s), span));
    return Math.min(Number.MAX_VALUE, ...near.map(({ at_s }) => Math.max(0, span[0] - at_s, at_s - span[1])));
  };
  const evidence = segments
    .filter((segment) => isEvidence(segment, incidents))
    .map((segment) => ({ segment, distanceS: distanceS(segment) }))
    .sort((a, b) => b.distanceS - a.distanceS);
  return [
    ...segments.filter((segment) => !isEvidence(segment, incidents)),
    ...evidence.map(({ segment }) => segment),
  ];
}
