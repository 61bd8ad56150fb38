import type { VitalsSample } from '@flight-companion/contracts';

type Rail = VitalsSample['rails'][number];

/** The first row whose rails a board has says what its input is. Rails that are not in it lie inside those that are. */
const INPUTS: readonly { readonly voltage: string; readonly power: readonly string[] }[] = [
  // TX2, Xavier NX, Orin NX and Orin Nano; Nano; Thor's carrier
  ...['VDD_IN', 'POM_5V_IN', 'VIN'].map((name) => ({ voltage: name, power: [name] })),
  // AGX Orin. VIN_SYS_5V0 is not the input, whatever its name.
  { voltage: 'VDD_GPU_SOC', power: ['VDD_GPU_SOC', 'VDD_CPU_CV', 'VIN_SYS_5V0'] },
  // AGX Xavier
  { voltage: 'GPU', power: ['GPU', 'CPU', 'SOC', 'CV', 'VDDRQ', 'SYS5V'] },
];

export const isPartOfInput = (name: string): boolean => INPUTS.some(({ power }) => power.includes(name));

export const thousandths = (value: number): number => Math.round(value * 1000) / 1000;

/** Both are null on a board whose rails are not known, and a sum is null if one of its parts is. */
export function inputOf(rails: readonly Rail[]): Pick<VitalsSample, 'input_voltage_v' | 'input_power_w'> {
  const find = (name: string) => rails.find((rail) => rail.name === name);
  const input = INPUTS.find(({ power }) => power.every(find));
  const watts = input?.power.reduce((sum, name) => sum + (find(name)?.power_w ?? NaN), 0) ?? NaN;
  return {
    input_voltage_v: (input && find(input.voltage)?.voltage_v) ?? null,
    input_power_w: Number.isNaN(watts) ? null : thousandths(watts),
  };
}
