import { builtinKinds } from '@flight-companion/contracts';
import { expect, test } from 'vitest';
import { listFlights, recoverFlight } from '../index.js';
import { RecorderFixture, recordsOf } from '../recorder.fixture.js';

const GPS_MS = Date.UTC(2031, 4, 1);
const STATE = {
  mode: null,
  is_in_air: null,
  system_status: null,
  firmware: null,
  system_id: null,
  reboots: 0,
};

const say = (fixture, is_armed) => {
  fixture
    .client('link')
    .publish(builtinKinds.AutopilotStateRecord, { ...STATE, is_connected: is_armed !== null, is_armed });
  return fixture.sync();
};
function giveDate(fixture, utcMs) {
  const mono_ns = Math.round(fixture.nowNs);
  fixture
    .client('link')
    .publish(
      builtinKinds.AutopilotClock,
      { mono_ns, boot_time_s: 1, utc_s: utcMs && utcMs / 1000 },
      { capturedAtNs: mono_ns },
    );
  return fixture.sync();
}
const listed = ({ config }) => listFlights(config.flights_dir).at(-1);
const rounded = (sorties) =>
  sorties.map((sortie) => Object.values(sortie).map((seconds) => seconds && Math.round(seconds)));

test('the sorties are known while the flight is open, through a restart of the recorder, and after recovery', () => {
  const fixture = new RecorderFixture({ config: { segment_max_age_s: 15 } }).shareClock().start();
  say(say(fixture.poll(10_000), true).poll(9550), false)
    .publish('p', 1)
    .sync();
  expect(rounded(listed(fixture).sorties)).toEqual([[10, 20]]);
  fixture.kill().start().poll(9100);
  expect(rounded(say(fixture, true).recorder.status().sorties)).toEqual([
    [10, 20],
    [30, null],
  ]);
  fixture.kill();
  recoverFlight(fixture.dir);
  const { sorties, is_armed_at_end } = listed(fixture).manifest;
  expect(rounded(sorties)).toEqual([
    [10, 20],
    [30, null],
  ]);
  expect(is_armed_at_end).toBe(true);
});

test.each([
  ['1970', -1.8e12, GPS_MS, true],
  ['the time of its last shutdown', 0, GPS_MS, true],
  ['the true time', GPS_MS - 1.8e12 - 1_020_000, GPS_MS, false],
  ['a later time', 0, Date.UTC(2021, 0), false],
  ['1970, beside a receiver whose week has rolled over', -1.8e12, Date.UTC(2006, 0), false],
])(
  "a board that boots at %s has the autopilot's date only if its own is behind",
  async (_, wallOffsetMs, utcMs, isTaken) => {
    const fixture = Object.assign(new RecorderFixture().shareClock(), { wallOffsetMs }).start();
    const ownMs = Date.parse(fixture.flight.manifest.started_at);
    giveDate(giveDate(fixture.poll(5000), utcMs), null);
    const startedMs = isTaken ? utcMs - 5000 : ownMs;
    expect(Date.parse(listed(fixture).startedAt)).toBeCloseTo(startedMs, -1);
    fixture.seal();
    const [header] = await recordsOf(fixture.dir);
    expect([listed(fixture).startedAt, header.ts].map(Date.parse)).toEqual(
      Array(2).fill(expect.closeTo(startedMs, -1)),
    );
    expect(fixture.manifest.is_dated_by_autopilot ?? false).toEqual(isTaken);
    expect(Date.parse(fixture.manifest.started_at)).toEqual(ownMs);
  },
);

test("once the board's clock is set, that holds, and the autopilot's date has caused no step", async () => {
  const fixture = Object.assign(new RecorderFixture().shareClock(), { wallOffsetMs: -1.8e12 }).start();
  giveDate(fixture, GPS_MS).kill().start().poll(2000).sync();
  expect(await recordsOf(fixture.dir, { kinds: ['clock_step'] })).toEqual([]);
  fixture.wallOffsetMs += GPS_MS - 1_000_000 + 2000;
  fixture.poll(2000).sync().seal();
  expect(Date.parse(listed(fixture).startedAt)).toEqual(expect.closeTo(GPS_MS + 2000, -1));
  expect(fixture.manifest.is_dated_by_autopilot).toBeUndefined();
});

test('an arming that a pause has held up counts from when it was heard', () => {
  const fixture = new RecorderFixture().shareClock().start().poll(20_000);
  const state = { ...STATE, is_connected: true, is_armed: true };
  fixture
    .client('link')
    .publish(builtinKinds.AutopilotStateRecord, state, { capturedAtNs: Math.round(fixture.nowNs - 8e9) });
  expect(rounded(listed(fixture.sync()).sorties)).toEqual([[12, null]]);
});
