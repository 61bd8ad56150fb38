import { tempDir, thermalFiles, writeTree } from '@flight-companion/test-support';
import { SimulatedOrin } from '@flight-companion/thermal-publisher';
import { expect, test } from 'vitest';
import { describeFigure, fails, isMet } from './figure.js';
import { watchThrottle } from './machine.js';
import { ProducerAudit } from './soak/audit.js';
import { percentile } from './timing.js';

test('a p99 shows the slow calls that a mean hides', () => {
  expect(percentile([...Array(98).fill(1), 500, 900], 0.99)).toBe(500);
});

test('a figure beyond its target, or one that could not be measured, is a miss', () => {
  const figure = (value, target) => ({ name: 'n', value, unit: 'ns', target, method: '' });
  expect([5, 6, NaN].map((value) => isMet(figure(value, { at_most: 5 })))).toEqual([true, false, false]);
  expect([5, 4, NaN].map((value) => isMet(figure(value, { at_least: 5 })))).toEqual([true, false, false]);
});

test.each([
  ['a missed goal', { value: 6 }, [false, true], /^miss .* goal <= 5/],
  ['a missed requirement', { value: 6, is_requirement: true }, [true, true], /^FAIL .* required <= 5/],
  ['a met requirement', { value: 5, is_requirement: true }, [false, false], /^ok .* required <= 5/],
  ['a goal that could not be measured', { value: NaN }, [true, true], /^FAIL /],
])('whether %s fails the board, without and with --strict', (_, fields, expected, line) => {
  const figure = { name: 'n', unit: 'ns', target: { at_most: 5 }, method: '', ...fields };
  expect([fails(figure, false), fails(figure, true)]).toEqual(expected);
  expect(describeFigure(figure)).toMatch(line);
});

test.each([
  ['a cool board', (root) => new SimulatedOrin(root), false],
  ['a hot board', (root) => new SimulatedOrin(root).setGpuTemp(100), true],
  ['a board with no indicator', (root) => writeTree(root, thermalFiles([['cpu-thermal', 50_000]])), null],
])('the note on throttling, for %s', async (_, lay, expected) => {
  const root = tempDir();
  lay(root);
  expect((await watchThrottle(root))()).toBe(expected);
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
          payload: { generation: 0, n, text: '温度'.repeat(n) },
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
