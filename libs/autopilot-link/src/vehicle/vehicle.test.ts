import { frame, heartbeat } from '@flight-companion/test-support/mavlink';
import fc from 'fast-check';
import { ardupilotmega } from 'node-mavlink';
import { expect, test } from 'vitest';
import { checksum, encodeFrame } from '../codec/frame.js';
import { MESSAGE_BY_ID, MESSAGES } from '../codec/messages.js';
import { SessionFixture } from '../session.fixture.js';
import { stateOf } from './heartbeat.js';

const connected = () => new SessionFixture().hear(heartbeat());
const nothing = () => [];
const armings = (link) => link.payloads('state').map(({ is_armed }) => is_armed);
const chunk = (id, chunk_seq, text) =>
  encodeFrame(
    MESSAGES.STATUSTEXT,
    { severity: 6, id, chunk_seq, text },
    { system: 7, component: 1, sequence: 0, version: 2 },
  );
const STREAMS = {
  SYS_STATUS: 1,
  SYSTEM_TIME: 2,
  GPS_RAW_INT: 24,
  ATTITUDE: 30,
  GLOBAL_POSITION_INT: 33,
  BATTERY_STATUS: 147,
  EXTENDED_SYS_STATE: 245,
};
const streamsBut = (...missing) =>
  Object.keys(STREAMS)
    .filter((name) => !missing.includes(name))
    .map((name) => frame(name));

test("only the first autopilot's frames count, whatever else shares the link", () => {
  const others = [
    heartbeat(true, { type: 6, autopilot: 3 }, { system: 255, component: 190 }),
    heartbeat(true, { type: 26, autopilot: 0 }, { component: 154 }),
    heartbeat(true, { type: 5 }, { system: 2 }),
    heartbeat(true, { type: 2, autopilot: 8 }, { component: 194 }),
    frame('STATUSTEXT', { text: 'gimbal' }, { component: 154 }),
    frame('SYS_STATUS', { voltage_battery: 5000 }, { system: 9 }),
  ];
  const link = new SessionFixture().hear(...others, frame('STATUSTEXT', { text: 'booting' }), heartbeat());
  link
    .run(2, () => [
      ...others,
      heartbeat(true, {}, { system: 9 }),
      heartbeat(true, { type: 6, autopilot: 8 }),
      heartbeat(),
    ])
    .finish();
  expect(link.payloads('state')).toMatchObject([
    { is_armed: false, mode: 'LOITER', system_id: 7, firmware: 'ardupilot' },
  ]);
  expect(link.payloads('text')).toEqual([{ severity: 0, text: 'booting' }]);
  expect(link.payloads('battery')).toEqual([]);
});

test('with a system id, another vehicle that is heard first is passed over', () => {
  expect(
    armings(new SessionFixture({ systemId: 7 }).hear(heartbeat(true, {}, { system: 9 }), heartbeat())),
  ).toEqual([false]);
});

test('a lost heartbeat makes arming unknown, and is no disarming', () => {
  const link = new SessionFixture().hear(heartbeat(true)).run(3.6, nothing);
  expect(armings(link)).toEqual([true]);
  link.run(1, nothing).hear(heartbeat(true));
  expect(link.payloads('state')).toMatchObject([
    { is_connected: true },
    { is_connected: false, is_armed: null, mode: null },
    { is_connected: true, is_armed: true },
  ]);
});

test('a pause of our own is no loss', () => {
  const link = connected();
  link.nowMs += 60_000;
  link.session.tick();
  expect(armings(link.run(1))).toEqual([false]);
});

