import { readFileSync } from 'node:fs';
import { defineRecordKind } from '@flight-companion/contracts';
import { runtimeDir } from '@flight-companion/test-support';
import { Type } from '@sinclair/typebox';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Drain } from '../drain.fixture.js';
import { FdrClient } from '../index.js';

const Count = defineRecordKind('count', Type.Number());
const Alarm = defineRecordKind('alarm', Type.Number(), { urgent: true });
const writeCalls = () => Number(/syscw: (\d+)/.exec(readFileSync('/proc/thread-self/io', 'utf8'))[1]);

/** `writesOf` publishes after a pause, and gives the write calls that the kernel counted meanwhile. */
function setUp() {
  let nowNs = 1000e9;
  const clock = vi.spyOn(process.hrtime, 'bigint').mockImplementation(() => BigInt(nowNs));
  const dir = runtimeDir();
  const client = FdrClient.open({ producerId: 'p', runtimeDir: dir, capacityBytes: 65_536 });
  const drain = new Drain(dir);
  onTestFinished(() => (clock.mockRestore(), client.close(), drain.close()));
  const writesOf = (kind, count, { afterMs = 300, isRecorded = true } = {}) => {
    nowNs += afterMs * 1e6;
    if (isRecorded) drain.reader.file.beat();
    const before = writeCalls();
    for (let n = 0; n < count; n++) client.publish(kind, n);
    return writeCalls() - before;
  };
  return { drain, writesOf };
}

test('ordinary records make no system call while the recorder keeps up', () => {
  const { drain, writesOf } = setUp();
  for (let round = 0; round < 30; round++, drain.read().release()) expect(writesOf(Count, 200)).toBe(0);
});

test('urgent records wake the recorder, at most every 250 ms', () => {
  const { writesOf } = setUp();
  expect([300, 300, 200, 100].map((afterMs) => writesOf(Alarm, 10, { afterMs }))).toEqual([1, 1, 0, 1]);
});

test('a ring that is filling wakes the recorder before it is a quarter full, if there is a recorder', () => {
  const { writesOf } = setUp();
  expect(writesOf(Count, 65_536 / 4 / 32)).toBe(1);
  expect(writesOf(Count, 5000, { afterMs: 4000, isRecorded: false })).toBe(0);
});
