import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { defineRecordKind } from '@flight-companion/contracts';
import { runScript, runtimeDir, waitFor } from '@flight-companion/test-support';
import { Type } from '@sinclair/typebox';
import { expect, test } from 'vitest';
import { Drain } from './drain.fixture.js';
import { RingWatch } from './index.js';
import { listRings } from './internal.js';
import { open } from './client.fixture.js';

const Count = defineRecordKind('count', Type.Object({ n: Type.Number() }));

const producerScript = (dir, body) => `
  import { Type } from '@sinclair/typebox';
  import { defineRecordKind } from '@flight-companion/contracts';
  import { FdrClient } from '@flight-companion/fdr-client';
  const Count = defineRecordKind('count', Type.Object({ n: Type.Number() }));
  const open = (options) => FdrClient.open({ producerId: 'p', runtimeDir: ${JSON.stringify(dir)}, ...options });
  ${body}`;

test('NaN and the infinities are recorded as strings, on both paths', () => {
  const { client, dir } = open();
  const Loose = defineRecordKind('loose', Type.Record(Type.String(), Type.Number()));
  for (const kind of [Count, Loose])
    for (const n of [NaN, Infinity, -Infinity]) expect(client.publish(kind, { n }).ok).toBe(true);
  expect(new Drain(dir).read().payloads.map(({ n }) => n)).toEqual([
    'NaN',
    'Infinity',
    '-Infinity',
    'NaN',
    'Infinity',
    '-Infinity',
  ]);
});

test('a field that the schema allows but does not declare is kept', () => {
  const { client, dir } = open();
  client.publish(Count, { n: 1, note: 'kept' });
  expect(new Drain(dir).read().payloads).toEqual([{ n: 1, note: 'kept' }]);
});

test('a bad payload is refused, counted and explained, and publish never throws', () => {
  const { client, dir } = open({ capacityBytes: 4096 });
  const Any = defineRecordKind('any', Type.Unknown());
  const cycle = {};
  cycle.self = cycle;
  const throwing = Object.defineProperty({}, 'n', {
    enumerable: true,
    get: () => {
      throw new Error('getter');
    },
  });
  const results = [
    client.publish(Count, { n: 'one' }),
    client.publish(Count, null),
    client.publish(Count, throwing),
    client.publish(undefined, {}),
    client.publish(Any, cycle),
    client.publish(Any, { lookup: new Map() }),
    client.publish(Any, 'x'.repeat(2000)),
  ];
  expect(results.map(({ code }) => code)).toEqual([...Array(6).fill('invalid_payload'), 'too_large']);
  expect(results[0].message).toBe('count: n: expected a number, found "one"');
  expect(results[5].message).toContain('lookup: expected JSON data, found Map');
  expect(client.stats()).toEqual({ published: 0, refused: 7, unsynced: 0, isRecording: false });
  const { reader } = new Drain(dir).read();
  expect(reader.cursors.refused).toBe(7);
  expect(reader.lastRefusal()).toEqual(results[6].message);
});

test.each([0, 1])(
  'after %i records, a getter that publishes or closes the client corrupts nothing',
  (count) => {
    const { client, dir } = open();
    // A kind's first record goes through the scratch, and the next is packed in the ring.
    const earlier = Array(count).fill({ n: 0 });
    for (const payload of earlier) client.publish(Count, payload);
    let inner;
    expect(
      client.publish(Count, {
        get n() {
          inner = client.publish(Count, { n: 2 });
          return 1;
        },
      }).ok,
    ).toBe(true);
    expect(inner.ok).toBe(false);
    expect(
      client.publish(Count, {
        get n() {
          client.close();
          return 3;
        },
      }).code,
    ).toBe('closed');
    expect(new Drain(dir).read().payloads).toEqual([...earlier, { n: 1 }]);
  },
);

