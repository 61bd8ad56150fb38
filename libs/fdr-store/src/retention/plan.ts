import type { Deletion } from '../flight/progress.js';
import type { Limits } from './limits.js';
import { byWorth, wasArmed, type FlightFacts, type Flown } from './worth.js';

/** One sync records them all. */
const MAX_DELETIONS = 64;
/** Small files take whole blocks. Erring high makes the caller measure again before more goes. */
const MIN_FREED_BYTES = 64 * 1024;

interface Sized {
  readonly bytes: number;
}

export interface Stock<F extends FlightFacts, S extends Sized> {
  /** The earlier flights, oldest first. */
  readonly flights: readonly F[];
  readonly mayDelete: (flight: F) => boolean;
  /** The segments of the open flight that may be deleted, oldest first. */
  readonly segments: readonly S[];
  /** Of the open flight, without its open segment. */
  readonly openFlightBytes: number;
  readonly openFlightFlown?: Flown;
  readonly freeBytes: number | null;
}

export interface Planned<Victim> {
  readonly victim: Victim;
  readonly reason: Deletion['reason'];
}

const sumOf = (items: readonly Sized[]) => items.reduce((sum, item) => sum + item.bytes, 0);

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

/** What to delete now, in order. It touches nothing. */
export function planDeletions<F extends FlightFacts, S extends Sized>(
  limits: Limits,
  stock: Stock<F, S>,
): Planned<F | S>[] {
  const order = byWorth(stock.flights);
  const lesser = order.lesser.filter(stock.mayDelete);
  const bad = order.bad.filter(stock.mayDelete);
  const segments = [...stock.segments];
  let { openFlightBytes: ownBytes, freeBytes } = stock;
  let storedBytes = sumOf(stock.flights) + ownBytes;

  const choose = (reason: Deletion['reason']): (F | S)[] | undefined => {
    // The open flight may be the one that crashes, so the others that ended badly can claim only half of the room.
    const isOwnTurn = segments.length > 0 && (bad.length === 0 || ownBytes > storedBytes / 2);
    // Other flights that fill the cap must not leave the open flight with nothing.
    const isWithinShare = reason === 'total_cap' && ownBytes + limits.segmentBytes <= limits.capBytes / 4;
    // An aircraft that is left on for days must not push out the flights in which it flew.
    const first = lesser[0] ?? bad[0];
    const isIdle = stock.openFlightFlown === 'never_armed' && segments.length > 0 && !isWithinShare;
    const mustYield = isIdle && first !== undefined && wasArmed(first) && !first.isUploaded;
    const next = mustYield ? segments : lesser.length > 0 ? lesser : isOwnTurn ? segments : bad;
    if (reason === 'total_cap') return next === segments && isWithinShare ? undefined : next;
    const isAllowed = ([oldest]: Sized[]) => oldest && storedBytes - oldest.bytes >= limits.minHistoryBytes;
    if (isAllowed(next)) return next;
    if ((freeBytes ?? 0) >= limits.segmentBytes) return undefined;
    // Rather than stop, a flight that has used up the floor too takes a smaller one, or its own oldest part.
    const smaller = lesser.findIndex((flight) => isAllowed([flight]));
    return smaller >= 0 ? lesser.splice(smaller, 1) : isAllowed(segments) ? segments : undefined;
  };

  const plan: Planned<F | S>[] = [];
  while (plan.length < MAX_DELETIONS) {
    const cap = brokenLimit(limits, storedBytes, null);
    const floor = brokenLimit(limits, 0, freeBytes);
    const forCap = cap && choose(cap);
    const [from, reason] = forCap?.length ? [forCap, cap] : [floor && choose(floor), floor];
    const victim = from?.shift();
    if (!victim || !reason) break;
    plan.push({ victim, reason });
    storedBytes -= victim.bytes;
    if (from === segments) ownBytes -= victim.bytes;
    if (freeBytes !== null) freeBytes += Math.max(MIN_FREED_BYTES, victim.bytes);
  }
  return plan;
}
