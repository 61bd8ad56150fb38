type Known<T> = T | null | undefined;

/**
 * What the pilot is told about the on-board computer. Leave out what you do not know, or pass null for a
 * `Known` value: it then neither raises a warning nor clears one.
 */
export interface ComputerHealth {
  /** Whether heat is slowing the board down. */
  isThrottled?: Known<boolean>;
  isRecording?: Known<boolean>;
  isDiskNearlyFull?: Known<boolean>;
  isUnderVoltage?: Known<boolean>;
  /** The names of the programs that have failed for good. */
  givenUp?: readonly string[] | undefined;
  /** Whether these values are simulated. Each text that the pilot is shown then says so. */
  isSimulated?: boolean | undefined;
  /** The supply voltage. A fall of 10% within ten seconds is reported as a sag, or of 5% on a 5 V supply. */
  inputVoltageV?: Known<number>;
  cpuTempC?: Known<number>;
  gpuTempC?: Known<number>;
  cpuBusyPct?: Known<number>;
  gpuBusyPct?: Known<number>;
  fanRpm?: Known<number>;
  memAvailableBytes?: Known<number>;
  memTotalBytes?: Known<number>;
  diskFreeBytes?: Known<number>;
  diskTotalBytes?: Known<number>;
}

export const isNumber = (value: Known<number>): value is number => Number.isFinite(value);

export function hottestOf({ cpuTempC, gpuTempC }: ComputerHealth): number | undefined {
  const known = [cpuTempC, gpuTempC].filter(isNumber);
  return known.length > 0 ? Math.max(...known) : undefined;
}
