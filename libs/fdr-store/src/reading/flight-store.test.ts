import { randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { RecorderFixture } from '../recorder.fixture.js';
import { openFlightStore } from './flight-store.js';

function sealedWith(...changes) {
  const fixture = new RecorderFixture();
  for (const change of changes) {
    const { dir } = fixture.start(randomUUID()).publish('p', 1).seal();
    const path = join(dir, 'manifest.json');
    writeFileSync(path, JSON.stringify({ ...JSON.parse(readFileSync(path, 'utf8')), ...change }));
  }
  return fixture;
}

const pendingOf = ({ config }) => openFlightStore(config.flights_dir).pending();

test('the worse a flight ended, the more urgent it is, and a plug pulled on the bench is not', async () => {
  const crashed = { outcome: 'crashed', exit_reason: 'power_cut_or_reset' };
  const armed = { sorties: [{ armed_at_s: 0, disarmed_at_s: null }], is_armed_at_end: true };
  const fixture = sealedWith(
    {},
    crashed,
    { ...crashed, ...armed },
    { ...crashed, sorties: [], is_armed_at_end: false },
  );
  for (let open = 0; open < 2; open++) fixture.start(randomUUID()).sync().kill();
  const flights = await pendingOf(fixture);
  expect(flights.map(({ urgency }) => urgency)).toEqual([0, 2, 3, 0, 2, 1]);
  expect(flights[2].summary).toMatchObject({ ...crashed, is_armed_at_end: true });
});

test('a flight that began in 1970 is offered with its true date', async () => {
  const [{ summary }] = await pendingOf(
    sealedWith({ started_at: '1970-01-01T00:00:10.000Z', clock_offset_s: 1.7e9 }),
  );
  expect(summary.started_at).toBe('2023-11-14T22:13:30.000Z');
});

test('a folder keeps the name of its numbering, and another folder has another', async () => {
  const first = sealedWith({}, {});
  const second = sealedWith({});
  const names = (await Promise.all([first, first, second].map(pendingOf)))
    .flat()
    .map(({ numbering }) => numbering);
  expect(names.map((name) => name === names[0])).toEqual([true, true, true, true, false]);
  expect(names[4]).toMatch(/^[0-9a-f]{12}$/);
});
