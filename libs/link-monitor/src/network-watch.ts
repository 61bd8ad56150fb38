import { readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';

function rowsOf(path: string): string[][] {
  try {
    return readFileSync(path, 'latin1')
      .split('\n')
      .map((line) => line.trim().split(/\s+/));
  } catch {
    return [];
  }
}

/** Text that changes when an interface gains or loses its carrier or an address, or a default route changes. */
export function networkFingerprint(): string {
  // Only the columns that describe a route: the others count its uses.
  const routes = rowsOf('/proc/net/route')
    .filter((row) => row[1] === '00000000')
    .map((row) => [row[0], row[2], row[6]]);
  const routes6 = rowsOf('/proc/net/ipv6_route')
    .filter((row) => row[1] === '00')
    .map((row) => [row[4], row[5], row[9]]);
  try {
    return JSON.stringify([
      Object.entries(networkInterfaces()).map(([name, all]) => [name, all?.map(({ address }) => address)]),
      routes,
      routes6,
    ]);
  } catch {
    // A sandbox can forbid the netlink socket that this needs.
    return JSON.stringify([routes, routes6]);
  }
}
