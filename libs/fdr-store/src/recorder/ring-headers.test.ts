import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { defineRecordKind, Type } from '@flight-companion/contracts';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Count, payloadsOf, RecorderFixture, recordsOf } from '../recorder.fixture.js';

const HEADER_BYTES = 424;
/** The identity's start and CRC, and each field that changes. */
const FIELDS = [0, 12, 252, 256, 260, 264, 272, 280, 288, 296, 304, 312, 384, 388, 392, 400, 408, 416];

function withRing(fixture, use) {
  const fd = openSync(join(fixture.config.runtime_dir, 'p@0.ring'), 'r+');
  use(fd);
  closeSync(fd);
}

const damage = fc.record({
  offset: fc.constantFrom(...FIELDS),
  length: fc.constantFrom(4, 8, 64, HEADER_BYTES),
  with: fc.constantFrom('zeros', 'ones', 'earlier'),
  isRecording: fc.boolean(),
  // One record that the head does not cover looks like that of a producer that died in `publish`.
  before: fc.constantFrom(0, 2, 20),
  after: fc.constantFrom(0, 0, 1, 20),
});

test("whatever is written over a ring's header, each accepted record is recorded or counted, or a loss is listed", () => {
  fc.assert(
    fc.property(damage, (plan) => {
      // A whole earlier state of the ring cannot be told from the present one.
      fc.pre(!(plan.with === 'earlier' && plan.offset <= 256 && plan.offset + plan.length > 272));
      const fixture = new RecorderFixture().start();
      const manifests = [];
      let accepted = 0;
      const publish = (count) => {
        for (let n = 0; n < count; n++) accepted += Number(fixture.client('p').publish(Count, { n }).ok);
      };
      const earlier = Buffer.alloc(HEADER_BYTES);
      publish(10);
      fixture.sync();
      withRing(fixture, (fd) => readSync(fd, earlier, 0, HEADER_BYTES, 0));
      if (!plan.isRecording) manifests.push(fixture.seal().manifest);
      publish(plan.before);
      const length = Math.min(plan.length, HEADER_BYTES - plan.offset);
      const bytes = { zeros: Buffer.alloc(HEADER_BYTES), ones: Buffer.alloc(HEADER_BYTES, 0xff), earlier }[
        plan.with
      ];
      withRing(fixture, (fd) => writeSync(fd, bytes, plan.offset, length, plan.offset));
      if (!plan.isRecording) fixture.start(randomUUID());
      fixture.sync().sync();
      publish(plan.after);
      manifests.push(fixture.sync().sync().seal().manifest);
      fixture.close();

      const totals = manifests.flatMap(({ producers }) =>
        producers.filter((each) => each.producer_id === 'p'),
      );
      const accounted = totals.reduce((sum, { recorded, dropped }) => sum + recorded + dropped, 0);
      if (manifests.every(({ losses }) => losses.length === 0))
        expect(accounted).toBeGreaterThanOrEqual(accepted);
    }),
    { numRuns: 300 },
  );
});

test('a producer that has lost its locks is refused, once the recorder has cleared its ring away', () => {
  const fixture = new RecorderFixture().start();
  const ring = join(fixture.config.runtime_dir, 'p@0.ring');
  fixture.publish('p', 1).sync().client('p').close();
  // As if it had never closed its client.
  withRing(fixture, (fd) => writeSync(fd, Buffer.alloc(4), 0, 4, 304));
  const fd = openSync(ring, 'r');
  fixture.seal();
  const setAside = Buffer.alloc(1);
  readSync(fd, setAside, 0, 1, 384);
  closeSync(fd);
  expect(setAside[0]).toBe(1);
});

test('a client that closed is not silent when its id is opened again, and its old ring does not excuse the new one', async () => {
  const Beat = defineRecordKind('beat', Type.Object({}), { expectedPeriodMs: 1000 });
  const fixture = new RecorderFixture().shareClock().start();
  const reopen = (options) => {
    fixture.client('p').close();
    fixture.clients.delete('p');
    fixture.poll(100).client('p', options);
  };
  fixture.client('p').publish(Beat, {});
  reopen();
  fixture.poll(5000).sync();
  expect(fixture.recorder.status().silent_kinds).toEqual([]);

  fixture.client('p').publish(Count, { n: 0 });
  reopen({ capacityBytes: 4096 });
  fixture.client('p').publish(Beat, {});
  fixture.poll(100).poll(5000).seal();
  expect(payloadsOf(await recordsOf(fixture.dir), 'kind_silent')).toHaveLength(1);
});
