import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { compileValidator, defineRecordKind, FlightSummary } from '@flight-companion/contracts';
import { tempDir } from '@flight-companion/test-support';
import { Type } from '@sinclair/typebox';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Board, companion, range } from '../cli.fixture.js';
import { Series } from './series.js';
import { coarsen, ThrottleTimeline } from './spans.js';
import { UserKinds } from './user-kinds.js';

const valuesOf = ({ values, base }) =>
  [...new Float32Array(Uint8Array.from(Buffer.from(values, 'base64')).buffer)].map((value) => value + base);
const summaryOf = async (board, ...args) =>
  compileValidator(FlightSummary).parse(
    (await board.flights('report', '--json', ...args)).lines()[0],
    'The summary',
  );
const heard = fc.array(
  fc.tuple(fc.integer({ min: 0, max: 100 }), fc.constantFrom('throttled', 'clear', 'unknown')),
  { maxLength: 60 },
);

test('a series keeps its extremes however often it is halved', () => {
  const points = fc.array(
    fc.tuple(fc.double({ min: 0, max: 10, noNaN: true }), fc.integer({ min: -1e6, max: 1e6 })),
    { minLength: 1 },
  );
  fc.assert(
    fc.property(points, fc.nat(6), (all, halvings) => {
      const series = new Series([0, 10], 64);
      for (const [at, value] of all) series.add(at, 1e12 + value);
      range(halvings).forEach(() => series.halve());
      const kept = valuesOf(series.pack('', ''));
      const given = all.map(([, value]) => 1e12 + value);
      expect(Math.min(...kept)).toEqual(Math.min(...given));
      expect(Math.max(...kept)).toEqual(Math.max(...given));
    }),
  );
});

test('each moment has the state last heard, or unknown once that is old; and no throttled span is lost in drawing', () => {
  fc.assert(
    fc.property(heard, (all) => {
      const timeline = new ThrottleTimeline(all, 1, [0, 101]);
      for (const at of range(101).map((second) => second + 0.25)) {
        const last = all.toSorted((a, b) => a[0] - b[0]).findLast(([seconds]) => seconds <= at);
        expect(timeline.toneAt(at)).toBe(
          !last || at > last[0] + 2.5
            ? 'unknown'
            : { throttled: 'bad', clear: 'ok', unknown: 'unknown' }[last[1]],
        );
      }
      expect(
        timeline.secondsOf('ok') + timeline.secondsOf('bad') + timeline.secondsOf('unknown'),
      ).toBeCloseTo(101);
      const drawn = coarsen(timeline.spans, [0, 101], 5);
      expect(drawn.length).toBeLessThanOrEqual(5);
      for (const [from, to] of timeline.spans.filter((span) => span[2] === 'bad'))
        expect(drawn.some((span) => span[2] === 'bad' && span[0] <= from && span[1] >= to - 1e-9)).toBe(true);
    }),
  );
});

test('rates and means are for each side alone, and records of unknown moments are on neither', () => {
  const kinds = new UserKinds(
    [0, 10],
    new ThrottleTimeline(
      [
        [0, 'clear'],
        [2, 'throttled'],
        [6, 'unknown'],
      ],
      10,
      [0, 10],
    ),
  );
  kinds.add('k', 1, { on: false, a: { b: 1 }, 'a.b': 7, list: [1], text: 'x', maybe: null });
  kinds.add('k', 3, { on: true, a: { b: 2 }, maybe: 5 });
  kinds.add('k', 4, { on: false, a: { b: 6 }, maybe: 'NaN' });
  kinds.add('k', 7, { on: true, a: { b: 1000 } });
  expect(kinds.summary()).toEqual([
    {
      kind: 'k',
      records: 4,
      rate_hz: 0.5,
      fields: expect.objectContaining({
        'a.b': { min: 1, mean: 252.25, max: 1000, non_finite: 0 },
        maybe: { min: 5, mean: 5, max: 5, non_finite: 1 },
      }),
      throttled: {
        records: 2,
        rate_hz: 0.5,
        means: { on: 0.5, 'a.b': 4, '["a.b"]': null, 'list[0]': null, maybe: 5 },
        non_finite: { maybe: 1 },
      },
      not_throttled: {
        non_finite: {},
        records: 1,
        rate_hz: 0,
        means: { on: 0, 'a.b': 1, '["a.b"]': 7, 'list[0]': 1, maybe: null },
      },
      unknown_records: 1,
    },
  ]);
});

