import { ManualClock } from '@flight-companion/test-support';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { resolveWorkers } from '../settings.js';
import { Credits } from './credits.js';
import { RunMachine } from './run-machine.js';
import { Scheduler } from './scheduler.js';

const HELLO = { type: 'hello', protocol_version: 1, capabilities: { pause: true } };
const LEGAL =
  'INIT>HSHK HSHK>RDY RDY>EXEC EXEC>PAUSE PAUSE>EXEC EXEC>FAULT FAULT>RDY FAULT>TERM EXEC>TERM PAUSE>TERM INIT>TERM HSHK>TERM RDY>TERM HSHK>FAULT RDY>FAULT PAUSE>FAULT'.split(
    ' ',
  );

function setUp(settings = {}) {
  const clock = new ManualClock();
  const world = { process: 'none', spawnedAtS: [], steps: [], orders: [], hasNeeds: true };
  const startNs = clock.monotonicNs();
  const machine = new RunMachine(
    resolveWorkers([{ name: 'w', command: ['x'], ...settings }]).workers[0],
    clock,
    {
      spawn() {
        expect(world.process).toBe('none');
        world.process = 'alive';
        world.spawnedAtS.push((clock.monotonicNs() - startNs) / 1e9);
      },
      kill: () => {
        expect(world.process).toBe('alive');
        world.process = 'killed';
      },
      checkNeeds: (onChecked) => {
        if (world.isCheckSlow) world.answer = onChecked;
        else onChecked(world.hasNeeds);
      },
      awaitNeeds: (onMet) => {
        if (world.hasNeeds) onMet();
        else world.admit = onMet;
      },
      welcome: () => undefined,
      resetFailed: () => undefined,
      order: (type, id) => world.orders.push([type, id]),
      transition: (step) => world.steps.push(step),
    },
  );
  const gone = (failure) => {
    world.process = 'none';
    machine.onGone(failure);
  };
  return { clock, world, machine, gone };
}

/** What each event should do, told apart from the machine's own code. Time passes only where the model can follow it. */
function model(m, event) {
  const isLive = m.state !== 'TERM' && !m.ending;
  const end = (outcome) =>
    m.process === 'none'
      ? Object.assign(m, { state: 'TERM', outcome })
      : Object.assign(m, { ending: outcome, process: 'killed' });
  const fault = () => {
    m.state = 'FAULT';
    m.faults++;
    if (m.faults > 2) end('failed');
    else if (m.process !== 'none') m.process = 'killed';
  };
  const isUp = m.process === 'up';
  if (event === 'launch' && m.state === 'INIT') Object.assign(m, { state: 'HSHK', process: 'greeting' });
  else if (event === 'hello')
    return m.process === 'greeting' ? void Object.assign(m, { state: 'EXEC', process: 'up' }) : 'refused';
  else if (event === 'pause' || event === 'resume') {
    if (!isLive || !['EXEC', 'PAUSE'].includes(m.state)) return 'refused';
    m.state = event === 'pause' ? 'PAUSE' : 'EXEC';
    return undefined;
  } else if (event === 'cancel' && isLive) end('cancelled');
  else if (event === 'reset') {
    if (!isLive || m.state === 'INIT') return 'refused';
    if (m.state !== 'FAULT') Object.assign(m, { state: 'FAULT', process: 'killed' });
  } else if ((event === 'crash' || event === 'exit') && m.process !== 'none') {
    const wasKilled = m.process === 'killed';
    m.process = 'none';
    if (m.ending) end(m.ending);
    else if (!wasKilled) (event === 'exit' && isUp ? () => end('completed') : fault)();
  } else if (event === 'silence') {
    if (isUp || m.process === 'greeting') fault();
    else if (m.state === 'FAULT' && m.process === 'none') m.process = 'greeting';
  }
  return undefined;
}

