import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { frame, heartbeat } from '@flight-companion/test-support/mavlink';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MESSAGES } from '../codec/messages.js';
import { decodePayload } from '../codec/payload.js';
import { SessionFixture } from '../session.fixture.js';
import { Outbox } from './outbox.js';

const WELL = {
  isThrottled: false,
  isRecording: true,
  isDiskNearlyFull: false,
  isUnderVoltage: false,
  givenUp: [],
};
const [ARMED, DISARMED] = [true, false].map((isArmed) => ((beat) => () => [beat])(heartbeat(isArmed)));
const flying = () => Object.assign(new SessionFixture(), { health: WELL }).run(20, ARMED);
const textsWith = (link, health, seconds, framesAt = ARMED) =>
  Object.assign(link, { health: { ...WELL, ...health } })
    .run(seconds, framesAt)
    .takeTexts();

/** All that the link may ever send. */
const ALLOWED = {
  HEARTBEAT: ({ type, autopilot, base_mode, custom_mode, system_status }) =>
    type === 18 && autopilot === 8 && base_mode === 0 && custom_mode === 0 && system_status === 4,
  STATUSTEXT: ({ severity, text }) =>
    [4, 6].includes(severity) && /^(Simulated c|C)omputer [ -~]+$/.test(text),
  COMMAND_LONG: ({ command, param1, param2 }) =>
    command === 511 && [1, 2, 24, 30, 33, 147, 245].includes(param1) && param2 >= 200_000,
  NAMED_VALUE_FLOAT: ({ name, value }) =>
    ['CC_TEMP', 'CC_THROT', 'CC_REC', 'CC_CPU'].includes(name) && !Number.isNaN(value),
  390: (_, bytes) => bytes.readBigUInt64LE(10) < 1e12,
};

const maybe = (arbitrary) => fc.option(arbitrary);
const anyHealth = fc.record({
  ...Object.fromEntries(
    ['isThrottled', 'isRecording', 'isDiskNearlyFull', 'isUnderVoltage', 'isSimulated'].map((name) => [
      name,
      maybe(fc.boolean()),
    ]),
  ),
  ...Object.fromEntries(
    ['cpuTempC', 'cpuBusyPct', 'inputVoltageV', 'memTotalBytes', 'memAvailableBytes'].map((name) => [
      name,
      maybe(fc.double()),
    ]),
  ),
  givenUp: fc.array(fc.string({ unit: 'binary', minLength: 1, maxLength: 80 }), { maxLength: 3 }),
});
const anyFrames = (system) =>
  fc.subarray([
    ...[true, false].map((isArmed) => heartbeat(isArmed, {}, { system })),
    heartbeat(true, { type: 6, autopilot: 8 }, { system: 255, component: 190 }),
    frame('TIMESYNC', { ts1: 5n }, { system }),
    frame('SYSTEM_TIME', { time_boot_ms: 9000 }, { system }),
    frame('SYSTEM_TIME', { time_boot_ms: 1 }, { system }),
    frame('COMMAND_LONG', { command: 400, target_system: system, target_component: 191 }, { system: 255 }),
    frame('PARAM_REQUEST_LIST', { target_system: system }, { system: 255 }),
  ]);
const anyLife = fc.constantFrom(7, 255).chain((system) =>
  fc.array(fc.tuple(anyHealth, anyFrames(system), fc.integer({ min: 1, max: 6 })), {
    maxLength: 25,
    size: 'max',
  }),
);
const live = (link, steps) => {
  for (const [health, frames, seconds] of steps)
    Object.assign(link, { health }).run(seconds, () => frames, 1000);
  return link.finish();
};

test('whatever happens, it sends only these five messages, never as a ground station, and under 200 bytes a second', () => {
  const seen = new Set();
  fc.assert(
    fc.property(anyLife, (steps) => {
      const { sent } = live(new SessionFixture({}, 0), steps);
      for (const { name, fields, bytes, system, component, atMs } of sent) {
        seen.add(String(name));
        expect(name).toEqual(name);
        expect(ALLOWED[name]?.(fields, bytes)).toBe(true);
        expect([1, 7].includes(system)).toBe(true);
        expect(component).toBe(191);
        const inFiveSeconds = sent.filter((other) => other.atMs >= atMs && other.atMs <= atMs + 5000);
        expect(inFiveSeconds.reduce((sum, other) => sum + other.bytes.length, 0)).toBeLessThan(1000);
      }
    }),
    { numRuns: 60 },
  );
  expect([...seen].sort()).toEqual(Object.keys(ALLOWED).sort());
});

