import { join } from 'node:path';
import { diagnoseThermal, SimulatedOrin } from '@flight-companion/thermal-publisher';

let hasSensors: Promise<boolean> | undefined;

export const hasRealSensors = (): Promise<boolean> => {
  hasSensors ??= diagnoseThermal({ jtop_python: 'off', nvml_library: 'off' }).then(
    ({ chosen_source }) => chosen_source !== null,
  );
  return hasSensors;
};

/** This board's sysfs if it has sensors, or else a simulated Orin's, laid in `runtimeDir`. */
export async function sensorTree(runtimeDir: string): Promise<{ root: string; label: string }> {
  if (await hasRealSensors()) return { root: '/sys', label: "this board's sensors" };
  return { root: new SimulatedOrin(join(runtimeDir, 'sys')).root, label: 'a simulated Orin' };
}
