type Known<T> = T | null | undefined;

/** What the pilot is told of the on-board computer. Leave out what is not known: it is then neither trouble nor recovery. */
export interface ComputerHealth {
  isThrottled?: Known<boolean>;
  isRecording?: Known<boolean>;
  isDiskNearlyFull?: Known<boolean>;
  isUnderVoltage?: Known<boolean>;
  /** The names of the programs that have failed for good. */
  givenUp?: readonly string[] | undefined;
  /** Every text then says so. */
  isSimulated?: boolean | undefined;
  /** A fall of a tenth within ten seconds is a sag. On a 5 V supply, a twentieth is. */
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
