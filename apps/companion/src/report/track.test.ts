import fc from 'fast-check';
import { expect, test } from 'vitest';
import { eastOf, Track } from './track.js';

test.each([0.2, 6])(
  'a long track with a position every %d s is bounded, and keeps its last point',
  (stepS) => {
    const track = new Track();
    for (let n = 0; n <= 20_000; n++) track.add(n * stepS, { lat_deg: n / 1e4, lon_deg: 8 });
    expect(track.points.length).toBeLessThanOrEqual(3000);
    expect(track.points.length).toBeGreaterThan(1000);
    expect(track.points.at(-1).latDeg).toBe(2);
    expect(track.points.slice(1).every(({ isAfterGap }) => isAfterGap === stepS > 5)).toBe(true);
  },
);

test('a moment lies between its neighbours, also across the date line, and nowhere in a gap', () => {
  const track = new Track();
  for (const [atS, lon_deg] of [
    [0, 179.9],
    [2, -179.9],
    [30, null],
    [60, 10],
  ])
    track.add(atS, { lat_deg: 1, lon_deg });
  expect(track.at(1).lonDeg).toEqual(expect.closeTo(180));
  expect(track.at(30)).toBeUndefined();
  expect(track.at(58).lonDeg).toBe(10);
  const longitude = fc.double({ min: -180, max: 180, noNaN: true });
  fc.assert(
    fc.property(longitude, longitude, (a, b) => Math.abs(eastOf({ lonDeg: a }, { lonDeg: b })) <= 180),
  );
});
