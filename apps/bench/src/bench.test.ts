import { TestProcess } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { describeFigure, isMet } from './figure.js';
import { ProducerAudit } from './soak/audit.js';
import { percentile } from './timing.js';

const bench = (...args) => new TestProcess(process.execPath, ['apps/bench/bin/companion-bench.js', ...args]);

test('a p99 shows the slow calls that a mean hides', () => {
  expect(percentile([...Array(98).fill(1), 500, 900], 0.99)).toBe(500);
});

test('a figure beyond its target, or one that could not be measured, is a miss', () => {
  const figure = (value, target) => ({ name: 'n', value, unit: 'ns', target, method: '' });
  expect([5, 6, NaN].map((value) => isMet(figure(value, { at_most: 5 })))).toEqual([true, false, false]);
  expect([5, 4, NaN].map((value) => isMet(figure(value, { at_least: 5 })))).toEqual([true, false, false]);
  expect(describeFigure(figure(6, { at_most: 5 }))).toMatch(/^MISS .* target <= 5/);
});

test('the bench measures each figure, and its exit code follows its verdict', async () => {
  const run = bench('read', 'poll', 'flip', 'publish', '--quick', '--json');
  const exitCode = await run.exited;
  const { ok, figures } = JSON.parse(run.stdout);
  expect(figures.map(({ value }) => value > 0)).toEqual([true, true, true, true]);
  expect([ok, exitCode]).toEqual(figures.every((figure) => figure.ok) ? [true, 0] : [false, 1]);
});

test.each([
  [
    'all there',
    [
      [0, 1],
      [2, 3],
    ],
    [0, 0],
  ],
  ['a hole', [[0], [2, 3]], [1, 0]],
  ['a lost tail', [[0, 1, 2]], [1, 0]],
  [
    'a repeat in the next flight',
    [
      [0, 1, 2],
      [2, 3],
    ],
    [0, 1],
  ],
  [
    'everything twice',
    [
      [0, 1, 2, 3],
      [0, 1, 2, 3],
    ],
    [0, 4],
  ],
  ['a record that is also counted as dropped', [[0, 1, 2, 3, { first_seq: 1, dropped_count: 1 }]], [0, 1]],
])("the soak's audit: %s", (_, flights, expected) => {
  const audit = new ProducerAudit('p');
  for (const flight of flights) {
    for (const n of flight) {
      if (typeof n === 'number')
        audit.add({
          kind: 'soak',
          producer_id: 'p',
          seq: n,
          payload: { life: 0, n, text: '温度'.repeat(n) },
        });
      else
        audit.add({
          kind: 'overrun',
          producer_id: 'fdr_recorder',
          seq: 0,
          payload: { producer_id: 'p', ...n },
        });
    }
    audit.endFlight();
  }
  const { unaccounted, duplicated } = audit.finish(new Map([[0, 4]]));
  expect([unaccounted, duplicated]).toEqual(expected);
});

test('a short soak of real kills accounts for every record', { timeout: 180_000 }, async () => {
  const run = bench('soak', '--kills', '20', '--json');
  await run.exited;
  expect(JSON.parse(run.stdout), run.stderr).toMatchObject({ ok: true, unaccounted: 0, duplicated: 0 });
});
