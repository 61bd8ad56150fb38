// In which order a vehicle flew its flights. No one fact tells: numbers restart after a reflash and repeat on a clone,
// a board's clock may be years behind, and the newest flight is uploaded first.

export interface Evidence {
  readonly number: number;
  /** By the vehicle's clock. Undefined if that had not been set. */
  readonly startedMs: number | undefined;
  /** By the server's clock. */
  readonly arrivedMs: number;
  /** Names the flights folder that gave out the number. Undefined from a release that did not say. */
  readonly numbering: string | undefined;
  /** Names the run of the uplink that sent it. */
  readonly sender: string | undefined;
}

/**
 * Oldest first. A flight is placed at its date, or at its arrival if it has none or that is earlier. It is then moved
 * behind each flight with a lower number that is known to be of the same folder.
 */
export function inFlownOrder<F extends Evidence>(flights: readonly F[]): F[] {
  const byNumber = [...flights].sort((a, b) => a.number - b.number || a.arrivedMs - b.arrivedMs);
  const latestOfSender = new Map<string | undefined, number>();
  const latestOfNumbering = new Map<string | undefined, number>();
  const unnamed: { arrivedMs: number; atMs: number }[] = [];
  const forks = forksIn(byNumber);
  const placed = byNumber.map((flight) => {
    const { number, startedMs = Infinity, arrivedMs, numbering, sender } = flight;
    const atMs = Math.max(
      Math.min(startedMs, arrivedMs),
      latestOfSender.get(sender) ?? -Infinity,
      latestOfNumbering.get(numbering) ?? -Infinity,
      // The release that did not say sent a folder's flights by number, and the folder may have been upgraded since.
      unnamed.reduce(
        (most, each) => (each.arrivedMs <= arrivedMs ? Math.max(most, each.atMs) : most),
        -Infinity,
      ),
    );
    if (sender !== undefined) latestOfSender.set(sender, atMs);
    if (numbering === undefined) unnamed.push({ arrivedMs, atMs });
    else if (number < (forks.get(numbering) ?? Infinity)) latestOfNumbering.set(numbering, atMs);
    return { flight, atMs };
  });
  return placed.sort((a, b) => a.atMs - b.atMs).map(({ flight }) => flight);
}

/** For each numbering, the lowest number that it gave out twice. From there on it is two folders. */
function forksIn(byNumber: readonly Evidence[]): Map<string | undefined, number> {
  const last = new Map<string | undefined, number>();
  const forks = new Map<string | undefined, number>();
  for (const { numbering, number } of byNumber) {
    if (last.get(numbering) === number && !forks.has(numbering)) forks.set(numbering, number);
    last.set(numbering, number);
  }
  return forks;
}
