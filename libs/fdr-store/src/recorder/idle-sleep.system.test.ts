import { closeSync, mkdirSync, openSync, renameSync, rmSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { defineRecordKind } from '@flight-companion/contracts';
import { WAKE_GAP_NS } from '@flight-companion/fdr-client/internal';
import { tempDir, waitFor } from '@flight-companion/test-support';
import { Type } from '@sinclair/typebox';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Count, range, RecorderFixture } from '../recorder.fixture.js';
import { pollWhilePossible } from './poll-loop.js';
import { WakeWatch } from './wake-watch.js';

const Alarm = defineRecordKind('alarm', Type.Null(), { urgent: true });
const WOKE_AT = 312;
const HOUR_MS = 3_600_000;

function askToBePolled(path) {
  const fd = openSync(path, 'r+');
  writeSync(fd, Buffer.alloc(8), 0, 8, WOKE_AT);
  closeSync(fd);
}

function longestDelayMs(fixture) {
  const delays = range(60).map(() => {
    const delayMs = fixture.recorder.poll(true);
    fixture.nowNs += Math.round(delayMs * 1e6);
    return delayMs;
  });
  return Math.round(Math.max(...delays.slice(30)));
}

test.each([
  ['a producer that wakes it', () => undefined, 220],
  ['a producer that does not', askToBePolled, 70],
  ['a ring that has lost its name', rmSync, 70],
])('with %s, an idle recorder sleeps as long as is safe', (_, change, expectedMs) => {
  const fixture = new RecorderFixture().shareClock().publish('p', 1).start().poll();
  change(join(fixture.config.runtime_dir, 'p@0.ring'));
  fixture.recorder.rings.takeWake('p@0.ring');
  expect(longestDelayMs(fixture)).toBe(expectedMs);
});

test("the watch hears a new ring and an urgent record, and not the recorder's own writes", async () => {
  const fixture = new RecorderFixture().start().poll();
  const { rings } = fixture.recorder;
  let wakes = 0;
  const watch = new WakeWatch(
    fixture.config.runtime_dir,
    (name) => rings.takeWake(name),
    () => {
      wakes++;
    },
  );
  onTestFinished(() => watch.close());
  expect(watch.maySleep()).toBe(false);
  fixture.publish('p', 1);
  await waitFor(() => wakes > 0);
  fixture.sync();
  await waitFor(() => {
    rings.beat();
    return watch.maySleep();
  });
  wakes = 0;
  fixture.publish('p', 1).sync();
  await sleep(100);
  expect(wakes).toBe(0);
  fixture.client('p').publish(Alarm, null);
  await waitFor(() => wakes > 0);
  expect(watch.maySleep()).toBe(false);
});

test('a watch that hears nothing, as when its folder is missing, never lets the recorder sleep', async () => {
  const watch = new WakeWatch(
    join(tempDir(), 'gone'),
    () => true,
    () => undefined,
  );
  onTestFinished(() => watch.close());
  for (let looks = 0; looks < 30; looks++) {
    expect(watch.maySleep()).toBe(false);
    await sleep(100);
  }
});

test.each([
  ['removed', (dir) => rmSync(dir, { recursive: true })],
  ['moved', (dir) => renameSync(dir, `${dir}.old`)],
])(
  'after its folder is %s and made again, the watch allows a sleep only once it hears there',
  async (_, lose) => {
    const dir = join(tempDir(), 'rings');
    const beat = () => writeFileSync(join(dir, 'p@0.ring'), 'beat');
    let heard = 0;
    const watch = new WakeWatch(
      dir,
      () => {
        heard++;
        return false;
      },
      () => undefined,
    );
    onTestFinished(() => watch.close());
    mkdirSync(dir);
    await waitFor(() => {
      beat();
      return watch.maySleep();
    });
    lose(dir);
    mkdirSync(dir);
    await sleep(100);
    heard = 0;
    await waitFor(() => {
      beat();
      return watch.maySleep();
    });
    expect(heard).toBeGreaterThan(0);
  },
);

const Blob = defineRecordKind('blob', Type.Uint8Array());

test.each([
  ['an urgent record', (fdr) => fdr.publish(Alarm, null)],
  ['a burst', (fdr) => range(110).forEach(() => fdr.publish(Blob, new Uint8Array(10_000)))],
])('%s ends a sleep, which an ordinary record does not', async (_, publish) => {
  const fixture = new RecorderFixture();
  const fdr = fixture.client('p', { capacityBytes: 8 * 1024 * 1024 });
  const { recorder } = fixture.start();
  // Each sleep would outlast the test, so only a wake can end one.
  const pollOnce = recorder.poll.bind(recorder);
  const poll = vi.spyOn(recorder, 'poll').mockImplementation((maySleep) => {
    fixture.nowNs += 1e9;
    pollOnce(maySleep);
    return HOUR_MS;
  });
  let isStopping = false;
  const stop = { isStopping: () => isStopping };
  const polling = pollWhilePossible(recorder, fixture.config.runtime_dir, stop, () => undefined);

  fdr.publish(Count, { n: 0 });
  // A producer does not wake the recorder twice within this time, and it did so as it opened.
  await sleep(WAKE_GAP_NS / 1e6 + 50);
  expect(poll).toHaveBeenCalledTimes(1);

  recorder.rings.beat();
  publish(fdr);
  await waitFor(() => poll.mock.calls.length > 1);
  expect(recorder.rings.drains[0].reader.nextSeq).toBeGreaterThan(1);

  isStopping = true;
  stop.onStopping();
  await polling;
  expect(fixture.seal().manifest.producers).toMatchObject([{ producer_id: 'p', dropped: 0 }]);
});
