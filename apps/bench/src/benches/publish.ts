import { setTimeout as sleep } from 'node:timers/promises';
import { builtinKinds } from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { RecorderProcess } from '@flight-companion/fdr-store/recorder';
import type { Bench } from '../figure.js';
import { percentile, timeEach, timerCostNs } from '../timing.js';
import { inWorkspace, quietLogger } from '../workspace.js';

const BURST = 500;
const WARM_UP = 50_000;

export const publishBench: Bench = {
  name: 'publish',
  run: (scale) =>
    inWorkspace(async ({ flightsDir, runtimeDir }) => {
      const recorder = await RecorderProcess.start({
        config: { flights_dir: flightsDir, runtime_dir: runtimeDir },
        logger: quietLogger,
      });
      const fdr = FdrClient.open({ producerId: 'bench', runtimeDir });
      const payload = {
        previous_state: false,
        new_state: true,
        gpu_temp_c: 99.625,
        cpu_temp_c: 97.5,
        measured_clock_mhz: 612,
        measured_at_ns: 8.6e13,
      };
      const publish = () => fdr.publish(builtinKinds.ThermalTransition, payload);
      const samples = new Float64Array(WARM_UP + Math.ceil(1e6 * scale));
      for (let at = 0; at < samples.length; at += BURST) {
        timeEach(samples.subarray(at, at + BURST), publish);
        await sleep(2);
      }
      fdr.close();
      const flight = await recorder.stop();
      const { recorded = 0, dropped = 0 } = (flight.sealed && flight.producers[0]) || {};
      const timed = samples.subarray(WARM_UP);
      const method = `${timed.length} calls timed one by one in bursts of ${BURST}, the recorder draining (${dropped} dropped); p50 ${percentile(timed, 0.5)} ns; each includes ${timerCostNs()} ns of timer`;
      // A publish that was fast because it did nothing is no result.
      const value = recorded + dropped === samples.length ? percentile(timed, 0.99) : NaN;
      return [
        {
          name: 'publish of the transition record, p99',
          value,
          unit: 'ns',
          target: { at_most: 1000 },
          method,
        },
      ];
    }),
};
