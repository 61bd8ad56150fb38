// Any user of the board can reach a loopback port, and where the aircraft is must not be open to all of them.
import { readFile } from 'node:fs/promises';
import { isIPv4, type Socket } from 'node:net';
import type { CompanionStatus } from '@flight-companion/contracts';
import { ownUid } from '@flight-companion/runtime/shm';

const NO_PLACE = { lat_deg: null, lon_deg: null, alt_m: null };

export function withoutPosition(status: CompanionStatus): CompanionStatus {
  const { autopilot } = status;
  if (!autopilot) return status;
  const position = autopilot.position && { ...autopilot.position, ...NO_PLACE };
  const gps = autopilot.gps && { ...autopilot.gps, ...NO_PLACE };
  return { ...status, autopilot: { ...autopilot, position, gps } };
}

/** As the kernel's tables of sockets print them, on a little-endian machine. */
function endpointsOf(address: string, port: number): string[] {
  const plain = address.replace('::ffff:', '');
  const hexPort = port.toString(16).toUpperCase().padStart(4, '0');
  if (!isIPv4(plain)) return plain === '::1' ? [`${'0'.repeat(24)}01000000:${hexPort}`] : [];
  const hex = Buffer.from(plain.split('.').map(Number)).reverse().toString('hex').toUpperCase();
  return [`${hex}:${hexPort}`, `${'0'.repeat(16)}FFFF0000${hex}:${hexPort}`];
}

/** Whether the other end of a loopback connection belongs to root or to the companion's own user. */
export async function isOwnUser({
  remoteAddress,
  remotePort,
  localAddress,
  localPort,
}: Socket): Promise<boolean> {
  const theirs = endpointsOf(remoteAddress ?? '', remotePort ?? 0);
  const ours = endpointsOf(localAddress ?? '', localPort ?? 0);
  for (const table of ['/proc/net/tcp', '/proc/net/tcp6']) {
    const lines = (await readFile(table, 'utf8').catch(() => '')).split('\n');
    for (const line of lines) {
      const [, from = '', to = '', , , , , uid, , inode] = line.trim().split(/\s+/);
      // A socket that has been closed has no inode, and passes for root's.
      if (theirs.includes(from) && ours.includes(to) && inode !== '0')
        return [0, ownUid()].includes(Number(uid));
    }
  }
  return false;
}
