import { closeSync, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { bootId, tryLockByte, unlockByte } from '@flight-companion/runtime/shm';
import { runtimeDir, systemTest } from '@flight-companion/test-support';
import { expect } from 'vitest';
import { BUILDS, startPuppet } from './puppets.fixture.js';
import { vectors, KINDS, DATA, bytes, ringIn, withIdentity, entryOf } from './vectors.fixture.js';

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
