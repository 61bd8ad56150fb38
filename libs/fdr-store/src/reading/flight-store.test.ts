import { randomUUID } from 'node:crypto';
import { readFileSync, utimesSync, writeFileSync } from 'node:fs';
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

test("evidence goes first, then the live flight's newest segment, then the rest of the flights with incidents", async () => {
  const fixture = new RecorderFixture({ config: { segment_max_age_s: 100 } }).shareClock();
  const fly = (segments, incidentIn) => {
    fixture.start(randomUUID()).sync();
    for (let index = 0; index < segments; index++) {
      fixture.poll(70_000).publish('p', 1).sync();
      if (index === incidentIn) fixture.incident('it lurched').sync();
      fixture.poll(index === incidentIn ? 10_000 : 30_000);
      fixture.poll(2000);
    }
    return fixture;
  };
  fly(1).seal();
  fly(3, 1).seal();
  fly(1).kill();
  fly(3, 0);
  const flights = await pendingOf(fixture);
  const urgencies = flights.map((flight) =>
    flight.files.map(({ name }) => flight.urgentFiles.get(name) ?? flight.urgency),
  );
  expect(urgencies).toEqual([[0, 0, 0, 0], [2, 4, 2, 2, 4, 2], [2], [5, 2, 3]]);
  expect(flights.map(({ incidents }) => incidents.length)).toEqual([0, 1, 0, 1]);
});

test('a flight of an earlier release is urgent if it ended badly, and a plug pulled on the bench is not', async () => {
  const released = { format_version: 2, incidents: undefined };
  const cut = { ...released, outcome: 'crashed', exit_reason: 'power_cut_or_reset' };
  const armed = { sorties: [{ armed_at_s: 0, disarmed_at_s: null }], is_armed_at_end: true };
  const flights = await pendingOf(
    sealedWith(released, cut, { ...cut, ...armed }, { ...cut, sorties: [], is_armed_at_end: false }),
  );
  expect(flights.map(({ urgency }) => urgency)).toEqual([0, 2, 2, 0]);
  expect(flights[2].summary).toMatchObject({ outcome: 'crashed', is_armed_at_end: true });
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

test('an open flight is described again as soon as a segment is finished or it is sealed, and not before', async () => {
  const fixture = new RecorderFixture({ config: { segment_max_age_s: 100 } }).shareClock().start().sync();
  const store = openFlightStore(fixture.config.flights_dir);
  const offered = async () => (await store.pending())[0];
  const first = await offered();
  fixture.publish('p', 1).sync();
  expect(await offered()).toBe(first);
  expect(first.files).toEqual([]);

  fixture.recorder.writer.finishSegment();
  expect((await offered()).files).toMatchObject([{ name: 'segment-000000.mcap' }]);
  fixture.seal();
  // A test is faster than the clock of a folder's time.
  utimesSync(fixture.dir, 1, 1);
  const sealed = await offered();
  expect(sealed.hashes.has('manifest.json')).toBe(true);
  await store.markUploaded(sealed);
  expect(await store.pending()).toEqual([]);
});
