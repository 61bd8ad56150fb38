import fc from 'fast-check';
import { expect, test } from 'vitest';
import { pollerFixture, COOL, HOT } from '../testing/poller.fixture.js';

const fail = () => {
  throw new Error('no service');
};
const hang = () => new Promise(() => undefined);
const UNAVAILABLE = {
  is_telemetry_available: false,
  thermal_throttle_active: false,
  is_throttle_known: false,
  cpu_temp_c: null,
  gpu_temp_c: null,
};

test('read gives the latest poll, as one frozen object until the next', async () => {
  const fixture = pollerFixture();
  fixture.board.answer = () => ({ ...COOL, cpu_temp_c: 61 });
  await fixture.pass(1);
  const state = fixture.read();
  expect(state).toMatchObject({
    cpu_temp_c: 61,
    is_telemetry_available: true,
    measured_at_ns: fixture.clock.monotonicNs(),
  });
  expect(Object.isFrozen(state)).toBe(true);
  await fixture.pass(0.9);
  expect(fixture.read()).toBe(state);
});

test('an entry shows within 150 ms, with one record of exactly six fields and one WARN', async () => {
  const fixture = pollerFixture();
  await fixture.pass(0.325);
  fixture.board.answer = () => HOT;
  await fixture.pass(0.15);
  const { thermal_throttle_active, measured_at_ns } = fixture.read();
  expect(thermal_throttle_active).toBe(true);
  await fixture.pass(3);
  expect(fixture.payloads('transition')).toEqual([
    {
      previous_state: false,
      new_state: true,
      gpu_temp_c: 99.5,
      cpu_temp_c: 97,
      measured_clock_mhz: 510,
      measured_at_ns,
    },
  ]);
  expect(fixture.levels()).toEqual(['WARN throttle_entered']);
});

test('starting throttled is an entry, and the exit is one record and one INFO', async () => {
  const fixture = pollerFixture({ first: HOT });
  fixture.board.answer = () => COOL;
  await fixture.pass(0.15);
  expect(fixture.read().thermal_throttle_active).toBe(false);
  expect(fixture.payloads('transition')).toMatchObject([
    { new_state: true },
    { previous_state: true, new_state: false, cpu_temp_c: 50 },
  ]);
  expect(fixture.levels()).toEqual(['WARN throttle_entered', 'INFO throttle_exited']);
});

test('a failing source is unavailable with at most one WARN a second, and its return is recorded', async () => {
  const fixture = pollerFixture({ pollHz: 20 });
  fixture.board.answer = fail;
  await fixture.pass(2);
  expect(fixture.read()).toMatchObject(UNAVAILABLE);
  expect(fixture.levels()).toEqual(['WARN unavailable', 'WARN unavailable']);
  fixture.board.answer = () => COOL;
  await fixture.pass(0.1);
  expect(fixture.read().is_telemetry_available).toBe(true);
  expect(fixture.payloads('availability')).toMatchObject([
    { is_telemetry_available: false, reason: 'no service' },
    { is_telemetry_available: true },
  ]);
});

test.each([
  ['telemetry is lost', fail, 'WARN unavailable'],
  ['only the indicator is lost', () => ({ ...HOT, throttled: null }), 'WARN throttle_unknown'],
])(
  'when %s while throttled, the transition has null temperatures and nothing says that it ended',
  async (_, answer, warning) => {
    const fixture = pollerFixture({ first: HOT });
    fixture.board.answer = answer;
    await fixture.pass(1);
    expect(fixture.payloads('transition')[1]).toMatchObject({
      new_state: false,
      cpu_temp_c: null,
      gpu_temp_c: null,
    });
    expect(fixture.levels()).toEqual(['WARN throttle_entered', warning]);
    expect(fixture.read().is_throttle_known).toBe(false);
  },
);

test.each([true, false])(
  'a source that hangs becomes unavailable, and is not called again meanwhile (check: %s)',
  async (hasCheck) => {
    const fixture = pollerFixture({ first: HOT, hasCheck });
    fixture.board.answer = hang;
    await fixture.pass(2.7);
    expect(fixture.read()).toMatchObject(UNAVAILABLE);
    expect(fixture.payloads('availability')).toHaveLength(1);
    await fixture.pass(3);
    expect(fixture.sampledAtS).toEqual([1]);
  },
);

