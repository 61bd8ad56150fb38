import { parentPort, workerData } from 'node:worker_threads';
import { ThermalReader, type ThermalHandle } from '@flight-companion/thermal-publisher';
import { compare, meanNs, oursOverTheirs, type Comparison } from '../compare.js';
import { percentile, timeEach, timerCostNs } from '../timing.js';

export interface ReadTimes {
  readonly p50Ns: number;
  readonly p99Ns: number;
  readonly timerNs: number;
  readonly isAvailable: boolean;
  readonly besideFloor: Comparison;
}

const { handle, calls } = workerData as { handle: ThermalHandle; calls: number };
const reader = new ThermalReader(handle);
const samples = new Float64Array(calls);
const read = () => reader.read();
timeEach(samples.subarray(0, 100_000), read);
timeEach(samples, read);

const CALLS_A_ROUND = 500_000;
const cell = new Int32Array(new SharedArrayBuffer(4));
const stamp = new BigUint64Array(1);
let unavailable = 0;
function readMany(): void {
  for (let call = 0; call < CALLS_A_ROUND; call++) if (!reader.read().is_telemetry_available) unavailable++;
}
function floorMany(): void {
  for (let call = 0; call < CALLS_A_ROUND; call++) {
    stamp[0] = process.hrtime.bigint();
    if (Atomics.load(cell, 0) !== 0) unavailable++;
  }
}
const timed = (many: () => void) => async () => (await meanNs(1, many)) / CALLS_A_ROUND;
const besideFloor = await compare(11, timed(readMany), timed(floorMany), oursOverTheirs);
const isAvailable = unavailable === 0;
const times: ReadTimes = {
  p50Ns: percentile(samples, 0.5),
  p99Ns: percentile(samples, 0.99),
  timerNs: timerCostNs(),
  isAvailable,
  besideFloor,
};
parentPort?.postMessage(times);
