// Every client against docs/ring-vectors.json, whose bytes were worked out from the format's description alone.
import { closeSync, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { bootId, tryLockByte, unlockByte } from '@flight-companion/runtime/shm';
import { REPOSITORY, runtimeDir, systemTest } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { startRecorder } from './flight.fixture.js';
import { BUILDS, startPuppet } from './puppets.fixture.js';

const vectors = JSON.parse(readFileSync(join(REPOSITORY, 'docs/ring-vectors.json'), 'utf8'));
const KINDS = 4096;
const DATA = 262_144;
const bytes = (hex) => Buffer.from(hex, 'hex');
const ringIn = (dir) => join(dir, 'vio@0.ring');

function withIdentity(ring, { ringId, boot }) {
  const identity = Buffer.from(ring.subarray(0, 256));
  identity.write(ringId, 24, 'hex');
  identity.write(boot, 40);
  identity.writeUInt32LE(crc32(identity.subarray(0, 252)), 252);
  return identity;
}

function entryOf(text) {
  const entry = Buffer.concat([Buffer.alloc(8), Buffer.from(text)]);
  entry.writeUInt32LE(entry.length - 8);
  entry.writeUInt32LE(crc32(text), 4);
  return entry;
}

function parseRing(ring) {
  const kinds = [];
  for (let at = KINDS; at < KINDS + ring.readUInt32LE(264); at += 8 + ring.readUInt32LE(at)) {
    const text = ring.toString('utf8', at + 8, at + 8 + ring.readUInt32LE(at));
    expect(ring.subarray(at, at + 8)).toEqual(entryOf(text).subarray(0, 8));
    kinds.push(JSON.parse(text));
  }
  const twice = Buffer.concat([ring.subarray(DATA), ring.subarray(DATA)]);
  const records = [];
  for (
    let at = ring.readUInt32LE(260);
    at < ring.readUInt32LE(256);
    at += (records.at(-1).all.length + 7) & ~7
  ) {
    const all = twice.subarray(at, at + twice.readUInt32LE(at));
    records.push({
      all,
      ...kinds[all.readUInt16LE(4)],
      seq: all.readDoubleLE(8),
      hex: all.toString('hex', 24),
    });
  }
  return records;
}

test('the recorder reads a ring that is put together from the vectors', async () => {
  const dir = runtimeDir();
  const ring = Buffer.alloc(DATA + vectors.identity.capacity);
  withIdentity(bytes(vectors.identity.hex), { ringId: vectors.identity.ring_id, boot: bootId() }).copy(ring);
  const entries = vectors.payloads.map(({ name, layout }) =>
    entryOf(JSON.stringify({ name, schema: {}, layout })),
  );
  ring.writeUInt32LE(Buffer.concat([bytes(vectors.kind_entry.hex), ...entries]).copy(ring, KINDS), 264);
  let head = bytes(vectors.record.hex).copy(ring, DATA);
  vectors.payloads.forEach(({ hex }, index) => {
    const length = 24 + bytes(hex).copy(ring, DATA + head + 24);
    ring.writeUInt32LE(length, DATA + head);
    ring.writeUInt16LE(index + 1, DATA + head + 4);
    ring.writeDoubleLE(index + 1, DATA + head + 8);
    ring.writeBigUInt64LE(process.hrtime.bigint(), DATA + head + 16);
    head += (length + 7) & ~7;
  });
  ring.writeUInt32LE(head, 256);
  ring.writeDoubleLE(entries.length + 1, 272);
  writeFileSync(ringIn(dir), ring);
  const flight = await (await startRecorder(dir))();
  expect(flight.of('n')).toMatchObject([{ seq: 0, ts_mono_ns: 1e9, captured_mono_ns: 999, payload: 1.5 }]);
  expect(vectors.payloads.map(({ name }) => JSON.stringify(flight.payloads(name)[0]))).toEqual(
    vectors.payloads.map(({ json }) => json),
  );
});

for (const [name, language] of Object.entries(BUILDS)) {
  systemTest(`${name} writes the vectors' header, payloads and record`, language.needs, async () => {
    const dir = runtimeDir();
    const puppet = await startPuppet(language, dir);
    const beforeNs = process.hrtime.bigint();
    expect(await puppet.ask('open vio 1024 drop_newest')).toBe('ok');
    expect(await puppet.ask('vectors')).toBe('ok');
    const ring = readFileSync(ringIn(dir));
    const { ring_id: ringId, boot_id: boot, hex } = vectors.identity;
    expect(withIdentity(ring, { ringId, boot }).toString('hex')).toBe(hex);
    expect(withIdentity(ring, { ringId: '', boot: bootId() })).toEqual(ring.subarray(0, 256));

    const records = parseRing(ring);
    const own = vectors.payloads.filter(({ writer }) => writer === language.writer);
    expect(own.length).toBeGreaterThan(1);
    for (const { name, layout, hex } of own) {
      const found = records.findLast((record) => record.name === name);
      expect(found.layout).toEqual(layout);
      expect(found.hex).toEqual(hex);
    }
    // Its kind, seq and time are this run's, and Python's number has a tag before it.
    const last = records.at(-1).all;
    const golden = bytes(vectors.record.hex);
    expect([last.subarray(6, 8), last.subarray(-16)]).toEqual([golden.subarray(6, 8), golden.subarray(-16)]);
    expect(last.readBigUInt64LE(16)).toSatisfy((ns) => ns > beforeNs && ns < process.hrtime.bigint());
  });

  systemTest(`${name} locks the vectors' bytes`, language.needs, async () => {
    const dir = runtimeDir();
    const puppet = await startPuppet(language, dir);
    const fd = openSync(join(dir, 'producers.lock'), 'w+');
    for (const { producer_id, byte } of vectors.lock_bytes) {
      expect(tryLockByte(fd, BigInt(byte))).toBe(true);
      expect(await puppet.ask(`open ${producer_id} 1024 drop_oldest`)).toMatch(
        /^producer_in_use .*id of its own/,
      );
      unlockByte(fd, BigInt(byte));
      expect(await puppet.ask(`open ${producer_id} 1024 drop_oldest`)).toBe('ok');
      expect(tryLockByte(fd, BigInt(byte))).toBe(false);
    }
    closeSync(fd);
  });

  systemTest(`${name} overflows and wraps as the vectors say`, language.needs, async () => {
    const dir = runtimeDir();
    const puppet = await startPuppet(language, dir);
    await puppet.ask('open vio 1024 drop_newest');
    const fd = openSync(ringIn(dir), 'r+');
    for (const { release_bytes = 0, release_seq = 0, publish, ...expected } of vectors.overflow.steps) {
      writeSync(fd, Uint32Array.of(release_bytes), 0, 4, 388);
      writeSync(fd, Float64Array.of(release_seq), 0, 8, 392);
      const accepted = await puppet.ask(`small ${publish}`);
      const ring = readFileSync(ringIn(dir));
      const head = ring.readUInt32LE(256);
      const tail = ring.readUInt32LE(260);
      expect({
        accepted,
        head,
        tail,
        next_seq: ring.readDoubleLE(272),
        dropped_through: ring.readDoubleLE(280),
      }).toEqual(expected);
    }
    closeSync(fd);
    expect(parseRing(readFileSync(ringIn(dir))).map(({ seq }) => seq)).toEqual(vectors.overflow.seqs);
  });

  systemTest(
    `${name} reads the vectors' thermal states beside a half-written one, and no other boot's or version's`,
    language.needs,
    async () => {
      const dir = runtimeDir();
      const path = join(dir, 'thermal.state');
      const file = Buffer.concat([bytes(vectors.thermal.header)], 1152);
      const lay = ({ write_count, slot }) => {
        file.writeUInt32LE(write_count, 64);
        bytes(slot).copy(file.fill(0x41, 128), 128 + 64 * (write_count % 16));
      };
      lay(vectors.thermal.reads[0]);
      writeFileSync(path, file);
      expect(await (await startPuppet(language, dir)).ask('thermal')).toMatchObject({
        is_telemetry_available: false,
      });
      file.write(bootId(), 24);
      writeFileSync(path, file);
      const puppet = await startPuppet(language, dir);
      for (const [serial, read] of vectors.thermal.reads.entries()) {
        lay(read);
        writeFileSync(path, file, { flag: 'r+' });
        expect(await puppet.ask('thermal'), `read ${serial}`).toEqual(read.state);
      }
      file.writeUInt32LE(2, 8);
      writeFileSync(path, file, { flag: 'r+' });
      expect(await (await startPuppet(language, dir)).ask('thermal')).toMatch(
        /^unsupported_version .*Upgrade/,
      );
    },
  );
}
