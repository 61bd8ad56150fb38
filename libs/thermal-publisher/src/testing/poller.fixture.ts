import { builtinKinds } from '@flight-companion/contracts';
import { ManualClock, memoryLogger } from '@flight-companion/test-support';
import { expect } from 'vitest';
import { ThermalEventReporter } from '../polling/event-reporter.js';
import { Poller } from '../polling/poller.js';
import { ThermalTracker } from '../polling/tracker.js';
import { createHandle, SnapshotWriter } from '../snapshot.js';
import { ThermalReader } from '../reader.js';
import { unavailableState } from '../state.js';

export const COOL = { cpu_temp_c: 50, gpu_temp_c: 48, measured_clock_mhz: 1020, throttled: false };
export const HOT = { cpu_temp_c: 97, gpu_temp_c: 99.5, measured_clock_mhz: 510, throttled: true };

/** The poll thread's parts, wired up on this thread, with a clock and a source that the test controls. */
export function pollerFixture({ first = COOL, hasCheck = true, pollHz = 1, watch } = {}) {
  const clock = new ManualClock();
  const logger = memoryLogger();
  const records = [];
  const sampledAtS = [];
  const startNs = clock.monotonicNs();
  const board = { answer: () => first };
  const source = {
    sample: () => {
      sampledAtS.push((clock.monotonicNs() - startNs) / 1e9);
      return board.answer();
    },
    ...(hasCheck && { checkThrottle: async () => (await (board.check ?? board.answer)()).throttled }),
  };
  const sink = {
    publish(kind, payload) {
      expect(Object.values(builtinKinds)).toContain(kind);
      expect(kind.explain(payload)).toBeUndefined();
      records.push({ kind: kind.name, payload });
    },
  };
  const handle = createHandle();
  const writer = new SnapshotWriter(handle);
  const reader = new ThermalReader(handle, clock);
  const periodNs = 1e9 / pollHz;
  const tracker = new ThermalTracker({ periodNs, staleAfterNs: 1.5e9 }, unavailableState(0));
  const reporter = new ThermalEventReporter({ sink, logger, clock, source: 'test' });
  const onStep = (events) => {
    writer.write(tracker.state, tracker.expiresAtNs);
    events.forEach((event) => reporter.report(event));
  };
  new Poller({ source, watch, tracker, clock, periodNs, onStep }).start(first);
  return {
    clock,
    logger,
    board,
    sampledAtS,
    read: () => reader.read(),
    payloads: (kind) =>
      records.filter((record) => record.kind === `c7.thermal_${kind}`).map(({ payload }) => payload),
    levels: () => logger.lines.map(({ level, kind }) => `${level} ${kind.slice('c7.thermal.'.length)}`),
    async pass(seconds) {
      for (let step = 0; step < Math.round(seconds / 0.025); step++) {
        clock.advance(0.025);
        await new Promise(setImmediate);
      }
    },
  };
}
