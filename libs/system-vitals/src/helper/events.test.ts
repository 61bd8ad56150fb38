import fc from 'fast-check';
import { expect, test } from 'vitest';
import { EventFilter } from './events.js';
import { OomKills } from './oom-kills.js';

const record = (text, more) => ({ isFromKernel: true, level: 3, sequence: 1, timeS: 1, text, ...more });
const KILL = record('Out of memory: Killed process 5 (a) total-vm:1kB');

function filter() {
  const reports = [];
  const events = new EventFilter({ report: (each) => reports.push(each), onOomKill: () => undefined });
  return { events, reports, seen: () => reports.flatMap(({ event }) => event ?? []) };
}

test('each kill is one event, whether the log or the counter tells first, or only the counter', () => {
  fc.assert(
    fc.property(fc.array(fc.constantFrom('log first', 'counter first', 'counter only')), (kills) => {
      const { events, seen } = filter();
      events.onOomCount(40, 0);
      kills.forEach((how, index) => {
        const atMs = 4000 * (index + 1);
        if (how === 'log first') events.onRecord(KILL, atMs);
        events.onOomCount(41 + index, atMs + 900);
        events.release(atMs + 900, { hasLog: true });
        if (how === 'counter first') events.onRecord(KILL, atMs + 950);
        events.release(atMs + 1900, { hasLog: true });
      });
      expect(seen().map(({ pid }) => pid)).toEqual(kills.map((how) => (how === 'counter only' ? null : 5)));
    }),
  );
});

test("an alarm's rise is one event with the kernel's line for it, and a port's over-current is another", () => {
  const { events, seen } = filter();
  const sample = (is_under_voltage, is_over_current, atMs) =>
    events.onSample({ is_under_voltage, is_over_current }, atMs);
  events.onRecord(record('hwmon hwmon1: Undervoltage detected!'), 0);
  events.onRecord(record('usb usb1-port1: over-current condition'), 0);
  [
    [true, true],
    [null, null],
    [true, true],
    [false, false],
    [true, false],
  ].forEach(([low, over], second) => sample(low, over, second * 1000 + 500));
  expect(seen().map(({ type, kernel_time_s }) => [type, kernel_time_s])).toEqual([
    ['under_voltage', 1],
    ['over_current', 1],
    ['over_current', null],
    ['under_voltage', null],
  ]);
});

test("only the kernel's own warnings are kept as text, and a program's line is nothing", () => {
  const { events, reports } = filter();
  for (const each of [
    record('odd', { level: 4 }),
    record('chatter', { level: 5 }),
    { ...KILL, isFromKernel: false },
  ])
    events.onRecord(each, 0);
  expect(reports).toEqual([
    { type: 'message', message: { level: 4, text: 'odd', kernel_time_s: 1, count: 1 } },
  ]);
});

const KILLED = { signal: 'SIGKILL', exit_code: null };
const SHELL = { signal: null, exit_code: 137 };
const FAILED = { signal: null, exit_code: 1 };

test.each([
  ['its own pid', { pid: 7 }, KILLED, 100, 'certain'],
  ['a child of its group', { pid: 8, leader: 7 }, FAILED, 3000, 'certain'],
  ['a child, long ago', { pid: 8, leader: 7 }, FAILED, 9000, undefined],
  ['another process', { pid: 9, isUnseen: true }, KILLED, 100, undefined],
  ["another's child", { pid: 9, leader: 3 }, SHELL, 100, undefined],
  ['a process too young to be seen', { pid: 9, isUnseen: true }, SHELL, 100, 'likely'],
  ['an unknown victim', { pid: null }, KILLED, 100, 'likely'],
  ['an unknown victim, and an ordinary failure', { pid: null }, FAILED, 100, undefined],
])("a kill of %s, as a process's end", (_, kill, end, afterMs, answer) => {
  const kills = new OomKills();
  kills.add({ atMs: 0, isUnseen: false, ...kill });
  expect([0, 1].map(() => kills.explain({ pid: 7, ...end }, afterMs))).toEqual([answer, undefined]);
});
