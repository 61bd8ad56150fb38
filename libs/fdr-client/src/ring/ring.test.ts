import { closeSync, openSync, readFileSync, rmSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { defineRecordKind } from '@flight-companion/contracts';
import { runtimeDir } from '@flight-companion/test-support';
import { Type } from '@sinclair/typebox';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Drain } from '../drain.fixture.js';
import { FdrClient, RingWatch } from '../index.js';
import * as F from '../ring-format.js';

const Text = defineRecordKind('text', Type.Object({ n: Type.Number(), pad: Type.String() }));

function poke(path, offset, bytes) {
  const fd = openSync(path, 'r+');
  writeSync(fd, bytes, 0, bytes.length, offset);
  closeSync(fd);
}

test('through any mix of publishing, reading, releasing and restarts, each record arrives once or is counted', () => {
  const parent = runtimeDir();
  const step = fc.oneof(
    { weight: 12, arbitrary: fc.integer({ min: 0, max: 200 }) },
    fc.constantFrom('read', 'release', 'reopen', 'crash reader'),
  );
  // The cursors start just short of each place where a 32-bit number wraps.
  const start = fc.constantFrom(0, 2 ** 31 - 512, -512);
  fc.assert(
    fc.property(
      fc.constantFrom(...F.OVERFLOW_POLICIES),
      start,
      fc.array(step, { maxLength: 300, size: 'max' }),
      (overflow, cursor, steps) => {
        const dir = join(parent, 'case');
        const open = () =>
          FdrClient.open({ producerId: 'p', runtimeDir: dir, capacityBytes: 1024, overflow });
        open().close();
        for (const offset of [F.HEAD, F.TAIL, F.RELEASED])
          poke(join(dir, 'p@0.ring'), offset, Buffer.from(Int32Array.of(cursor).buffer));
        let client = open();
        let drain = new Drain(dir);
        const durable = { records: [], dropped: 0 };
        const accepted = [];
        let published = 0;
        for (const each of [...steps, 'release']) {
          if (typeof each === 'number') {
            if (client.publish(Text, { n: published, pad: 'x'.repeat(each) }).ok) accepted.push(published);
            published++;
          } else if (each === 'reopen') {
            client.close();
            client = open();
          } else if (each === 'crash reader') {
            drain.close();
            drain = new Drain(dir);
          } else if (drain.read() && each === 'release') {
            durable.records.push(...drain.release().records.splice(0));
            durable.dropped += drain.dropped;
            drain.dropped = 0;
          }
        }
        const seqs = durable.records.map(({ seq }) => seq);
        expect(durable.records.map(({ text }) => JSON.parse(text).n)).toEqual(seqs);
        expect(new Set(seqs).size).toBe(seqs.length);
        expect(seqs.length + durable.dropped).toBe(published);
        if (overflow !== 'drop_oldest') expect(seqs).toEqual(accepted);
        client.close();
        drain.close();
        rmSync(dir, { recursive: true });
      },
    ),
    { numRuns: 200 },
  );
});

test('lap after lap, eviction leaves whole records, and at most a 64th of the ring more room than it needs', () => {
  const capacityBytes = 65_536;
  const dir = runtimeDir();
  const path = join(dir, 'p@0.ring');
  const open = () => FdrClient.open({ producerId: 'p', runtimeDir: dir, capacityBytes });
  const pad = fc.oneof({ weight: 8, arbitrary: fc.nat(100) }, fc.nat(6000));
  const start = fc.constantFrom(0, 2 ** 31 - 100_000, -100_000);
  fc.assert(
    fc.property(start, fc.array(pad, { minLength: 1, maxLength: 20 }), (cursor, pads) => {
      open().close();
      for (const offset of [F.HEAD, F.TAIL, F.RELEASED])
        poke(path, offset, Buffer.from(Int32Array.of(cursor).buffer));
      const client = open();
      const drain = new Drain(dir);
      const cursors = () => drain.reader.file.cursors();
      const starts = new Set([cursor]);
      for (let n = 0, last = cursors(); ((last.head - cursor) | 0) < 4 * capacityBytes; n++) {
        client.publish(Text, { n, pad: 'x'.repeat(pads[n % pads.length]) });
        const { head, tail } = cursors();
        starts.add(head);
        if (tail !== last.tail) {
          const free = capacityBytes - ((head - tail) | 0);
          const largest = F.padded(F.RECORD_HEADER_BYTES + 12 + Math.max(...pads));
          expect(starts.has(tail)).toBe(true);
          expect(free).toBeGreaterThanOrEqual(0);
          expect(free).toBeLessThan(capacityBytes / 64 + largest);
        }
        last = { head, tail };
      }
      expect(drain.read().records.length + drain.dropped).toBe(client.stats().published);
      expect(drain.damage).toEqual([]);
      client.close();
      drain.close();
      rmSync(path);
    }),
    { numRuns: 40 },
  );
});

test('whatever is scribbled on a ring, readers finish, and the producer can start again', () => {
  const dir = runtimeDir();
  const path = join(dir, 'p@0.ring');
  const open = () => FdrClient.open({ producerId: 'p', runtimeDir: dir, capacityBytes: 1024 });
  const client = open();
  for (let n = 0; n < 15; n++) client.publish(Text, { n, pad: 'abc' });
  client.close();
  const sound = readFileSync(path);
  const offset = fc.oneof(
    fc.nat(F.CURSORS_END),
    fc.nat(400).map((n) => n + F.KINDS_OFFSET),
    fc.nat(700).map((n) => n + F.DATA_OFFSET),
  );
  fc.assert(
    fc.property(offset, fc.uint8Array({ minLength: 1, maxLength: 8 }), (at, bytes) => {
      writeFileSync(path, sound);
      poke(path, at, bytes);
      let drain;
      try {
        drain = new Drain(dir, 'p@0.ring');
        expect(drain.read().payloads.length).toBeLessThanOrEqual(15);
        if (at >= F.KINDS_OFFSET) expect(drain.records.length + drain.dropped).toBe(15);
      } catch (error) {
        if (!(error instanceof F.RingDamage) && error.code !== 'unsupported_version') throw error;
      }
      drain?.close();
      const watch = new RingWatch(dir);
      watch.read();
      watch.close();
      const again = open();
      expect(again.publish(Text, { n: 0, pad: '' }).ok).toBe(true);
      again.close();
      rmSync(join(dir, 'p@1.ring'), { force: true });
    }),
    { numRuns: 600 },
  );
});

test.each([false, true])('a release leaves set_aside as it is: %s', (isSetAside) => {
  const dir = runtimeDir();
  const client = FdrClient.open({ producerId: 'p', runtimeDir: dir });
  client.publish(Text, { n: 1, pad: '' });
  client.close();
  const drain = new Drain(dir).read();
  const { file } = drain.reader;
  if (isSetAside) file.markSetAside();
  drain.release();
  const cursors = file.cursors();
  drain.close();
  expect(cursors.head).toBeGreaterThan(0);
  expect(cursors).toMatchObject({ isSetAside, released: cursors.head, releasedSeq: 1 });
});

test('a ring of a newer version is refused by name', () => {
  const dir = runtimeDir();
  FdrClient.open({ producerId: 'p', runtimeDir: dir }).close();
  poke(join(dir, 'p@0.ring'), 8, Buffer.of(3));
  expect(() => new Drain(dir)).toThrow('version 3 ring and this release reads up to 2. Upgrade');
});
