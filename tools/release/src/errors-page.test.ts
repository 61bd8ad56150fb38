import { expect, test } from 'vitest';
import { documentedCodes, documentedStatuses } from './errors-page.js';

const union = (second) =>
  `export type Code =\n  /**\n   * It is\n   * gone.\n   * Fix: Look.\n   */\n  | 'a'\n${second}  | 'b';`;

test('each code has its own cause and fix, and one without them stops the page', () => {
  expect(documentedCodes(union('  /** Full. Fix: Empty it. */\n'), 'Code')).toEqual([
    ['a', 'It is gone.', 'Look.'],
    ['b', 'Full.', 'Empty it.'],
  ]);
  for (const comment of ['', '  /** Full. */\n'])
    expect(() => documentedCodes(union(comment), 'Code')).toThrow("'b' needs a comment");
});

test('each C status has the two parts of its message, and one without a message stops the page', () => {
  const header = '  FC_OK = 0,\n  FC_BUSY = 1,\n';
  const messages = 'case FC_BUSY:\n return "It is 1.5 s "\n "late. Wait.";';
  expect(documentedStatuses(header, messages)).toEqual([['FC_BUSY', 'It is 1.5 s late.', 'Wait.']]);
  expect(() => documentedStatuses(`${header}  FC_NEW = 2\n`, messages)).toThrow('FC_NEW needs a message');
});