test('a steady producer has its own rate on both sides, however late it starts and however long it is down', () => {
  const throttle = new ThrottleTimeline(
    [
      [0, 'clear'],
      [40, 'throttled'],
      [60, 'clear'],
    ],
    100,
    [0, 100],
  );
  fc.assert(
    fc.property(fc.nat(35), fc.integer({ min: 42, max: 70 }), fc.nat(15), (startS, faultS, downS) => {
      const kinds = new UserKinds([0, 100], throttle, new Map([['p', [faultS + 0.001]]]));
      for (const [fromS, toS] of [
        [startS, faultS],
        [faultS + downS + 0.5, 90],
      ])
        for (const n of range((toS - fromS) * 40)) kinds.add('k', fromS + n / 40, null, 'p');
      const [{ rate_hz, throttled, not_throttled }] = kinds.summary();
      for (const rate of [rate_hz, throttled.rate_hz, not_throttled.rate_hz])
        expect(Math.abs(rate - 40)).toBeLessThan(0.6);
    }),
  );
});

test('thousands of fields stay within the size of the file, and the report says that some are left out', () => {
  const kinds = new UserKinds([0, 300], new ThrottleTimeline([], 1, [0, 300]));
  for (const at of range(300)) for (const kind of 'abcde') kinds.add(kind, at, range(3000));
  expect(kinds.summary().map(({ throttled }) => Object.keys(throttled.means).length)).toEqual([
    256, 256, 256, 256, 0,
  ]);
  expect(kinds.isCut).toBe(true);
  expect(kinds.charts().fields.length).toBe(1024);
  expect(JSON.stringify(kinds.charts()).length).toBeLessThan(3_000_000);
});

test('an open, a recovered and a damaged flight each report as what they are', async () => {
  const board = new Board();
  const run = await board.start();
  board.publish(100);
  board.client.publish(defineRecordKind('bad', Type.Object({ n: Type.Number() })), { n: 'x' });
  await board.synced();
  run.child.kill('SIGSTOP');
  process.kill(run.recorderPids()[0], 'SIGKILL');
  await run.stop('SIGKILL');
  expect(await summaryOf(board)).toMatchObject({
    outcome: null,
    integrity: 'unsealed',
    is_loss_known: false,
    simulated: true,
  });
  await board.flights('recover');
  const summary = await summaryOf(board);
  expect(summary).toMatchObject({
    outcome: 'crashed',
    recovered: true,
    integrity: 'intact',
    records_lost: 1,
    is_loss_known: true,
  });
  expect(summary.peak_gpu_temp_c).toBe(
    Math.max(
      ...[
        ...(await board.payloads('c7.thermal_sample')),
        ...(await board.payloads('c7.thermal_transition')),
      ].map((each) => each.gpu_temp_c),
    ),
  );
  const [{ throttled, not_throttled, unknown_records }] = summary.kinds;
  expect(throttled.records + not_throttled.records + unknown_records).toBe(100);

  const segment = join(board.dir(), 'segment-000000.mcap');
  expect(await summaryOf(board, segment)).toMatchObject({ flight_number: 1, outcome: null });
  for (const out of [join(board.dir(), 'r.html'), segment, join(tempDir(), 'missing/r.html')])
    expect((await board.flights('report', '--out', out)).code).toBe(2);
  writeFileSync(segment, readFileSync(segment).subarray(0, 900));
  const cwd = tempDir();
  expect(await companion(['flights', 'report', board.dir()], { cwd })).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('fail verification'),
  });
  expect(statSync(join(cwd, 'flight-000001.html')).size).toBeGreaterThan(50_000);
  expect(await summaryOf(board)).toMatchObject({ integrity: 'damaged', is_loss_known: false });
});