test("modes have PX4's names, and those of the other library for ArduPilot", () => {
  const modeOf = (autopilot, type, custom_mode) =>
    stateOf({ autopilot, type, custom_mode, base_mode: 1, system_status: 3 }).mode;
  expect(
    [0x0304_0000, 0x0404_0000, 0x0003_0000, 0x0103_0000, 0x0006_0000, 0x0063_0000].map((mode) =>
      modeOf(12, 2, mode),
    ),
  ).toEqual(['AUTO.LOITER', 'AUTO.MISSION', 'POSCTL', 'POSCTL.1', 'OFFBOARD', String(0x63_0000)]);
  expect(modeOf(3, 2, 99)).toBe('99');
  expect(modeOf(0, 2, 5)).toBe('5');
  for (const [type, modes] of [
    [13, 'CopterMode'],
    [20, 'PlaneMode'],
    [11, 'RoverMode'],
    [12, 'SubMode'],
  ])
    for (const [name, number] of Object.entries(ardupilotmega[modes]).filter(
      ([, value]) => typeof value === 'number',
    ))
      expect(modeOf(3, type, number)).toBe(name);
});

test('readings are in SI units', () => {
  const link = connected().hear(
    frame('SYS_STATUS', { voltage_battery: 16_233, current_battery: 1250, battery_remaining: 81 }),
    frame('BATTERY_STATUS', {
      id: 1,
      voltages: [...Array(9).fill(4000), 3000],
      voltages_ext: [4000, 0, 0, 0],
      current_consumed: 1500,
      temperature: 3150,
      current_battery: -250,
    }),
    frame('GLOBAL_POSITION_INT', {
      lat: -353_629_904,
      lon: 1_491_649_392,
      alt: 587_850,
      relative_alt: -2640,
      vx: 150,
      vy: -20,
      vz: 5,
      hdg: 9000,
    }),
    frame('GPS_RAW_INT', {
      fix_type: 3,
      satellites_visible: 11,
      eph: 121,
      epv: 200,
      h_acc: 900,
      lat: 10,
      lon: 20,
      alt: 3000,
    }),
    frame('ATTITUDE', { roll: 0.1, yawspeed: -2.5 }),
    frame('EXTENDED_SYS_STATE', { landed_state: 2 }),
  );
  link.finish();
  expect(['battery', 'position', 'gps', 'attitude'].map(link.payloads)).toMatchObject([
    [
      { battery_id: null, voltage_v: 16.233, current_a: 12.5, remaining_pct: 81 },
      { battery_id: 1, voltage_v: 43, consumed_ah: 1.5, temp_c: 31.5, current_a: -2.5 },
    ],
    [
      {
        lat_deg: -35.3629904,
        lon_deg: 149.1649392,
        alt_m: 587.85,
        relative_alt_m: -2.64,
        north_m_s: 1.5,
        east_m_s: -0.2,
        down_m_s: 0.05,
        heading_rad: 1.570796,
      },
    ],
    [
      {
        fix_type: 3,
        satellites: 11,
        hdop: 1.21,
        horizontal_accuracy_m: 0.9,
        vertical_accuracy_m: null,
        alt_m: 3,
      },
    ],
    [{ roll_rad: 0.1, yaw_rate_rad_s: -2.5 }],
  ]);
  expect(
    link
      .run(6)
      .payloads('state')
      .map(({ is_in_air }) => is_in_air),
  ).toEqual([null, true, null]);
});

test('what the autopilot does not know is null', () => {
  const link = connected().hear(
    frame('SYS_STATUS', { voltage_battery: 0, current_battery: -1, battery_remaining: -1 }),
    frame('BATTERY_STATUS', {
      voltages: Array(10).fill(65_535),
      current_consumed: -1,
      temperature: 32_767,
      current_battery: -1,
      battery_remaining: -1,
    }),
    frame('GLOBAL_POSITION_INT', { hdg: 65_535 }),
    frame('GPS_RAW_INT', {
      fix_type: 1,
      satellites_visible: 255,
      eph: 65_535,
      epv: 65_535,
      lat: 10,
      lon: 20,
    }),
    frame('ATTITUDE', { roll: NaN }),
    frame('SYSTEM_TIME', { time_boot_ms: 5000, time_unix_usec: 5_000_000n }),
  );
  const battery = { voltage_v: null, current_a: null, remaining_pct: null, consumed_ah: null, temp_c: null };
  expect(['battery', 'position', 'gps', 'attitude', 'clock'].map(link.finish().payloads)).toMatchObject([
    [battery, battery],
    [{ lat_deg: null, lon_deg: null, alt_m: null, heading_rad: null }],
    [{ satellites: null, hdop: null, vdop: null, lat_deg: null, alt_m: null }],
    [{ roll_rad: null }],
    [{ utc_s: null }],
  ]);
});