test('the machine agrees with a model of the lifecycle, and takes only legal edges', () => {
  const events = fc.oneof(
    {
      weight: 20,
      arbitrary: fc.constantFrom(
        'launch',
        'hello',
        'hello',
        'pause',
        'resume',
        'reset',
        'crash',
        'exit',
        'silence',
      ),
    },
    fc.constant('cancel'),
  );
  fc.assert(
    fc.property(fc.array(events, { maxLength: 40, size: 'max' }), (script) => {
      const { clock, world, machine, gone } = setUp({
        max_resets: 2,
        handshake_timeout_s: 100,
        heartbeat_timeout_s: 100,
        stable_after_s: 86_400,
      });
      const m = { state: 'INIT', process: 'none', faults: 0 };
      const act = {
        launch: () => machine.state === 'INIT' && machine.launch(),
        hello: () => machine.onHello(HELLO),
        crash: () => world.process !== 'none' && gone('crashed'),
        exit: () => world.process !== 'none' && gone(undefined),
        silence: () => clock.advance(world.process === 'none' ? 40 : 100),
        cancel: () => machine.cancel('cancelled', 'c'),
      };
      for (const event of script) {
        const attempt = act[event] ?? (() => machine[event]('c'));
        if (model(m, event) === 'refused')
          expect(attempt).toThrow(expect.objectContaining({ code: 'illegal_transition' }));
        else attempt();
        expect(machine.state).toEqual(m.state);
        expect(world.process).toEqual({ greeting: 'alive', up: 'alive' }[m.process] ?? m.process);
      }
      for (const { from, to, outcome } of world.steps) {
        expect(LEGAL.includes(`${from}>${to}`)).toBe(true);
        expect(outcome).toEqual(to === 'TERM' ? m.outcome : null);
      }
    }),
    { numRuns: 2000 },
  );
});

test('resets back off, and after the last the run fails with the reason', () => {
  const { clock, world, machine, gone } = setUp({ max_resets: 3, handshake_timeout_s: 100 });
  machine.launch();
  for (const waitS of [0.5, 1, 2, 4]) {
    gone('it exited with code 3');
    clock.advance(waitS);
  }
  expect(world.spawnedAtS).toEqual([0, 0.5, 1.5, 3.5]);
  expect(world.steps.at(-1)).toMatchObject({
    to: 'TERM',
    outcome: 'failed',
    reason: 'it exited with code 3, and its 3 resets are used up',
  });
});

test('a run is given up exactly when more faults than max_resets follow one another with no stable run and no excuse', () => {
  const lives = fc.array(fc.record({ ranForS: fc.constantFrom(0, 59, 60, 500), hasNeeds: fc.boolean() }), {
    maxLength: 20,
  });
  fc.assert(
    fc.property(lives, (script) => {
      const { clock, world, machine, gone } = setUp({ handshake: false, max_resets: 2 });
      machine.launch();
      let inARow = 0;
      for (const { ranForS, hasNeeds } of script) {
        machine.onSpawned();
        clock.advance(ranForS);
        world.hasNeeds = hasNeeds;
        gone('crashed');
        inARow = (ranForS >= 60 ? 0 : inARow) + Number(hasNeeds);
        expect(machine.state).toBe(inARow > 2 ? 'TERM' : 'FAULT');
        if (inARow > 2) return;
        clock.advance(hasNeeds ? 0.5 * 2 ** (inARow - 1) : 1000);
        expect(world.process).toBe(hasNeeds ? 'alive' : 'none');
        if (!hasNeeds) world.admit();
      }
    }),
    { numRuns: 500 },
  );
});

test('time spent hung is no stable run', () => {
  const { clock, machine, gone } = setUp({ max_resets: 1, heartbeat_timeout_s: 100 });
  machine.launch();
  for (let life = 0; life < 2; life++) {
    machine.onHello(HELLO);
    clock.advance(100);
    gone('killed');
    clock.advance(1);
  }
  expect(machine.state).toBe('TERM');
});

test('an answer about its needs that comes after a cancel starts nothing', () => {
  const { clock, world, machine, gone } = setUp();
  world.isCheckSlow = true;
  machine.launch();
  gone('crashed');
  machine.cancel('cancelled', 'c');
  world.answer(true);
  clock.advance(60);
  expect(world.steps.at(-1).outcome).toBe('cancelled');
  expect(world.spawnedAtS).toEqual([0]);
});

test('lasting starvation pauses the run and excuses its silence; credit resumes it, unless someone paused it too', () => {
  const { clock, world, machine } = setUp();
  machine.launch();
  machine.onHello(HELLO);
  const states = [
    () => machine.onStarved(true),
    () => clock.advance(4.9),
    () => clock.advance(60),
    () => machine.onStarved(false),
    () => {
      machine.onStarved(true);
      clock.advance(6);
      machine.pause('mine');
      machine.onStarved(false);
    },
  ].map((step) => {
    step();
    return machine.state;
  });
  expect(states).toEqual(['EXEC', 'EXEC', 'PAUSE', 'EXEC', 'PAUSE']);
  expect(world.orders.map(([type]) => type)).toEqual(['start', 'pause', 'resume', 'pause']);
});

