import { crc32 } from 'node:zlib';

const ENTRY_HEADER_BYTES = 8;

/** One entry of a ring's table of kinds: u32 length, u32 CRC, JSON text. */
export function encodeKindEntry(text: string): Buffer {
  const body = Buffer.from(text);
  const header = Buffer.alloc(ENTRY_HEADER_BYTES);
  header.writeUInt32LE(body.length, 0);
  header.writeUInt32LE(crc32(body), 4);
  return Buffer.concat([header, body]);
}

/** The entries' texts in order. One that fails its CRC is undefined, and broken framing ends the list. */
export function decodeKindEntries(table: Buffer): (string | undefined)[] {
  const entries: (string | undefined)[] = [];
  for (let at = 0; at < table.length;) {
    const length = at + ENTRY_HEADER_BYTES <= table.length ? table.readUInt32LE(at) : 0;
    const end = at + ENTRY_HEADER_BYTES + length;
    if (length === 0 || end > table.length) return [...entries, undefined];
    const body = table.subarray(at + ENTRY_HEADER_BYTES, end);
    entries.push(crc32(body) === table.readUInt32LE(at + 4) ? body.toString() : undefined);
    at = end;
  }
  return entries;
}
