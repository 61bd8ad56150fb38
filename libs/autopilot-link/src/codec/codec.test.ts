import { classOf, decodeFrames, frame, heartbeat } from '@flight-companion/test-support/mavlink';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { NO_TRAFFIC } from '../helper/protocol.js';
import { checksum, encodeFrame } from './frame.js';
import { CARRIERS, MESSAGES, sizeOf } from './messages.js';
import { FrameParser } from './parser.js';
import { decodePayload } from './payload.js';

const C_TYPES = {
  u8: 'uint8_t',
  i8: 'int8_t',
  char: 'char',
  u16: 'uint16_t',
  i16: 'int16_t',
  u32: 'uint32_t',
  i32: 'int32_t',
  f32: 'float',
  u64: 'uint64_t',
};
const SCALARS = {
  u8: fc.nat(255),
  i8: fc.integer({ min: -128, max: 127 }),
  char: fc.integer({ min: 32, max: 126 }),
  u16: fc.nat(65_535),
  i16: fc.integer({ min: -32_768, max: 32_767 }),
  u32: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
  i32: fc.integer(),
  f32: fc.float({ noNaN: true }),
  u64: fc.maxSafeNat(),
};
const mapFields = (fields, map) =>
  Object.fromEntries(Object.entries(fields).map(([name, type]) => [name, map(type, name)]));
const valuesOf = ({ fields }) =>
  fc.record(
    mapFields(fields, (type) =>
      SCALARS[type]
        ? fc.oneof(SCALARS[type], fc.constant(0))
        : fc.array(SCALARS[type[0]], { minLength: type[1], maxLength: type[1] }),
    ),
    { noNullPrototype: true },
  );
/** As the other library has them. */
const theirs = ({ fields }, values) =>
  mapFields(fields, (type, name) =>
    type === 'u64'
      ? BigInt(values[name])
      : type[0] === 'char'
        ? String.fromCharCode(...values[name])
        : values[name],
  );
const SENDER = { system: 9, component: 191, sequence: 0, version: 2 };

function parse(...chunks) {
  const counts = { ...NO_TRAFFIC };
  const frames = [];
  const parser = new FrameParser(counts, (found) =>
    frames.push({ ...found, values: decodePayload(found.type, found.payload) }),
  );
  for (const chunk of chunks) parser.push(chunk);
  return { counts, frames, parser, modes: frames.map(({ values }) => values.custom_mode) };
}
const numbered = (custom_mode, sender) => heartbeat(false, { custom_mode }, sender);
const cutAt = (bytes, cuts) =>
  [0, ...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b)].map((from, index, all) =>
    bytes.subarray(from, all[index + 1]),
  );

test.each(Object.entries(MESSAGES))(
  'the fields of %s give its published CRC extra',
  (name, { fields, baseBytes, crcExtra }) => {
    let text = `${name} `;
    let at = 0;
    for (const [field, type] of Object.entries(fields)) {
      if (at < baseBytes)
        text += C_TYPES[type]
          ? `${C_TYPES[type]} ${field} `
          : `${C_TYPES[type[0]]} ${field} ${String.fromCharCode(type[1])}`;
      at += sizeOf(type);
    }
    const bytes = Buffer.from(text, 'latin1');
    const crc = checksum(bytes, 0, bytes.length - 1, bytes.at(-1));
    expect((crc & 0xff) ^ (crc >> 8)).toBe(crcExtra);
  },
);

test.each(Object.entries(MESSAGES).filter(([name]) => classOf(name)))(
  '%s is read and written as an independent library does',
  (name, type) => {
    fc.assert(
      fc.property(valuesOf(type), fc.boolean(), (values, isSigned) => {
        expect(parse(frame(name, theirs(type, values), { system: 9, isSigned })).frames).toMatchObject([
          { system: 9, component: 1, version: 2, values },
        ]);
        expect(decodeFrames(encodeFrame(type, values, SENDER))).toMatchObject([
          { name, system: 9, component: 191, fields: theirs(type, values) },
        ]);
      }),
      { numRuns: 40 },
    );
  },
);

test('MAVLink 1 has no extensions, and is read and written too', () => {
  const text = encodeFrame(
    MESSAGES.STATUSTEXT,
    { severity: 4, text: Buffer.from('Hot'), id: 9 },
    { ...SENDER, version: 1 },
  );
  expect([text.length, decodeFrames(text)]).toMatchObject([
    59,
    [{ version: 1, fields: { severity: 4, text: 'Hot', id: 0 } }],
  ]);
  expect(parse(numbered(77, { version: 1 })).frames).toMatchObject([
    { version: 1, system: 7, values: { custom_mode: 77 } },
  ]);
});

