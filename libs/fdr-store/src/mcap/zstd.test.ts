import wasm from '@foxglove/wasm-zstd';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { systemZstd } from './system-zstd.js';

const system = systemZstd();
const data = fc
  .tuple(fc.uint8Array({ maxLength: 300, size: 'max' }), fc.nat(400), fc.nat(7))
  .map(([part, count, offset]) => Buffer.concat(Array(count).fill(part)).subarray(offset));

test("the system's zstd and the WebAssembly build read each other's chunks", async ({ skip }) => {
  skip(!system && !process.env.CI, 'this machine has no libzstd');
  await wasm.isLoaded;
  fc.assert(
    fc.property(data, fc.constantFrom(1, 6), (bytes, level) => {
      expect(wasm.decompress(system.compress(bytes, level), bytes.length).equals(bytes)).toBe(true);
      const theirs = wasm.compress(bytes, level);
      expect(system.decompress(theirs, bytes.length).equals(bytes)).toBe(true);
      expect(() => system.decompress(theirs.subarray(0, -1), bytes.length)).toThrow(RangeError);
      if (bytes.length > 0) expect(() => system.decompress(theirs, bytes.length - 1)).toThrow(RangeError);
    }),
  );
});
