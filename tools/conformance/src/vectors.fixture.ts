import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { REPOSITORY } from '@flight-companion/test-support';

export const vectors = JSON.parse(readFileSync(join(REPOSITORY, 'docs/ring-vectors.json'), 'utf8'));
export const KINDS = 4096;
export const DATA = 262_144;
export const bytes = (hex) => Buffer.from(hex, 'hex');
export const ringIn = (dir) => join(dir, 'vio@0.ring');

export function withIdentity(ring, { ringId, boot }) {
  const identity = Buffer.from(ring.subarray(0, 256));
  identity.write(ringId, 24, 'hex');
  identity.write(boot, 40);
  identity.writeUInt32LE(crc32(identity.subarray(0, 252)), 252);
  return identity;
}

export function entryOf(text) {
  const entry = Buffer.concat([Buffer.alloc(8), Buffer.from(text)]);
  entry.writeUInt32LE(entry.length - 8);
  entry.writeUInt32LE(crc32(text), 4);
  return entry;
}
