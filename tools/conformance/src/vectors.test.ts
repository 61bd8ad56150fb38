import { writeFileSync } from 'node:fs';
import { bootId } from '@flight-companion/runtime/shm';
import { runtimeDir } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { startRecorder } from './flight.fixture.js';
import { vectors, KINDS, DATA, bytes, ringIn, withIdentity, entryOf } from './vectors.fixture.js';

test('the recorder reads a ring that is put together from the vectors', async () => {
  const dir = runtimeDir();
  const ring = Buffer.alloc(DATA + vectors.identity.capacity);
  withIdentity(bytes(vectors.identity.hex), { ringId: vectors.identity.ring_id, boot: bootId() }).copy(ring);
  const entries = vectors.payloads.map(({ name, layout }) =>
    entryOf(JSON.stringify({ name, schema: {}, layout })),
  );
  ring.writeUInt32LE(Buffer.concat([bytes(vectors.kind_entry.hex), ...entries]).copy(ring, KINDS), 264);
  let head = bytes(vectors.record.hex).copy(ring, DATA);
  vectors.payloads.forEach(({ hex }, index) => {
    const length = 24 + bytes(hex).copy(ring, DATA + head + 24);
    ring.writeUInt32LE(length, DATA + head);
    ring.writeUInt16LE(index + 1, DATA + head + 4);
    ring.writeDoubleLE(index + 1, DATA + head + 8);
    ring.writeBigUInt64LE(process.hrtime.bigint(), DATA + head + 16);
    head += (length + 7) & ~7;
  });
  ring.writeUInt32LE(head, 256);
  ring.writeDoubleLE(entries.length + 1, 272);
  writeFileSync(ringIn(dir), ring);
  const flight = await (await startRecorder(dir))();
  expect(flight.of('n')).toMatchObject([{ seq: 0, ts_mono_ns: 1e9, captured_mono_ns: 999, payload: 1.5 }]);
  expect(vectors.payloads.map(({ name }) => JSON.stringify(flight.payloads(name)[0]))).toEqual(
    vectors.payloads.map(({ json }) => json),
  );
});
