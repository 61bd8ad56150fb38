import { expect, test } from 'vitest';
import { section, worker, writeFile } from '../cli.fixture.js';
import { loadConfig } from './load.js';
import { keepsRunning } from './on-trip.js';

const WORKER = worker('w', ['true']);

test.each([
  ['nothing', () => '', false],
  ['a processor alone', () => section('processors', 'p', ''), false],
  ['a worker', () => WORKER, true],
  ['a module', () => section('modules', 'm', ''), true],
  ['an autopilot', () => '[mavlink]\nurl = "simulated"', true],
  ['a worker and "shutdown"', () => `[saturation]\non_trip = "shutdown"\n${WORKER}`, false],
  ['"continue"', () => '[saturation]\non_trip = "continue"', true],
])('whether the run outlasts a trip, with %s in the config', (_, text, expected) => {
  expect(keepsRunning(loadConfig({ config: writeFile('c.toml', text()) }, {}))).toBe(expected);
});
