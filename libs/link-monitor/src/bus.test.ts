import { expect, test } from 'vitest';
import { LinkBus } from './bus.js';

test('an unknown mode restores nothing, and a flood of reports is passed on once for each state', () => {
  const calls = [];
  const bus = new LinkBus({ onFailureReport: () => calls.push('report') });
  bus.register({
    name: 'c',
    requires_internet: true,
    onWithdrawn: () => calls.push('withdrawn'),
    onRestored: () => calls.push('restored'),
  });
  for (const mode of ['offline', 'unknown', 'online']) {
    bus.publish({ ...bus.current(), mode });
    for (let count = 0; count < 100; count++) bus.reportFailure();
  }
  expect(calls).toEqual(['withdrawn', 'report', 'report', 'restored', 'report']);
});
