import {
  appendFileSync,
  cpSync,
  existsSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { seededRandom, tempDir } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { realDisk, withFile } from '../disk.js';
import { FakeDisk } from '../fake-disk.fixture.js';
import { recoverFlight, verifyFlight } from '../index.js';
import { scan } from '../mcap/scan.js';
import { accountedSeqs, range, recordsOf, RecorderFixture } from '../recorder.fixture.js';
import { repairSegment } from './repair-segment.js';

/** An unsealed flight of one segment: the header and 10 records, then chunks of 10 records. */
function interruptedFlight({ chunks = 5, keepRings = false } = {}) {
  const fixture = new RecorderFixture().start();
  for (let chunk = 0; chunk < chunks; chunk++) fixture.publish('p', 10).sync();
  fixture.close();
  if (!keepRings) rmSync(fixture.config.runtime_dir, { recursive: true });
  const path = join(fixture.dir, 'segment-000000.mcap');
  const spans = withFile(realDisk, path, (file) =>
    [...scan(file, { isOwn: true })].filter(({ type }) => type === 'chunk'),
  );
  return { fixture, path, spans, bytes: readFileSync(path) };
}

function repairInMemory(bytes) {
  const disk = new FakeDisk(seededRandom(1));
  disk.create('/s.mcap').append(bytes);
  return repairSegment(disk, '/s.mcap', undefined);
}

test('a cut at any byte keeps every whole chunk before it', () => {
  const { bytes, spans } = interruptedFlight({ chunks: 3 });
  for (let length = 0; length <= bytes.length; length++) {
    const whole = spans.filter(({ end }) => end <= length).length;
    for (const zeros of [0, 600]) {
      const { messages } = repairInMemory(Buffer.concat([bytes.subarray(0, length), Buffer.alloc(zeros)]));
      if (messages !== (whole === 0 ? 0 : whole * 10 + 1))
        throw new Error(`cut at ${length} with ${zeros} zeros gave ${messages}`);
    }
  }
  expect(spans).toHaveLength(3);
});

test('a flipped bit anywhere costs at most one chunk, and any loss is reported', () => {
  const { bytes } = interruptedFlight({ chunks: 3 });
  for (let at = 0; at < bytes.length; at++) {
    const flipped = Buffer.from(bytes);
    flipped[at] ^= 1 << (at % 8);
    const { messages, losses } = repairInMemory(flipped);
    expect(messages, `byte ${at}`).toBeGreaterThanOrEqual(20);
    if (messages < 31) expect(losses, `byte ${at}`).not.toEqual([]);
  }
});

test('a bad chunk in the middle: later chunks are kept, the original too, and the manifest counts the loss', async () => {
  const { fixture, path, spans, bytes } = interruptedFlight();
  writeFileSync(path, bytes.fill(0x55, spans[0].offset + 80, spans[0].offset + 90));
  const recovery = recoverFlight(fixture.dir);
  expect(recovery).toMatchObject({ result: 'lossy', outcome: 'crashed' });
  expect(recovery.losses[0]).toMatchObject({
    segment: 'segment-000000.mcap',
    cause: 'damaged_bytes',
    offset: spans[0].offset,
    records: 11,
  });
  expect(accountedSeqs(await recordsOf(fixture.dir), 'p')).toEqual(range(40, 10));
  expect(readFileSync(`${path}.damaged`)).toEqual(bytes);
  expect(JSON.parse(readFileSync(join(fixture.dir, 'manifest.json'), 'utf8')).losses).toEqual(
    recovery.losses,
  );
  expect(verifyFlight(fixture.dir).ok).toBe(true);
});

test('when the rings survive, a torn unsynced tail is no loss', async () => {
  const { fixture, path } = interruptedFlight({ keepRings: true });
  fixture.publish('p', 7);
  appendFileSync(path, Buffer.alloc(4096));
  expect(recoverFlight(fixture.dir)).toMatchObject({ result: 'clean', losses: [] });
  expect(accountedSeqs(await recordsOf(fixture.dir), 'p')).toEqual(range(57));
});

test('when the rings survive and synced bytes are gone, the loss is reported and nothing is doubled', async () => {
  const { fixture, path, spans } = interruptedFlight({ keepRings: true });
  truncateSync(path, spans[3].offset + 20);
  expect(recoverFlight(fixture.dir).result).toBe('lossy');
  expect(accountedSeqs(await recordsOf(fixture.dir), 'p')).toEqual(range(50));
});

test('a lost manifest is made again from the flight header, and a missing segment is named', () => {
  const fixture = new RecorderFixture({ config: { segment_max_age_s: 1 } }).start();
  for (let step = 0; step < 4; step++) fixture.publish('p', 5).poll().poll(1100);
  fixture.close();
  for (const name of ['manifest.json', 'segment-000001.mcap']) rmSync(join(fixture.dir, name));
  expect(recoverFlight(fixture.dir, { runtimeDir: fixture.config.runtime_dir }).losses).toMatchObject([
    { cause: 'missing_segment', segment: 'segment-000001.mcap' },
  ]);
  expect(verifyFlight(fixture.dir).ok).toBe(true);
});

test('a sealed flight is only verified, even when it is damaged or its manifest is gone', () => {
  const { dir } = new RecorderFixture().start().publish('p', 5).seal();
  const path = join(dir, 'segment-000000.mcap');
  truncateSync(path, 100);
  expect(recoverFlight(dir)).toMatchObject({ result: 'already_sealed', verification: { ok: false } });
  rmSync(join(dir, 'manifest.json'));
  expect(recoverFlight(dir)).toMatchObject({ result: 'already_sealed', verification: { ok: false } });
  expect(statSync(path).size).toBe(100);
  expect(existsSync(join(dir, 'manifest.json'))).toBe(false);
});

test('a flight that is being recorded is not recovered', () => {
  const fixture = new RecorderFixture().start().poll();
  expect(() => recoverFlight(fixture.dir, { lockWaitMs: 0 })).toThrow(
    expect.objectContaining({ code: 'flight_in_use' }),
  );
});

test('a segment copied out of its flight is indexed again by itself', () => {
  const { path, spans } = interruptedFlight();
  const copy = join(tempDir(), 'copy.mcap');
  cpSync(path, copy);
  truncateSync(copy, spans[4].end - 1);
  expect(recoverFlight(copy)).toMatchObject({ result: 'lossy', messages: 41 });
  expect(verifyFlight(copy)).toMatchObject({ ok: true, messages: 41 });
  expect(() => recoverFlight(path)).toThrow('Recover its folder');
});
