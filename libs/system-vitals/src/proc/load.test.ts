import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LoadMeter } from './load.js';

/** Each core is `[number, user, idle, iowait, guest]`. */
function stat(...cores) {
  const line = (name, [, user, idle, iowait = 0, guest = 0]) =>
    `cpu${name} ${user} 0 0 ${idle} ${iowait} 0 0 0 ${guest} 0`;
  const total = [0, 1, 2, 3, 4].map((field) => cores.reduce((sum, core) => sum + (core[field] ?? 0), 0));
  return [line(' ', total), ...cores.map((core) => line(core[0], core)), 'ctxt 5'].join('\n');
}

const series = (...rounds) => {
  const meter = new LoadMeter();
  meter.watchDisk((259 << 8) | 2);
  return rounds.map((texts, second) => meter.measure(texts, second * 1000));
};
const loads = (...stats) =>
  series(...stats.map((text) => [text])).map((each) => [each.cpu_busy_pct, each.cpu_busiest_core_pct]);

test('the load is of the last second, without I/O waits, and counts guest time once', () => {
  expect(loads(stat([0, 10, 9000], [1, 10, 9000]), stat([0, 100, 9005, 5, 40], [1, 20, 9090]))).toEqual([
    [null, null],
    [50, 90],
  ]);
});

test('there is no load when no tick has passed or a counter has gone back, and a core goes by its number', () => {
  const start = stat([0, 0, 500], [1, 0, 500], [2, 900, 500]);
  expect(loads(start, start)[1]).toEqual([null, null]);
  expect(loads(start, stat([0, 900, 100], [1, 900, 100], [2, 990, 100]))[1]).toEqual([null, null]);
  expect(loads(start, stat([0, 10, 590], [2, 930, 570]))[1]).toEqual([null, 30]);
});

test('memory is what is available, and pressure is the stalled share of the last second', () => {
  const meminfo =
    'MemTotal: 8000 kB\nMemFree: 1 kB\nMemAvailable: 3000 kB\nSwapTotal: 100 kB\nSwapFree: 60 kB';
  const psi = (us) =>
    `some avg10=99.00 avg60=0.00 avg300=0.00 total=${us}\nfull avg10=0.00 avg60=0.00 avg300=0.00 total=7`;
  expect(
    series(['', meminfo, '', '', psi(5e6), psi(0)], ['', meminfo, '', '', psi(5.25e6), psi(0)])[1],
  ).toMatchObject({
    mem_available_bytes: 3_072_000,
    swap_used_bytes: 40_960,
    cpu_pressure_pct: null,
    mem_pressure_pct: 25,
    io_pressure_pct: 0,
  });
});

test("a disk's latency survives a wrap, grows while it is stalled, and is unknown while it is idle", () => {
  const disk = (writes, waitedMs, inFlight) => [
    '',
    '',
    ` 259 20 other 1 0 0 0 9 0 0 0 0 0 0\n 259       2 nvme0n1p2 0 0 0 0 ${writes} 0 0 ${waitedMs} ${inFlight} 0 0 0 0`,
  ];
  const rounds = [
    disk(10, 2 ** 32 - 10, 0),
    disk(14, 30, 0),
    disk(14, 30, 1),
    disk(14, 30, 2),
    disk(14, 30, 2),
    disk(2, 5, 0),
  ];
  expect(series(...rounds).map((each) => each.disk_latency_ms)).toEqual([null, 10, null, 1000, 2000, null]);
});

test('whatever the files hold, each value is null or within its bounds', () => {
  const ticks = fc.nat(2000);
  const text = fc.oneof(
    fc.string(),
    fc.array(fc.tuple(fc.nat(2), ticks, ticks, ticks)).map((cores) => stat(...cores)),
  );
  fc.assert(
    fc.property(fc.array(fc.array(text, { minLength: 6, maxLength: 6 })), (rounds) => {
      for (const [name, value] of series(...rounds).flatMap(Object.entries))
        expect(
          value === null || (value >= 0 && value <= (name.endsWith('pct') ? 100 : Number.MAX_VALUE)),
          name,
        ).toBe(true);
    }),
  );
});