test('nothing but the outbox makes a frame for the wire, and it has a method for each of the five', () => {
  const source = join(import.meta.dirname, '..');
  const users = readdirSync(source, { recursive: true }).filter(
    (name) =>
      /(?<!test|fixture)\.ts$/.test(name) &&
      readFileSync(join(source, name), 'utf8').includes('encodeFrame('),
  );
  expect(users.sort()).toEqual(['pilot/outbox.ts', 'transport/simulated.ts']);
  expect(Object.getOwnPropertyNames(Outbox.prototype)).toEqual([
    'constructor',
    'heartbeat',
    'text',
    'streamRequest',
    'namedValue',
    'computerStatus',
  ]);
});

test('read only, it sends nothing, whatever happens', () => {
  fc.assert(
    fc.property(
      anyLife,
      (steps) => live(new SessionFixture({ sends: 'nothing' }, 0), steps).sent.length === 0,
    ),
    { numRuns: 30 },
  );
});

test("it greets as system 1, and then speaks once a second as the vehicle, in the autopilot's version", () => {
  const heartbeats = (link) => link.sentAs('HEARTBEAT').map(({ system, version }) => `${system} v${version}`);
  const link = new SessionFixture({}, 0)
    .run(2, () => [])
    .run(12, () => [heartbeat(false, {}, { version: 1 })]);
  expect(heartbeats(link)).toEqual(['1 v2', '1 v2', ...Array(12).fill('7 v1')]);
  expect(link.sent.slice(2).filter(({ version }) => version !== 1)).toEqual([]);
  expect(heartbeats(new SessionFixture().run(9, () => []))).toEqual([]);
  expect(heartbeats(new SessionFixture({}, 3000).run(9, () => [Buffer.from('noise')]))).toEqual([]);
});

test('a host that is stuck has no heartbeat, and its turns are not made up for', () => {
  const link = flying();
  link.sent.length = 0;
  link.nowMs += 30_000;
  link.session.tick();
  expect(link.sent).toEqual([]);
  for (let turn = 0; turn < 30; turn++) link.session.onHealth(WELL);
  expect(link.sentAs('HEARTBEAT')).toHaveLength(1);
});

test.each([
  [{ isThrottled: true }, 'hot, throttling', 'throttling ended'],
  [{ isRecording: false }, 'recording stopped', 'recording again'],
  [{ isDiskNearlyFull: true }, 'disk nearly full', 'disk has room again'],
  [{ isUnderVoltage: true }, 'supply voltage low', 'supply voltage steady'],
  [{ givenUp: ['vio'] }, 'gave up vio', 'programs running again'],
  [{ givenUp: ['visual_odometry', 'b', 'c'] }, 'gave up visual_odome and 2 more', 'programs running again'],
])('%j is said at once and once, and so is its end', (trouble, warning, recovery) => {
  const link = flying();
  expect(textsWith(link, trouble, 1)).toEqual([`4 Computer ${warning}`]);
  expect(textsWith(link, trouble, 30)).toEqual([]);
  expect(textsWith(link, {}, 30)).toEqual([`6 Computer ${recovery}`]);
  expect(link.payloads('text_sent').map(({ text }) => text)).toEqual([
    `Computer ${warning}`,
    `Computer ${recovery}`,
  ]);
});

test('what still holds is repeated at arming, when the link returns, and each minute in the air', () => {
  const link = new SessionFixture();
  const hot = { isThrottled: true };
  const warning = ['4 Computer hot, throttling'];
  expect(textsWith(link, hot, 10, () => [])).toEqual([]);
  expect(textsWith(link, hot, 200, DISARMED)).toEqual(warning);
  expect(textsWith(link, hot, 1)).toEqual(warning);
  expect(textsWith(link, hot, 58)).toEqual([]);
  expect(textsWith(link, hot, 3)).toEqual(warning);
  expect(textsWith(link, hot, 6, () => [])).toEqual([]);
  expect(textsWith(link, hot, 1)).toEqual(warning);
  expect([textsWith(link, {}, 20, DISARMED), textsWith(link, {}, 5)]).toEqual([
    ['6 Computer throttling ended'],
    [],
  ]);
});

