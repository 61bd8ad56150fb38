// Records hours of flight in seconds. Only the clocks are faked; the recorder is the real one.
import { parentPort, workerData } from 'node:worker_threads';
import { builtinKinds } from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { flood } from '../recording.js';
import { Imu, noisyImu } from '../records.js';

export interface LongFlight {
  readonly runtimeDir: string;
  readonly seconds: number;
  readonly rateHz: number;
  /** One sample in mid-flight has this temperature. */
  readonly spikeC: number;
}

const { runtimeDir, seconds, rateHz, spikeC } = workerData as LongFlight;
const fdr = FdrClient.open({ producerId: 'long_flight', runtimeDir });
const payloads = noisyImu(50_000);
const lists = { throttle_causes: [], zones: [], clocks: [], power_limits: [], over_current: [] };
const stepNs = BigInt(1e9 / rateHz);
let nowNs = process.hrtime.bigint();
process.hrtime.bigint = () => nowNs;

await flood(fdr, seconds * rateHz, (index) => {
  nowNs += stepNs;
  fdr.publish(Imu, payloads[index % payloads.length] as (typeof payloads)[number]);
  if (index % rateHz !== 0) return;
  const second = index / rateHz;
  const heat = Math.round(80 + 20 * Math.sin(second / 300));
  const state = {
    thermal_throttle_active: heat >= 99,
    is_throttle_known: true,
    is_telemetry_available: true,
    measured_at_ns: Number(nowNs),
  };
  const values = {
    cpu_temp_c: heat - 3,
    gpu_temp_c: second === seconds >> 1 ? spikeC : heat,
    measured_clock_mhz: heat >= 99 ? 510 : 1020,
  };
  fdr.publish(builtinKinds.ThermalSample, { ...state, ...values, ...lists, source: 'bench' });
});
fdr.close();
parentPort?.postMessage('done');