test.each([10, 200])(
  'a fast stream that is read every %i ms is thinned to 5 Hz, keeps its times, and keeps its last sample',
  (batchMs) => {
    const attitude = (atMs) => frame('ATTITUDE', { time_boot_ms: atMs - 900_000, roll: atMs });
    const link = connected().run(
      10,
      (nowMs) => [
        heartbeat(),
        ...Array.from({ length: batchMs / 10 }, (_, index) => attitude(nowMs - batchMs + 10 * (index + 1))),
      ],
      batchMs,
    );
    const kept = link.run(1).recorded('attitude');
    expect(Math.abs(kept.length - 51)).toBeLessThanOrEqual(2);
    expect(kept.slice(1).filter(({ atMs, payload }) => atMs !== payload.roll_rad)).toEqual([]);
    expect(kept.at(-1).payload.roll_rad).toBe(1_010_000);
  },
);

test('a stream at the rate that is kept loses nothing to jitter, and a short loss of the fix is kept', () => {
  const link = connected().run(
    10,
    (nowMs) => ([0, 230, 390, 620, 790].includes(nowMs % 1000) ? [frame('GLOBAL_POSITION_INT')] : []),
    10,
  );
  expect(link.finish().recorded('position')).toHaveLength(50);
  const fixes = connected().hear(...[3, 3, 3, 1, 3].map((fix_type) => frame('GPS_RAW_INT', { fix_type })));
  expect(
    fixes
      .finish()
      .payloads('gps')
      .map(({ fix_type }) => fix_type),
  ).toEqual([3, 1, 3]);
});

test('a long text is joined, also inside a character, and every repeat is recorded', () => {
  fc.assert(
    fc.property(
      fc.array(fc.string({ unit: fc.constantFrom('a', 'é', '€', '🚁'), maxLength: 120, size: 'max' }), {
        maxLength: 4,
      }),
      (texts) => {
        const link = connected();
        for (const bytes of [...texts, ...texts].map((text) => Buffer.from(text)))
          for (let at = 0; at === 0 || at < bytes.length; at += 50)
            link.hear(chunk(1, at / 50, bytes.subarray(at, at + 50)));
        expect(
          link
            .run(1.2)
            .payloads('text')
            .map(({ text }) => text),
        ).toEqual([...texts, ...texts]);
      },
    ),
  );
});

test('a chunk that is lost costs only itself, and shows', () => {
  const [a, b] = ['a', 'b'].map((letter) => Buffer.alloc(50, letter));
  const link = connected().hear(
    chunk(1, 0, a),
    chunk(2, 0, b),
    chunk(1, 2, Buffer.from('end')),
    chunk(2, 1, Buffer.from('!')),
    chunk(0, 0, a),
    chunk(3, 1, b),
  );
  expect(
    link
      .run(1.2)
      .payloads('text')
      .map(({ text }) => text),
  ).toEqual([`${a}…end`, `${b}!`, `${a}`, `…${b}`]);
});

test("the clock record has the frame that was least late, and the autopilot's date", () => {
  const bootAtMs = 400_000;
  const utcAtBootMs = Date.UTC(2027, 4, 1);
  const link = connected().run(25, (nowMs) => {
    const time_boot_ms = nowMs - bootAtMs - [3, 80, 41, 250, 17][(nowMs / 200) % 5];
    return [
      heartbeat(),
      frame('SYSTEM_TIME', { time_boot_ms, time_unix_usec: BigInt((utcAtBootMs + time_boot_ms) * 1000) }),
    ];
  });
  const mapped = link
    .payloads('clock')
    .map(({ mono_ns, boot_time_s, utc_s }) =>
      [mono_ns / 1e6 - boot_time_s * 1000, (utc_s - boot_time_s) * 1000].map(Math.round),
    );
  expect(mapped).toEqual([3, 3, 3].map((lateMs) => [bootAtMs + lateMs, utcAtBootMs]));
});