test('a payload that is refused half-way leaves nothing in a ring, however many kinds the client has', () => {
  const { client, dir } = open({ capacityBytes: 16_384, overflow: 'drop_newest' });
  const schema = Type.Object({ text: Type.String(), n: Type.Number() });
  const kinds = Array.from({ length: 20 }, (_, index) => defineRecordKind(`k${index}`, schema));
  const accepted = [];
  for (let n = 0; n < 400; n++) {
    const kind = kinds[n % 20];
    const payload = { text: 'x'.repeat(n % 50), n };
    expect(client.publish(kind, { text: 'y'.repeat(300), n: 'no' }).code).toBe('invalid_payload');
    if (client.publish(kind, payload).ok) accepted.push([kind.name, JSON.stringify(payload)]);
  }
  const { records, dropped, damage } = new Drain(dir).read();
  expect(records.map(({ kind, text }) => [kind, text])).toEqual(accepted);
  expect(dropped).toBeGreaterThan(0);
  expect(dropped + accepted.length).toBe(400);
  expect(damage).toEqual([]);
});

test.each([
  ['drop_oldest', (ns) => ns.at(-1) === 999],
  ['drop_newest', (ns) => ns[0] === 0],
  ['block', (ns) => ns[0] === 0],
])('under %s, published = recorded + dropped', (overflow, keptTheRightEnd) => {
  const { client, dir } = open({ capacityBytes: 1024, overflow });
  for (let n = 0; n < 1000; n++) client.publish(Count, { n });
  const drain = new Drain(dir).read();
  expect(drain.records.length).toBeGreaterThan(28);
  expect(drain.records.length + drain.dropped).toBe(1000);
  expect(keptTheRightEnd(drain.payloads.map(({ n }) => n))).toBe(true);
});

test('under block, publishAsync waits for the release, keeps the order and shows as blocked', async () => {
  const { client, dir } = open({ capacityBytes: 1024, overflow: 'block' });
  const watch = new RingWatch(dir);
  const results = Promise.all(Array.from({ length: 60 }, (_, n) => client.publishAsync(Count, { n })));
  const drain = new Drain(dir).read();
  expect(drain.records).toHaveLength(32);
  expect(watch.read()).toMatchObject({
    bridges: [{ resourceId: 'p', blockedSinceNs: expect.any(Number) }],
    writer: { depth: 32 },
  });
  drain.release();
  expect((await results).every(({ ok }) => ok)).toBe(true);
  expect(drain.read().payloads).toEqual(Array.from({ length: 60 }, (_, n) => ({ n })));
  drain.release();
  expect(watch.read()).toMatchObject({
    bridges: [{ blockedSinceNs: null }],
    writer: { depth: 0, pendingSinceNs: null },
  });
});

test('waiting is bounded in time and in bytes, and whatever gives up is counted', async () => {
  const { client, dir } = open({ capacityBytes: 1024, overflow: 'block' });
  const results = await Promise.all(
    Array.from({ length: 100 }, (_, n) => client.publishAsync(Count, { n }, { timeoutMs: 20 })),
  );
  expect(results.filter(({ code }) => code === 'ring_full')).toHaveLength(68);
  const waiting = client.publishAsync(Count, { n: 100 });
  client.close();
  expect((await waiting).code).toBe('ring_full');
  expect(new Drain(dir).read().dropped).toBe(69);
});

test('an id has one live owner, and a killed owner frees it and loses nothing', async () => {
  const dir = runtimeDir();
  const first = runScript(
    producerScript(
      dir,
      `const fdr = open(); fdr.publish(Count, { n: 0 }); console.log('up'); setInterval(() => {}, 1000);`,
    ),
  );
  await waitFor(() => first.stdout);
  expect(() => open({ runtimeDir: dir })).toThrow(expect.objectContaining({ code: 'producer_in_use' }));
  first.child.kill('SIGKILL');
  await first.exited;
  open({ runtimeDir: dir }).client.publish(Count, { n: 1 });
  expect(listRings(dir)).toHaveLength(1);
  expect(new Drain(dir).read().records.map(({ seq, text }) => [seq, text])).toEqual([
    [0, '{"n":0}'],
    [1, '{"n":1}'],
  ]);
});