test('the status of the computer, which that library lacks, comes back as it was written', () => {
  const type = MESSAGES.ONBOARD_COMPUTER_STATUS;
  fc.assert(
    fc.property(
      valuesOf(type),
      (values) => void expect(parse(encodeFrame(type, values, SENDER)).frames[0].values).toEqual(values),
    ),
  );
});

test('each kind of damage costs only its own frame, and is counted', () => {
  const wrong = numbered(90);
  wrong[12] ^= 1;
  const unknownFlag = numbered(91);
  unknownFlag[2] = 2;
  const { modes, counts } = parse(
    Buffer.concat([
      numbered(1),
      frame('VFR_HUD', { airspeed: 1 }),
      numbered(2, { isSigned: true }),
      wrong,
      numbered(3),
      Buffer.from('noise'),
      numbered(4),
    ]),
    Buffer.concat([
      numbered(92).subarray(0, 14),
      numbered(5),
      unknownFlag,
      numbered(6, { isSigned: true }).subarray(0, -9),
      numbered(7),
    ]),
  );
  expect(modes).toEqual([1, 2, 3, 4, 5, 6, 7]);
  expect(counts).toMatchObject({
    frames: 7,
    signed_frames: 2,
    unknown_frames: 2,
    bad_frames: 2,
    noise_bytes: 5,
  });
});

test('a torn frame that claims to be long does not hold up the heartbeat behind it', () => {
  const torn = Buffer.from([0xfd, 255, 0, 0, 0, 1, 1, 253, 0, 0]);
  expect(parse(torn, numbered(1)).modes).toEqual([1]);
  const noiseLikeACarrier = Buffer.from([1, 0xfe, 255, 0, 1, 1, 110]);
  expect(parse(noiseLikeACarrier, numbered(1)).modes).toEqual([1]);
});

test('a frame inside a file that is being downloaded is not taken for real, however the stream is cut', () => {
  for (const [name, ids] of Object.entries(CARRIERS))
    expect([classOf(name).MSG_ID, classOf(name).MAGIC_NUMBER]).toEqual(ids);
  const stream = Buffer.concat([
    numbered(1),
    frame('FILE_TRANSFER_PROTOCOL', { payload: [...numbered(9), 1, 2, 3] }),
    numbered(2),
  ]);
  for (let cut = 0; cut < stream.length; cut++) expect(parse(...cutAt(stream, [cut])).modes).toEqual([1, 2]);
});

test('a frame that the end of the stream cuts short is counted, and joins nothing', () => {
  const { parser, counts } = parse(numbered(1).subarray(0, 15));
  parser.end();
  parser.push(numbered(1).subarray(15));
  expect(counts).toMatchObject({ frames: 0, bad_frames: 1, noise_bytes: numbered(1).length - 15 });
});

test('every whole frame is found, whatever lies between and however the stream is cut', () => {
  const junk = fc.oneof(
    fc.uint8Array({ maxLength: 300 }),
    fc
      .array(fc.constantFrom(0xfd, 0xfe, 0, 1, 9, 255), { maxLength: 40 })
      .map((bytes) => Uint8Array.from(bytes)),
    fc.nat(17).map((length) => numbered(0xfdfe).subarray(0, length)),
    fc.constant(frame('VFR_HUD', { airspeed: 1 })),
  );
  const sender = fc.record({ version: fc.constantFrom(1, 2), isSigned: fc.boolean() });
  fc.assert(
    fc.property(
      fc.array(fc.tuple(junk, sender), { maxLength: 20 }),
      fc.array(fc.nat(), { maxLength: 60 }),
      (pieces, cuts) => {
        const stream = Buffer.concat(
          pieces.flatMap(([between, from], index) => [between, numbered(index, from)]),
        );
        expect(parse(...cutAt(stream, cuts)).modes).toEqual(pieces.map((_, index) => index));
      },
    ),
    { numRuns: 500 },
  );
});

test('a clean stream has no bad frame and no noise, however it is cut', () => {
  const one = fc.constantFrom(
    numbered(0xfdfefdfe),
    numbered(1, { isSigned: true }),
    numbered(2, { version: 1 }),
    frame('VFR_HUD', { heading: -515, throttle: 0xfe }),
  );
  fc.assert(
    fc.property(fc.array(one, { maxLength: 20 }), fc.array(fc.nat(), { maxLength: 60 }), (frames, cuts) => {
      const { counts } = parse(...cutAt(Buffer.concat([...frames, numbered(3)]), cuts));
      expect(counts.frames + counts.unknown_frames).toEqual(frames.length + 1);
      expect(counts.bad_frames).toBe(0);
      expect(counts.noise_bytes).toBe(0);
    }),
  );
});
