import { ManualClock } from '@flight-companion/test-support';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { AwakeClock, Supervisor } from './index.js';

const RULES = {
  startMs: 10_000,
  silenceMs: 5000,
  firstMs: 100,
  maxMs: 800,
  stableAfterMs: 60_000,
  maxStuck: 2,
};

function setUp(rules = {}, { isAwakeClock = false, onLaunch } = {}) {
  const clock = new ManualClock();
  const launches = [];
  const faults = [];
  const supervisor = new Supervisor(
    { ...RULES, ...rules },
    {
      launch(watch) {
        onLaunch?.();
        const launch = { watch, pid: launches.length + 1, isStuck: false, isInKernel: false, isGone: false };
        launch.gone = new Promise((done) => {
          launch.end = () => done(Object.assign(launch, { isGone: true }));
        });
        launch.kill = async () => launch.isStuck || launch.end();
        launch.isWaitingInKernel = () => launch.isInKernel;
        launches.push(launch);
        return launch;
      },
      onFault: (fault) => faults.push(fault),
      timers: isAwakeClock ? new AwakeClock(clock) : clock,
    },
  );
  const pass = async (ms) => {
    await new Promise(setImmediate);
    clock.advance(ms / 1000);
    await new Promise(setImmediate);
  };
  return { clock, supervisor, launches, faults, pass, watch: () => launches.at(-1).watch };
}

test('a launch has until its start deadline for the first sign of life, and the silence limit for each next', async () => {
  const { supervisor, faults, pass, watch } = setUp();
  await pass(9999);
  expect(supervisor.status).toEqual({ state: 'starting', reason: null, restarts: 0, pid: 1 });
  await pass(1);
  expect(supervisor.status).toMatchObject({
    state: 'restarting',
    reason: 'it did not start within 10 s',
    pid: null,
  });
  await pass(100);
  watch().heard();
  await pass(4999);
  expect(supervisor.status).toEqual({ state: 'running', reason: null, restarts: 1, pid: 2 });
  await pass(1);
  expect(faults.map(({ missed }) => missed)).toEqual(['start', 'silence']);
});

test('one that owes nothing may be silent, until it is asked', async () => {
  const { supervisor, faults, pass, watch } = setUp();
  watch().heard(Infinity);
  await pass(3_600_000);
  expect(faults).toEqual([]);
  supervisor.expect(300);
  await pass(300);
  expect(faults).toMatchObject([{ how: 'it did not answer for 0.3 s' }]);
});

test('the back-off doubles, a stable run clears it, and time spent hung is no stable run', async () => {
  const { faults, pass, watch } = setUp({ stableAfterMs: 3000 });
  for (const ranMs of [0, 0, 0, 0, 0, 3000]) {
    watch().heard();
    await pass(ranMs);
    watch().fail({ how: 'it died' });
    await pass(800);
  }
  watch().heard();
  await pass(5000);
  expect(faults.map(({ restartInMs }) => restartInMs)).toEqual([100, 200, 400, 800, 800, 100, 200]);
});

test('it is given up after its restarts, of which a blameless one uses none', async () => {
  const { supervisor, launches, pass, watch } = setUp({ maxRestarts: 1 });
  for (const restart of ['free', 'counted', 'free', 'counted']) {
    watch().fail({ how: 'It died.', restart });
    await pass(800);
  }
  expect(launches).toHaveLength(4);
  expect(supervisor.status).toMatchObject({
    state: 'given_up',
    reason: 'It died, and its 1 restarts are used up',
  });
});

test('with too many that outlive their kill it waits for one to go, but no longer than its limit', async () => {
  const { supervisor, launches, pass } = setUp({ maxWaitMs: 30_000 });
  const getStuck = async () => {
    launches.at(-1).isStuck = true;
    supervisor.fail({ how: 'it hangs' });
    await pass(800);
  };
  await getStuck();
  await getStuck();
  await pass(29_000);
  expect(supervisor.status.state).toBe('waiting');
  expect(launches).toHaveLength(2);
  launches[0].end();
  await pass(0);
  expect(launches).toHaveLength(3);
  await getStuck();
  await pass(30_000);
  expect(supervisor.status).toMatchObject({
    state: 'given_up',
    reason: 'it hangs, and it is stuck in a native call',
  });
});

test.each([
  [true, 0],
  [false, 1],
])('with waitsOnDisk %s, a silence in the kernel is %i faults', async (waitsOnDisk, count) => {
  const { launches, faults, pass, watch } = setUp({ waitsOnDisk });
  watch().heard();
  launches[0].isInKernel = true;
  await pass(5000);
  expect(faults).toHaveLength(count);
  launches[0].isInKernel = false;
  await pass(5000);
  expect(faults).toHaveLength(1);
});

test('a pause of this process is not held against the launch', async () => {
  const { clock, faults, pass, watch } = setUp({}, { isAwakeClock: true });
  watch().heard();
  clock.jump(3600);
  await pass(3000);
  expect(faults).toEqual([]);
  await pass(3000);
  expect(faults).toHaveLength(1);
});

test('a launch that throws is a fault, which is never reported from the constructor', async () => {
  const onLaunch = () => {
    throw new Error('ENOMEM');
  };
  const { faults, pass } = setUp({}, { onLaunch });
  expect(faults).toEqual([]);
  await pass(0);
  expect(faults).toMatchObject([{ how: 'it could not be started: ENOMEM', restartInMs: 100 }]);
});

test('whatever happens, each launch has one fault at most, the cap holds, and nothing follows a close', async () => {
  const step = fc.tuple(
    fc.constantFrom('heard', 'fail', 'stick', 'end', 'pass', 'pass'),
    fc.nat(20),
    fc.nat(6000),
  );
  await fc.assert(
    fc.asyncProperty(fc.array(step, { maxLength: 40 }), fc.boolean(), async (steps, closes) => {
      const { supervisor, launches, faults, pass } = setUp();
      for (const [action, pick, ms] of steps) {
        const launch = launches[pick % launches.length];
        if (action === 'heard') launch.watch.heard();
        if (action === 'fail') launch.watch.fail({ how: 'it died' });
        if (action === 'stick') launch.isStuck = true;
        if (action === 'end' && launch !== supervisor.current) launch.end();
        await pass(action === 'pass' ? ms : 0);
        expect(launches.filter(({ isGone }) => !isGone).length).toBeLessThanOrEqual(RULES.maxStuck);
        expect(faults).toHaveLength(launches.length - (supervisor.current ? 1 : 0));
      }
      const count = launches.length;
      if (closes) supervisor.close();
      for (const launch of launches) launch.end();
      for (const ms of [10_000, 800]) await pass(ms);
      expect(launches.length > count).toBe(!closes);
    }),
  );
});