test('a worker thread that ends without closing frees its id', async () => {
  const { client, dir } = open();
  const ref = client.sinkFor('w');
  const worker = new Worker(
    `const { workerData: ref } = require('worker_threads'); import(ref.url).then((m) => m[ref.name](ref.options));`,
    { eval: true, workerData: ref },
  );
  await new Promise((done, fail) => worker.on('exit', done).on('error', fail));
  expect(listRings(dir)).toContain('w@0.ring');
  open({ runtimeDir: dir, producerId: 'w' });
  expect(listRings(dir)).toHaveLength(2);
});

test('reopening with another size leaves the old ring for the recorder, and seq carries on', () => {
  const { client, dir } = open({ capacityBytes: 1024 });
  client.publish(Count, { n: 0 });
  client.close();
  open({ runtimeDir: dir, capacityBytes: 2048 }).client.publish(Count, { n: 1 });
  expect(
    listRings(dir)
      .sort()
      .map((name) => new Drain(dir, name).read().records.map(({ seq }) => seq)),
  ).toEqual([[0], [1]]);
});

test('a dead producer is not blocked', async () => {
  const dir = runtimeDir();
  const producer = runScript(
    producerScript(
      dir,
      `const fdr = open({ capacityBytes: 1024, overflow: 'block' }); for (;;) await fdr.publishAsync(Count, { n: 1 });`,
    ),
  );
  const watch = new RingWatch(dir);
  await waitFor(() => watch.read().bridges[0]?.blockedSinceNs);
  producer.child.kill('SIGKILL');
  await producer.exited;
  expect(watch.read().bridges).toEqual([{ resourceId: 'p', blockedSinceNs: null }]);
});

test('a reader racing a real producer that laps it sees only whole records, and accounts for every one', async () => {
  const dir = runtimeDir();
  const producer = runScript(
    producerScript(
      dir,
      `
    const Wide = defineRecordKind('wide', Type.Array(Type.Number()));
    const fdr = open({ capacityBytes: 16384 });
    console.log('up');
    for (let n = 0; n < 3e6; n++) fdr.publish(Wide, Array(1 + (n % 23)).fill(n));`,
    ),
  );
  await waitFor(() => producer.stdout);
  const drain = new Drain(dir);
  let recorded = 0;
  for (let isLast = false; !isLast;) {
    isLast = producer.child.exitCode !== null;
    for (const { seq, text } of drain.read().records.splice(0)) {
      if (text !== JSON.stringify(Array(1 + (seq % 23)).fill(seq)))
        throw new Error(`record ${seq} is torn: ${text}`);
      recorded++;
    }
    await new Promise(setImmediate);
  }
  expect(drain.damage).toEqual([]);
  expect(drain.dropped).toBeGreaterThan(0);
  expect(recorded + drain.dropped).toBe(3e6);
});

test('publish allocates nothing once it is warm', async () => {
  const script = runScript(
    producerScript(
      runtimeDir(),
      `
      const fdr = open();
      const payload = { n: 0.5 };
      const burst = () => { for (let n = 0; n < 100000; n++) fdr.publish(Count, payload); };
      let least = Infinity;
      for (let round = 0; round < 60; round++) {
        gc();
        const before = process.memoryUsage().heapUsed;
        burst();
        least = Math.min(least, Math.abs(process.memoryUsage().heapUsed - before));
      }
      console.log(least);`,
    ),
    { flags: ['--expose-gc', '--min-semi-space-size=64'] },
  );
  await script.exited;
  expect(Number.parseInt(script.stdout)).toBeLessThan(50_000);
});

test('files are for the owner and the group only, whatever the umask', () => {
  const { dir } = open();
  expect(readdirSync(dir).map((name) => statSync(join(dir, name)).mode & 0o777)).toEqual([0o660, 0o660]);
});

test.each([
  [{ producerId: '../escape' }, /producerId: expected 1 to 100 letters/],
  [{ capacityBytes: 10 }, /capacityBytes: expected an integer >= 1024/],
  [{ overflow: 'drop' }, /overflow: expected "drop_oldest" or "drop_newest" or "block", found "drop"/],
  [{ runtimeDir: '/proc/version/rings' }, /Cannot use the runtime directory/],
])('opening with %j says what is wrong', (options, message) => {
  expect(() => open(options)).toThrow(message);
});