test('a boot clock that goes back is one reboot, after which the mapping is new and the streams are asked for', () => {
  const since = (bootAtMs) => (nowMs) => [
    heartbeat(),
    ...['ATTITUDE', 'SYSTEM_TIME'].map((name) => frame(name, { time_boot_ms: nowMs - bootAtMs })),
  ];
  const link = connected().run(200, since(0));
  link.takeRequests();
  link.run(9, since(link.nowMs));
  expect(link.payloads('state').map(({ reboots }) => reboots)).toEqual([0, 1]);
  expect(link.payloads('clock').at(-1).boot_time_s).toBeLessThan(2);
  expect(link.takeRequests()).toEqual([33, 1, 24, 245, 147]);
});

test('only streams that do not arrive are asked for, ever more rarely, and again when they stop', () => {
  const arriving = (...missing) => ((frames) => () => [heartbeat(), ...frames])(streamsBut(...missing));
  const link = connected().run(60, arriving());
  expect(link.takeRequests()).toEqual([]);
  link.run(7, arriving('ATTITUDE'));
  expect(link.sentAs('COMMAND_LONG')).toMatchObject([
    { fields: { command: 511, param1: 30, param2: 200_000, target_system: 7, target_component: 1 } },
  ]);
  expect(link.run(120, arriving('ATTITUDE')).takeRequests()).toEqual(Array(5).fill(30));
  expect(link.run(10, arriving()).run(30, nothing).run(10, arriving()).takeRequests()).toEqual([]);
  expect(
    connected()
      .run(20, () => [heartbeat(false, { system_status: 2 })])
      .takeRequests(),
  ).toEqual([]);
});

test("PX4's position is not asked for while it only lacks a fix", () => {
  const px4 = (fix_type) => () => [
    heartbeat(false, { autopilot: 12 }),
    frame('GPS_RAW_INT', { fix_type }),
    ...streamsBut('GLOBAL_POSITION_INT', 'GPS_RAW_INT'),
  ];
  const link = new SessionFixture().run(60, px4(1), 1000);
  expect(link.run(25, px4(3), 1000).takeRequests()).toEqual([]);
  expect(link.run(10, px4(3), 1000).takeRequests()).toEqual([33]);
});

test('any payload with a good checksum gives valid records, and throws nothing', () => {
  const anyFrame = fc
    .tuple(fc.constantFrom(...MESSAGE_BY_ID.values()), fc.uint8Array({ maxLength: 255, size: 'medium' }))
    .map(([type, payload]) => {
      const bytes = Buffer.from([
        0xfd,
        payload.length,
        0,
        0,
        0,
        7,
        1,
        type.id,
        type.id >> 8,
        0,
        ...payload,
        0,
        0,
      ]);
      bytes.writeUInt16LE(checksum(bytes, 1, bytes.length - 2, type.crcExtra), bytes.length - 2);
      return bytes;
    });
  fc.assert(
    fc.property(fc.array(anyFrame, { maxLength: 40, size: 'max' }), (frames) => {
      const link = connected()
        .run(frames.length / 5, () => frames.slice(0, 1).concat(frames.splice(0, 1)))
        .finish();
      expect(link.link.traffic).toMatchObject({ bad_frames: 0, noise_bytes: 0 });
    }),
  );
});

test.each([
  ['silent', nothing],
  ['not_mavlink', () => [Buffer.from('login: ')]],
  ['no_autopilot', () => [heartbeat(false, { type: 6, autopilot: 8 })]],
  ['no_autopilot', (nowMs) => [frame('RADIO_STATUS', { rssi: 9 }).subarray(nowMs < 1_000_300 ? 4 : 0)]],
  [undefined, () => [Buffer.from('noise'), heartbeat()]],
])('a link is judged as %s, and not too soon', (code, framesAt) => {
  const link = new SessionFixture().run(3, framesAt);
  expect(link.link.obstacle).toBeUndefined();
  expect(link.run(2, framesAt).link.obstacle?.code).toEqual(code);
});
