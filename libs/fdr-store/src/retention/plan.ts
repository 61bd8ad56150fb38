import type { IncidentLog } from '../flight/incidents.js';
import type { Deletion } from '../flight/progress.js';
import type { Limits } from './limits.js';
import {
  orderFlights,
  orderSegments,
  sumOf,
  type FlightFacts,
  type SegmentFacts,
  type Sized,
} from './order.js';

/** One sync records them all. */
const MAX_DELETIONS = 64;
/** Small files take whole blocks. Erring high makes the caller measure again before more goes. */
const MIN_FREED_BYTES = 64 * 1024;

/** All that takes up the space. */
export interface Stock<F extends FlightFacts, S extends SegmentFacts> {
  /** The earlier flights, oldest first. */
  readonly flights: readonly F[];
  /** The segments of the open flight that may be deleted, oldest first. */
  readonly segments: readonly S[];
  /** Of the open flight. Its open segment is not in its bytes. */
  readonly openFlightBytes: number;
  readonly incidents: IncidentLog;
  readonly freeBytes: number | null;
}

export interface Planned<Victim> {
  readonly victim: Victim;
  readonly reason: Deletion['reason'];
}

/** Which limit is broken, if any. Room is kept for a whole segment, so that growing breaks neither. */
export function brokenLimit(
  limits: Limits,
  storedBytes: number,
  freeBytes: number | null,
): Deletion['reason'] | undefined {
  if (storedBytes + limits.segmentBytes > limits.capBytes) return 'total_cap';
  return freeBytes !== null && freeBytes - limits.segmentBytes < limits.floorBytes
    ? 'free_space_floor'
    : undefined;
}

/**
 * What flights with incidents may take: half of the space that the limits and the kept flights leave. A program that
 * fills the disk may be the very trouble, so it does not shrink the space below what the flights have.
 */
export function sparedBytes(
  { capBytes, floorBytes }: Limits,
  { flights, openFlightBytes, freeBytes }: Stock<FlightFacts, SegmentFacts>,
): number {
  const aboveFloorBytes = Math.max(0, (freeBytes ?? Infinity) - floorBytes);
  const spaceBytes = Math.min(capBytes, sumOf(flights) + openFlightBytes + aboveFloorBytes);
  return Math.max(0, spaceBytes - sumOf(flights.filter(({ isKept }) => isKept))) / 2;
}

/** What to delete now, in order. It touches nothing. */
export function planDeletions<F extends FlightFacts, S extends SegmentFacts>(
  limits: Limits,
  stock: Stock<F, S>,
): Planned<F | S>[] {
  const signatures = stock.incidents.listed.map(({ signature }) => signature);
  const { unspared, spared } = orderFlights(stock.flights, signatures, sparedBytes(limits, stock));
  const segments = orderSegments(stock.segments, stock.incidents);
  const left = new Set<F | S>([...unspared, ...segments, ...spared]);
  const isOwn = new Set<Sized>(segments);
  const isSpared = new Set<Sized>(spared);
  let { openFlightBytes, freeBytes } = stock;
  let storedBytes = sumOf(stock.flights) + openFlightBytes;

  const forCap = () => {
    const [next] = left;
    // Kept flights that fill the cap must not leave the open flight with nothing.
    const isWithinShare = openFlightBytes + limits.segmentBytes <= limits.capBytes / 4;
    const isProtected = next !== undefined && (isOwn.has(next) || isSpared.has(next));
    return isWithinShare && isProtected ? undefined : next;
  };
  const forFloor = () => {
    const [next] = left;
    const leavesHistory = ({ bytes }: Sized) => storedBytes - bytes >= limits.minHistoryBytes;
    if (!next || leavesHistory(next)) return next;
    // Rather than stop, a flight that has used up the floor too takes something smaller.
    const isFull = (freeBytes ?? 0) < limits.segmentBytes;
    return isFull ? [...left].find((each) => !isSpared.has(each) && leavesHistory(each)) : undefined;
  };

  const plan: Planned<F | S>[] = [];
  while (plan.length < MAX_DELETIONS) {
    const overCap = brokenLimit(limits, storedBytes, null) && forCap();
    const victim = overCap ?? (brokenLimit(limits, 0, freeBytes) && forFloor());
    if (!victim) break;
    plan.push({ victim, reason: overCap ? 'total_cap' : 'free_space_floor' });
    left.delete(victim);
    storedBytes -= victim.bytes;
    if (isOwn.has(victim)) openFlightBytes -= victim.bytes;
    if (freeBytes !== null) freeBytes += Math.max(MIN_FREED_BYTES, victim.bytes);
  }
  return plan;
}