test('read notices a starved thread by itself, and the thread records the gap afterwards', async () => {
  const fixture = pollerFixture({ first: HOT, pollHz: 0.1 });
  fixture.clock.jump(1.6);
  expect(fixture.read()).toMatchObject(UNAVAILABLE);
  expect(fixture.read()).toBe(fixture.read());
  await fixture.pass(0.2);
  expect(fixture.payloads('availability').map((payload) => payload.is_telemetry_available)).toEqual([
    false,
    true,
  ]);
  expect(fixture.read().thermal_throttle_active).toBe(true);
});

test('a slow source does not shift the schedule, and its old answer does not undo a newer flip', async () => {
  const fixture = pollerFixture();
  const slowly = (reading) =>
    new Promise((done) => fixture.clock.at(fixture.clock.monotonicNs() + 0.4e9, () => done(reading)));
  let now = COOL;
  Object.assign(fixture.board, { answer: () => slowly(now), check: () => now });
  await fixture.pass(3.05);
  now = HOT;
  await fixture.pass(0.15);
  expect(fixture.read().thermal_throttle_active).toBe(true);
  await fixture.pass(1.5);
  expect(fixture.sampledAtS).toEqual([1, 2, 3, 4]);
  expect(fixture.payloads('transition')).toHaveLength(1);
});

test('an impossible temperature is null, and a malformed reading is a failure that names the field', async () => {
  const fixture = pollerFixture({ first: { ...COOL, gpu_temp_c: -256, cpu_temp_c: -12 } });
  expect(fixture.read()).toMatchObject({ gpu_temp_c: null, cpu_temp_c: -12 });
  fixture.board.answer = () => ({ ...COOL, cpu_temp_c: '50' });
  await fixture.pass(1);
  expect(fixture.payloads('availability')[0].reason).toContain('cpu_temp_c: expected a number or null');
});

test('whatever the source does, the records agree with read', async () => {
  const answers = [() => COOL, () => HOT, () => ({ ...COOL, throttled: null }), fail];
  await fc.assert(
    fc.asyncProperty(
      fc.boolean(),
      fc.array(fc.tuple(fc.nat(3), fc.constantFrom(0.05, 0.2, 1.1), fc.constantFrom(0, 0, 2)), {
        maxLength: 8,
      }),
      async (hasCheck, script) => {
        const fixture = pollerFixture({ hasCheck });
        for (const [answer, seconds, starved] of script) {
          fixture.board.answer = answers[answer];
          fixture.clock.jump(starved);
          await fixture.pass(seconds);
          const transitions = fixture.payloads('transition');
          expect(transitions.map((each) => each.new_state)).toEqual(
            transitions.map((_, index) => index % 2 === 0),
          );
          expect(transitions.at(-1)?.new_state ?? false).toBe(fixture.read().thermal_throttle_active);
          expect(fixture.payloads('availability').at(-1)?.is_telemetry_available ?? true).toBe(
            fixture.read().is_telemetry_available,
          );
        }
      },
    ),
  );
});

test('with a watch, a quiet board is asked once between two samples, and a flip or the loss of the watch shows as soon as without', async () => {
  await fc.assert(
    fc.asyncProperty(fc.integer({ min: 0, max: 40 }), fc.boolean(), async (steps, isWatchLost) => {
      const watch = { isWatching: false, onChange: undefined };
      const fixture = pollerFixture({ watch });
      let checks = 0;
      let canWatch = true;
      fixture.board.check = () => {
        checks++;
        watch.isWatching = canWatch;
        return fixture.board.answer();
      };
      const notify = () => {
        watch.isWatching = false;
        return watch.onChange();
      };
      await fixture.pass(1);
      checks = 0;
      await fixture.pass(3);
      expect(checks).toBe(3);
      expect(fixture.read().is_telemetry_available).toBe(true);
      await fixture.pass(steps * 0.025);
      canWatch = !isWatchLost;
      if (isWatchLost) notify();
      await fixture.pass(0.025);
      fixture.board.answer = () => HOT;
      if (!isWatchLost) notify();
      await fixture.pass(isWatchLost ? 0.125 : 0.025);
      expect(fixture.read().thermal_throttle_active).toBe(true);
      fixture.board.answer = () => COOL;
      await fixture.pass(0.125);
      expect(fixture.read().thermal_throttle_active).toBe(false);
    }),
    { numRuns: 40 },
  );
});