test('all troubles at once are all said within six seconds, also while streams are asked for', () => {
  const all = {
    isThrottled: true,
    isRecording: false,
    isDiskNearlyFull: true,
    isUnderVoltage: true,
    givenUp: ['vio'],
  };
  expect(new Set(textsWith(new SessionFixture().run(6, ARMED), all, 6)).size).toBe(5);
});

test('however a trouble flaps, the texts are few, and the last one is true', () => {
  fc.assert(
    fc.property(fc.array(fc.boolean(), { minLength: 60, maxLength: 60 }), (flips) => {
      const link = flying();
      const texts = flips.flatMap((isThrottled) => textsWith(link, { isThrottled }, 1));
      expect(texts.length).toBeLessThanOrEqual(13);
      if (flips.at(-1)) expect(texts.at(-1)).toBe('4 Computer hot, throttling');
      expect([...texts, ...textsWith(link, {}, 11)].at(-1)).toBe(
        flips.includes(true) ? '6 Computer throttling ended' : undefined,
      );
    }),
    { numRuns: 25 },
  );
});

test('unknown is no recovery, and a simulated board says that it is', () => {
  const link = flying();
  expect(textsWith(link, { isThrottled: true, isSimulated: true }, 1)).toEqual([
    '4 Simulated computer hot, throttling',
  ]);
  expect(textsWith(link, { isThrottled: null }, 30)).toEqual([]);
});

test('a quick fall of the input is a sag until it is back, and a draining battery is none', () => {
  const at = (link, ...volts) => volts.flatMap((inputVoltageV) => textsWith(link, { inputVoltageV }, 1));
  expect(at(flying(), ...Array.from({ length: 100 }, (_, second) => 16.8 - second * 0.04))).toEqual([]);
  expect(at(flying(), 5.08, 4.7)).toEqual(['4 Computer supply voltage low']);
  const link = flying();
  expect(at(link, 19, 19, ...Array(20).fill(16))).toEqual(['4 Computer supply voltage low']);
  expect(at(link, 19, 19, 19)).toEqual(['6 Computer supply voltage steady']);
});

test('a battery that settles lower stops warning, and its next sag is news', () => {
  const link = flying();
  textsWith(link, { inputVoltageV: 16.8 }, 5);
  expect(textsWith(link, { inputVoltageV: 15 }, 200)).toEqual([
    '4 Computer supply voltage low',
    '6 Computer supply voltage steady',
  ]);
  expect(textsWith(link, { inputVoltageV: 13 }, 1)).toEqual(['4 Computer supply voltage low']);
});

test('the trouble that ends the run is still said', () => {
  expect(
    Object.assign(flying(), { health: { ...WELL, givenUp: ['nav'] } })
      .finish()
      .takeTexts(),
  ).toEqual(['4 Computer gave up nav']);
});

test('the status and the named values have what is known, and mark the rest as unknown', () => {
  const health = {
    isThrottled: true,
    cpuTempC: 71.4,
    gpuTempC: 99.6,
    memTotalBytes: 2 ** 33,
    memAvailableBytes: 2 ** 31,
    gpuBusyPct: 40,
  };
  const link = Object.assign(new SessionFixture(), { health }).run(15, ARMED);
  const status = decodePayload(
    MESSAGES.ONBOARD_COMPUTER_STATUS,
    link.sentAs(390).at(-1).bytes.subarray(10, -2),
  );
  expect(status).toMatchObject({
    ram_usage: 6144,
    ram_total: 8192,
    status_flags: 6,
    temperature_core: [71, 100, ...Array(6).fill(127)],
    storage_total: Array(4).fill(2 ** 32 - 1),
  });
  expect(status.cpu_combined[0]).toBe(255);
  expect(status.gpu_combined[0]).toBe(40);
  expect(status.fan_speed[0]).toBe(32_767);
  expect(
    Object.fromEntries(link.sentAs('NAMED_VALUE_FLOAT').map(({ fields }) => [fields.name, fields.value])),
  ).toEqual({ CC_TEMP: expect.closeTo(99.6), CC_THROT: 1 });
});
