import { isNumber, type ComputerHealth } from './health.js';

const WINDOW_MS = 10_000;
/** A battery sinks by several percent under any load, and a regulated 5 V supply is out of tolerance at 5. */
const sagShareAt = (volts: number) => (volts < 6 ? 0.05 : 0.1);

/** Whether the supply sags: the board's alarm is set, or the input has fallen quickly and not come halfway back. */
export class SupplyWatch {
  #readings: { atMs: number; volts: number }[] = [];
  #saggedFromV: number | undefined;

  /** Null when neither is known. */
  update({ isUnderVoltage, inputVoltageV: volts }: ComputerHealth, nowMs: number): boolean | null {
    if (!isNumber(volts)) return isUnderVoltage ?? null;
    this.#readings = [
      ...this.#readings.filter(({ atMs }) => nowMs - atMs <= WINDOW_MS),
      { atMs: nowMs, volts },
    ];
    const fromV = this.#saggedFromV ?? Math.max(...this.#readings.map((reading) => reading.volts));
    const share = sagShareAt(fromV) / (this.#saggedFromV === undefined ? 1 : 2);
    this.#saggedFromV = volts < fromV * (1 - share) ? fromV : undefined;
    return isUnderVoltage === true || this.#saggedFromV !== undefined;
  }
}
