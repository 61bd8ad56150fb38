import { parentPort, workerData } from 'node:worker_threads';
import { ThermalReader, type ThermalHandle } from '@flight-companion/thermal-publisher';
import { percentile, timeEach, timerCostNs } from '../timing.js';

export interface ReadTimes {
  readonly p50Ns: number;
  readonly p99Ns: number;
  readonly timerNs: number;
  readonly isAvailable: boolean;
}

const { handle, calls } = workerData as { handle: ThermalHandle; calls: number };
const reader = new ThermalReader(handle);
const samples = new Float64Array(calls);
const read = () => reader.read();
timeEach(samples.subarray(0, 100_000), read);
timeEach(samples, read);
const isAvailable = read().is_telemetry_available;
const times: ReadTimes = {
  p50Ns: percentile(samples, 0.5),
  p99Ns: percentile(samples, 0.99),
  timerNs: timerCostNs(),
  isAvailable,
};
parentPort?.postMessage(times);
