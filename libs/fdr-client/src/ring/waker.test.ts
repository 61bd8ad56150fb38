import { closeSync, openSync, readFileSync, readSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { defineRecordKind } from '@flight-companion/contracts';
import { runtimeDir } from '@flight-companion/test-support';
import { Type } from '@sinclair/typebox';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Drain } from '../drain.fixture.js';
import { FdrClient } from '../index.js';
import { WOKE_AT } from '../ring-format.js';

const Count = defineRecordKind('count', Type.Number());
const Alarm = defineRecordKind('alarm', Type.Number(), { urgent: true });
const writeCalls = () => Number(/syscw: (\d+)/.exec(readFileSync('/proc/thread-self/io', 'utf8'))[1]);

/** `wakesOf` publishes after a pause, and gives how many of the calls wrote `woke_at`. */
function setUp() {
  let nowNs = 1000e9;
  const clock = vi.spyOn(process.hrtime, 'bigint').mockImplementation(() => BigInt(nowNs));
  const dir = runtimeDir();
  const client = FdrClient.open({ producerId: 'p', runtimeDir: dir, capacityBytes: 65_536 });
  const drain = new Drain(dir);
  const fd = openSync(join(dir, 'p@0.ring'), 'r+');
  onTestFinished(() => {
    clock.mockRestore();
    client.close();
    drain.close();
    closeSync(fd);
  });
  const takeWake = () => {
    const wokeAt = new Float64Array(1);
    readSync(fd, wokeAt, 0, 8, WOKE_AT);
    writeSync(fd, new Float64Array(1), 0, 8, WOKE_AT);
    return wokeAt[0] > 0;
  };
  takeWake();
  const wakesOf = (kind, count, { afterMs = 300, isRecorded = true } = {}) => {
    nowNs += afterMs * 1e6;
    if (isRecorded) drain.reader.file.beat();
    return Array.from({ length: count }, (_, n) => {
      client.publish(kind, n);
      return takeWake();
    }).filter(Boolean).length;
  };
  return { client, drain, wakesOf };
}

test('ordinary records make no system call while the recorder keeps up', () => {
  const { client, drain, wakesOf } = setUp();
  const kernelCounts = Array.from({ length: 30 }, () => {
    expect(wakesOf(Count, 200)).toBe(0);
    drain.read().release();
    const before = writeCalls();
    for (let n = 0; n < 200; n++) client.publish(Count, n);
    const calls = writeCalls() - before;
    drain.read().release();
    return calls;
  });
  // V8 writes too, when it schedules a garbage collection.
  expect(kernelCounts.filter((calls) => calls > 0).length).toBeLessThan(5);
});

test('urgent records wake the recorder, at most every 250 ms', () => {
  const { wakesOf } = setUp();
  expect([300, 300, 200, 100].map((afterMs) => wakesOf(Alarm, 10, { afterMs }))).toEqual([1, 1, 0, 1]);
});

test('a ring that is filling wakes the recorder before it is a quarter full, if there is a recorder', () => {
  const { wakesOf } = setUp();
  expect(wakesOf(Count, 65_536 / 4 / 32)).toBe(1);
  expect(wakesOf(Count, 5000, { afterMs: 4000, isRecorded: false })).toBe(0);
});