test.each([
  [{}, { protocol_version: 2 }, 'protocol 2'],
  [{}, { capabilities: { telemetry_schema: 2 } }, 'telemetry schema is 2'],
  [{ requires: ['checkpoint'] }, {}, 'lacks the required capability checkpoint'],
])('with %j, the hello %j ends the run', (settings, hello, reason) => {
  const { world, machine, gone } = setUp(settings);
  machine.launch();
  expect(() => machine.onHello({ ...HELLO, ...hello })).toThrow(reason);
  gone('killed');
  expect(world.steps.at(-1)).toMatchObject({ from: 'HSHK', to: 'TERM', outcome: 'failed' });
});

test('a slot is never with two runs, and every claim is granted in the end', () => {
  fc.assert(
    fc.property(fc.array(fc.oneof(fc.nat(3), fc.constant('release'))), (script) => {
      const scheduler = new Scheduler(['a', 'b', 'c'], []);
      const held = [];
      const granted = [];
      const release = () => scheduler.release(held.shift() ?? []);
      for (const [turn, gpus] of script.entries()) {
        if (gpus === 'release') release();
        else
          scheduler.ask({
            gpus,
            requires: [],
            after: [],
            onWaiting: () => undefined,
            onGranted: (slots) => {
              expect(slots).toHaveLength(gpus);
              held.push(slots);
              if (gpus) granted.push(turn);
            },
          });
        expect(new Set(held.flat()).size).toBe(held.flat().length);
      }
      while (held.length > 0) release();
      expect(granted).toEqual(script.flatMap((gpus, turn) => (gpus > 0 ? [turn] : [])));
    }),
  );
});

test('a worker that keeps to its credit never deadlocks, and the edges alternate', () => {
  let edgesSeen = 0;
  fc.assert(
    fc.property(
      fc.integer({ min: 1, max: 20 }),
      // In each round: items that the worker wants to send, how many of them are rejected, and items that get stored.
      fc.array(fc.tuple(fc.nat(30), fc.nat(3), fc.nat(30))),
      (window, rounds) => {
        const edges = [];
        const credits = new Credits(window, (isStarved) => edges.push([isStarved, unstored]));
        const expectedEdges = [];
        const isStarved = () => expectedEdges.length % 2 === 1;
        let limit = credits.beginProcess();
        let sent = 0;
        let unstored = 0;
        for (const [wanted, rejected, stored] of [...rounds, [0, 0, Infinity]]) {
          for (let index = 0; index < wanted && sent < limit; index++) {
            sent++;
            if (index >= rejected) unstored++;
            credits.spend(index < rejected ? undefined : 1);
            if (unstored === window && !isStarved()) expectedEdges.push([true, window]);
          }
          expect(unstored).toBeLessThanOrEqual(window);
          const count = Math.min(stored, unstored);
          unstored -= count;
          credits.onStored(count, count);
          if (unstored <= window / 2 && isStarved()) expectedEdges.push([false, unstored]);
          limit = credits.takeGrant() ?? limit;
          // With nothing left to store, no further grant will come, so the worker must be able to send now.
          if (unstored === 0) {
            expect(limit).toBeGreaterThan(sent);
            expect(credits.isStarved).toBe(false);
          }
        }
        expect(edges).toEqual(expectedEdges);
        expect(edges.map(([edge]) => edge)).toEqual(edges.map((_, index) => index % 2 === 0));
        edgesSeen += edges.length;
      },
    ),
    { numRuns: 500 },
  );
  expect(edgesSeen).toBeGreaterThan(100);
});

test('while the database is down a worker always has credit, and afterwards it does not deadlock', () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 20 }), fc.nat(30), fc.nat(100), (window, before, during) => {
      const credits = new Credits(window, () => undefined);
      let limit = credits.beginProcess();
      let sent = 0;
      let unstored = 0;
      const send = () => {
        const isKept = !credits.isSpent;
        sent++;
        if (isKept) unstored++;
        credits.spend(isKept ? 1 : undefined);
        limit = credits.takeGrant() ?? limit;
      };
      for (let left = before; left > 0 && sent < limit; left--) send();
      credits.setUnlimited(true);
      limit = credits.takeGrant() ?? limit;
      for (let left = during; left > 0; left--) {
        expect(sent).toBeLessThan(limit);
        expect(credits.isStarved).toBe(false);
        send();
      }
      expect(unstored).toBeLessThanOrEqual(window);
      credits.onStored(unstored, unstored);
      credits.setUnlimited(false);
      expect(credits.takeGrant() ?? limit).toBeGreaterThan(sent);
      expect(credits.isStarved).toBe(false);
    }),
  );
});
