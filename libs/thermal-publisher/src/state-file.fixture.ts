import { onTestFinished } from 'vitest';
import { StateFileWriter } from './state-file.js';
import { stateOf } from './state.js';

export const stateAt = (cpu_temp_c) =>
  stateOf({ cpu_temp_c, gpu_temp_c: null, measured_clock_mhz: null, throttled: false }, 1);

export function writerIn(dir) {
  const faults = [];
  const writer = new StateFileWriter(dir, (message) => faults.push(message));
  onTestFinished(() => writer.close());
  return {
    faults,
    write: (celsius) => writer.write(stateAt(celsius), Infinity),
    close: () => writer.close(),
  };
}
