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
  const top = pollerFixture();
  top.board.answer = () => ({ ...COOL, cpu_temp_c: 61 });
  await top.pass(1);
  const state = top.read();
  expect(state).toMatchObject({
    cpu_temp_c: 61,
    is_telemetry_available: true,
    measured_at_ns: top.clock.monotonicNs(),
  });
  expect(Object.isFrozen(state)).toBe(true);
  await top.pass(0.9);
  expect(top.read()).toBe(state);
});

test('an entry shows within 150 ms, with one record of exactly six fields and one WARN', async () => {
  const top = pollerFixture();
  await top.pass(0.325);
  top.board.answer = () => HOT;
  await top.pass(0.15);
  const { thermal_throttle_active, measured_at_ns } = top.read();
  expect(thermal_throttle_active).toBe(true);
  await top.pass(3);
  expect(top.payloads('transition')).toEqual([
    {
      previous_state: false,
      new_state: true,
      gpu_temp_c: 99.5,
      cpu_temp_c: 97,
      measured_clock_mhz: 510,
      measured_at_ns,
    },
  ]);
  expect(top.levels()).toEqual(['WARN throttle_entered']);
});

test('starting throttled is an entry, and the exit is one record and one INFO', async () => {
  const top = pollerFixture({ first: HOT });
  top.board.answer = () => COOL;
  await top.pass(0.15);
  expect(top.read().thermal_throttle_active).toBe(false);
  expect(top.payloads('transition')).toMatchObject([
    { new_state: true },
    { previous_state: true, new_state: false, cpu_temp_c: 50 },
  ]);
  expect(top.levels()).toEqual(['WARN throttle_entered', 'INFO throttle_exited']);
});

test('a failing source is unavailable with at most one WARN a second, and its return is recorded', async () => {
  const top = pollerFixture({ pollHz: 20 });
  top.board.answer = fail;
  await top.pass(2);
  expect(top.read()).toMatchObject(UNAVAILABLE);
  expect(top.levels()).toEqual(['WARN unavailable', 'WARN unavailable']);
  top.board.answer = () => COOL;
  await top.pass(0.1);
  expect(top.read().is_telemetry_available).toBe(true);
  expect(top.payloads('availability')).toMatchObject([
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
    const top = pollerFixture({ first: HOT });
    top.board.answer = answer;
    await top.pass(1);
    expect(top.payloads('transition')[1]).toMatchObject({
      new_state: false,
      cpu_temp_c: null,
      gpu_temp_c: null,
    });
    expect(top.levels()).toEqual(['WARN throttle_entered', warning]);
    expect(top.read().is_throttle_known).toBe(false);
  },
);

test.each([true, false])(
  'a source that hangs becomes unavailable, and is not called again meanwhile (check: %s)',
  async (hasCheck) => {
    const top = pollerFixture({ first: HOT, hasCheck });
    top.board.answer = hang;
    await top.pass(2.7);
    expect(top.read()).toMatchObject(UNAVAILABLE);
    expect(top.payloads('availability')).toHaveLength(1);
    await top.pass(3);
    expect(top.sampledAtS).toEqual([1]);
  },
);

test('read notices a starved thread by itself, and the thread records the gap afterwards', async () => {
  const top = pollerFixture({ first: HOT, pollHz: 0.1 });
  top.clock.jump(1.6);
  expect(top.read()).toMatchObject(UNAVAILABLE);
  expect(top.read()).toBe(top.read());
  await top.pass(0.2);
  expect(top.payloads('availability').map((payload) => payload.is_telemetry_available)).toEqual([
    false,
    true,
  ]);
  expect(top.read().thermal_throttle_active).toBe(true);
});

test('a slow source does not shift the schedule, and its old answer does not undo a newer flip', async () => {
  const top = pollerFixture();
  const slowly = (reading) =>
    new Promise((done) => top.clock.at(top.clock.monotonicNs() + 0.4e9, () => done(reading)));
  let now = COOL;
  Object.assign(top.board, { answer: () => slowly(now), check: () => now });
  await top.pass(3.05);
  now = HOT;
  await top.pass(0.15);
  expect(top.read().thermal_throttle_active).toBe(true);
  await top.pass(1.5);
  expect(top.sampledAtS).toEqual([1, 2, 3, 4]);
  expect(top.payloads('transition')).toHaveLength(1);
});

test('an impossible temperature is null, and a malformed reading is a failure that names the field', async () => {
  const top = pollerFixture({ first: { ...COOL, gpu_temp_c: -256, cpu_temp_c: -12 } });
  expect(top.read()).toMatchObject({ gpu_temp_c: null, cpu_temp_c: -12 });
  top.board.answer = () => ({ ...COOL, cpu_temp_c: '50' });
  await top.pass(1);
  expect(top.payloads('availability')[0].reason).toContain('cpu_temp_c: expected a number or null');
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
        const top = pollerFixture({ hasCheck });
        for (const [answer, seconds, starved] of script) {
          top.board.answer = answers[answer];
          top.clock.jump(starved);
          await top.pass(seconds);
          const transitions = top.payloads('transition');
          expect(transitions.map((each) => each.new_state)).toEqual(
            transitions.map((_, index) => index % 2 === 0),
          );
          expect(transitions.at(-1)?.new_state ?? false).toBe(top.read().thermal_throttle_active);
          expect(top.payloads('availability').at(-1)?.is_telemetry_available ?? true).toBe(
            top.read().is_telemetry_available,
          );
        }
      },
    ),
  );
});

test('with a watch, a quiet board is asked twice a second, and a flip or the loss of the watch shows as soon as without', async () => {
  await fc.assert(
    fc.asyncProperty(fc.integer({ min: 0, max: 40 }), fc.boolean(), async (steps, isWatchLost) => {
      const watch = { isWatching: false, onChange: undefined };
      const top = pollerFixture({ watch });
      let [checks, canWatch] = [0, true];
      top.board.check = () => (checks++, (watch.isWatching = canWatch), top.board.answer());
      const notify = () => ((watch.isWatching = false), watch.onChange());
      await top.pass(1);
      checks = 0;
      await top.pass(3);
      expect([checks, top.read().is_telemetry_available]).toEqual([6, true]);
      await top.pass(steps * 0.025);
      canWatch = !isWatchLost;
      if (isWatchLost) notify();
      await top.pass(0.025);
      top.board.answer = () => HOT;
      if (!isWatchLost) notify();
      await top.pass(isWatchLost ? 0.125 : 0.025);
      expect(top.read().thermal_throttle_active).toBe(true);
      top.board.answer = () => COOL;
      await top.pass(0.125);
      expect(top.read().thermal_throttle_active).toBe(false);
    }),
    { numRuns: 40 },
  );
});
