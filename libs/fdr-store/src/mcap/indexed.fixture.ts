import * as fs from 'node:fs';
import { McapIndexedReader, McapStreamReader } from '@mcap/core';
import { expect } from 'vitest';
import { decompress } from './zstd.js';

const decompressHandlers = { zstd: (bytes, size) => decompress(bytes, Number(size)) };

/** A segment as the MCAP library's two readers see it. */
export async function openIndexed(path) {
  const bytes = fs.readFileSync(path);
  const readable = {
    size: async () => BigInt(bytes.length),
    read: async (at, size) => bytes.subarray(Number(at), Number(at + size)),
  };
  const reader = await McapIndexedReader.Initialize({ readable, decompressHandlers });
  const messages = [];
  for await (const message of reader.readMessages({ validateCrcs: true })) messages.push(message);
  const stream = new McapStreamReader({ decompressHandlers, validateCrcs: true });
  stream.append(bytes);
  while (stream.nextRecord());
  expect(stream.done()).toBe(true);
  return { reader, messages };
}
